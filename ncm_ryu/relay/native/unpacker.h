/* Turns a decoder's symbols back into packets, delivers those, and counts the ones that are lost. It must be told of
   every symbol in order, whether solved or given up, so that it never joins pieces of different packets. */
#pragma once

#include "context.h"
#include "frame.h"

/* A zero-initialized unpacker is at the start of a stream. */
struct unpacker {
    bool packed;   /* the last generation was in format 2 */
    bool skipping; /* no packet has started since a loss, which is counted already */
    bool exact;    /* no symbol of this generation was lost, so `next_packet` is the encoder's count too */
    uint16_t next_packet;          /* the packets that were delivered or counted as lost, in the encoder's numbering */
    uint64_t unseen;               /* generations of which nothing arrived, since the last one that did */
    uint64_t generations, packets; /* seen recently in format 2 */
    size_t have, size;             /* of the cut packet in `frame`; `have` is 0 if there is none */
    uint8_t frame[ETHERNET_BYTES + MAX_PACKET];
};

/* Forgets the stream, as when a new epoch starts. */
void unpacker_reset(struct unpacker *);

/* Starts the next generation of which a frame has arrived. */
void unpacker_begin(struct unpacker *, const struct generation *, uint64_t *counters);

/* Delivers the packets that end in the next symbol. It overwrites the symbol and ETHERNET_BYTES before it. */
void unpacker_feed(struct unpacker *, uint8_t *symbol, size_t length, const struct channel *, const struct context *);

/* Gives up the next symbol. */
void unpacker_lose_symbol(struct unpacker *, uint64_t *counters);

/* Gives up generations of which nothing arrived. */
void unpacker_lose_generations(struct unpacker *, uint32_t count, uint64_t *counters);

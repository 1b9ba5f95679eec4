/* Parses and builds coded frames (docs/relay.md). A generation is a group of up to `rate` symbols that are coded
   together. A coded frame carries one linear combination of them, the mix, and its coefficients, the vector.
   A symbol is one packet in format 1. In format 2 it holds several, or a part of one (packer.h). */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "ip.h"

enum {
    TYPE_IPV4 = 0x0800,
    TYPE_IPV6 = 0x86DD,
    TYPE_CODED = 0x88B5,
    TYPE_CONTROL = 0x88B6,
    TYPE_LLDP = 0x88CC,
};

enum {
    MAX_RATE = 16,
    MAX_PACKET = 2000, /* and the longest symbol */
    ETHERNET_BYTES = 14,
    MIN_FRAME = 60,
    MAX_FRAME = ETHERNET_BYTES + 14 + 3 * MAX_RATE + MAX_PACKET + 24, /* 24 for the header of a repair frame */
};

/* The constants of format 2. */
enum {
    FORMAT_PACKED = 2,
    KIND_GENERATION = 0,    /* the other kinds of frame belong to loss recovery */
    RECOVERY_HEADER = 12,   /* what loss recovery adds to each frame */
    RECOVERY_OVERHEAD = 24, /* the most by which a repair frame exceeds the frames that it repairs */
    REST_BYTES = 2,         /* a symbol that continues a packet starts with how many of its bytes are still to come */
    MIN_HEAD_BYTES = 8,     /* a cut packet's first piece holds at least this much, and so its length */
    SEVERAL_LANES = 0x80,   /* in `lane`: the plan has more than one */
    LANE_HISTORY = 7,       /* in `lane`: bit i says that generation `number` - 1 - i was sent on this stream alone */
    MORE_PARTS = 0x40,      /* in `lane`, with one lane: this is an early part of a mix, and a later frame ends it */
    LAST_PART = 7,          /* in `lane`, with one lane: these bits count the parts that were sent before */
};

/* The fields of a stream's destination MAC address. */
struct address {
    uint16_t session;
    uint8_t version;
    uint16_t stream;
};

/* The header fields that all frames of one generation share. The epoch is random for each start of an encoder. A
   length of 0 marks an empty slot. */
struct generation {
    uint32_t epoch, number;
    unsigned rate;
    uint8_t format;
    uint8_t lane;          /* format 2 only, like the next field */
    uint16_t first_packet; /* how many packets ended in earlier generations; it wraps */
    uint16_t lengths[MAX_RATE];
};

/* A parsed coded frame. */
struct frame {
    struct address address;
    struct generation generation;
    const uint8_t *vector, *mix;
    size_t mix_bytes;
    uint8_t part; /* a mixer may send a mix in parts, which add up to it (mixer.h) */
    bool early;   /* it is not the last part */
};

static inline bool is_packed(const struct generation *generation)
{
    return generation->format == FORMAT_PACKED;
}

/* Returns the size of the Ethernet header and the coding header together. */
static inline size_t frame_overhead(const struct generation *generation)
{
    return ETHERNET_BYTES + (is_packed(generation) ? 14 : 12) + 3 * generation->rate;
}

/* Returns the EtherType of the channel's uncoded frames. */
static inline uint16_t plain_type(const struct channel *channel)
{
    return channel->ip_version == 4 ? TYPE_IPV4 : TYPE_IPV6;
}

/* Returns how far generation `a` is after `b`, allowing for wrap-around. It is negative if `a` is earlier. */
static inline int32_t generations_after(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b);
}

/* Returns the length of the generation's longest symbol. */
size_t generation_longest(const struct generation *);

/* Returns whether two headers agree on the format, the rate and the symbols' lengths. */
bool generation_same_shape(const struct generation *, const struct generation *);

/* Returns the size of a mix, which is that of the longest symbol with a non-zero coefficient. */
size_t mix_bytes(const struct generation *, const uint8_t *vector);

/* Fills in `frame`, which then points into `bytes`. Returns false if the frame is malformed. */
bool frame_parse(struct frame *frame, const uint8_t *bytes, size_t size);

/* Writes a coded frame's headers to `out`, and returns where the mix goes. */
uint8_t *frame_begin(uint8_t *out, struct address, const struct generation *, const uint8_t *vector);

/* Marks a frame from frame_begin as a part of a mix. Its generation must be of format 2, and of a single lane. */
void frame_set_part(uint8_t *out, uint8_t part, bool early);

/* Writes the Ethernet header of an IP packet to the channel's group, and returns where the packet goes. */
uint8_t *frame_begin_plain(uint8_t *out, const struct channel *);

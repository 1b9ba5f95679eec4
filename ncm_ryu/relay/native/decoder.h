/* The decoder: recovers a multicast session's packets from coded frames, and delivers them in order, each once. */
#pragma once

#include "context.h"
#include "frame.h"
#include "progress.h"

struct decode_recipe {
    struct channel channel;
    int64_t hold_ns;
    double unit_mbps;
    unsigned input_count;
    uint32_t inputs[MAX_FOLLOWED]; /* from stream_key, in rising order */
};

struct decoder;

/* Creates a decoder. Returns NULL when out of memory. */
struct decoder *decoder_new(const struct decode_recipe *);

/* Frees the decoder, and discards the packets that it has not delivered. */
void decoder_free(struct decoder *);

/* Returns whether the decoder is for this source and group. */
bool decoder_serves(const struct decoder *, const struct channel *);

/* Takes over a recipe's timeout, rate and inputs, and keeps the generations that are waiting. */
void decoder_configure(struct decoder *, const struct decode_recipe *);

/* Gives `old`, whose recipe is gone, to `heir` if both are for the same source and group. At its next call, the heir
   delivers the solved packets that wait in `old`, and frees it. Returns whether it took `old`. */
bool decoder_inherit(struct decoder *heir, struct decoder *old);

/* Adds a coded frame, and delivers every packet that is now solved and next in order. */
void decoder_feed(struct decoder *, const struct frame *, const struct context *);

/* Gives up the missing packets that have timed out or that every input has passed, and delivers the packets that
   waited behind them. */
void decoder_tick(struct decoder *, const struct context *);

/* Returns the time at which decoder_tick next has work, or NEVER. */
int64_t decoder_deadline(const struct decoder *);

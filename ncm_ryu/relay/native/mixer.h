/* The mixer, or recoder: produces a coding link's stream as a linear combination of its input streams, the feeders.

   With `early_ns`, a feeder that is late holds nothing up. The mixer sends what it has as an early part, and keeps the
   generation open. What comes afterwards follows in further parts, so a feeder that was only late still counts. */
#pragma once

#include "context.h"
#include "frame.h"

enum { MAX_INPUTS = 64 };

struct mix_input {
    uint16_t stream;
    uint8_t coefficient;
};

struct mix_recipe {
    struct address output;
    int64_t hold_ns;
    int64_t early_ns; /* how late a feeder may be before an early part leaves; 0 for never */
    double unit_mbps;
    bool in_order;
    unsigned input_count;
    struct mix_input inputs[MAX_INPUTS]; /* sorted by stream */
};

struct mixer;

/* Creates a mixer. Returns NULL when out of memory. */
struct mixer *mixer_new(const struct mix_recipe *);

/* Frees the mixer, and discards the generations that are waiting. */
void mixer_free(struct mixer *);

/* Returns whether the recipe has this mixer's output and inputs. Its timeout and rate may differ. */
bool mixer_serves(const struct mixer *, const struct mix_recipe *);

/* Takes over a recipe's timeouts, rate and `in_order`, and keeps the generations that are waiting. */
void mixer_configure(struct mixer *, const struct mix_recipe *);

/* Adds a frame to its generation's mix, and sends the mix if it is ready. Returns false if the frame is not from
   one of this mixer's feeders. */
bool mixer_feed(struct mixer *, const struct frame *, const struct context *);

/* Sends the generations that have timed out, and those and the early parts that are due and for which the link
   now has room. */
void mixer_tick(struct mixer *, const struct context *);

/* Returns the time at which mixer_tick next has work, or NEVER. */
int64_t mixer_deadline(const struct mixer *);

/* The end of a segment: passes each coded frame on once, rebuilds the lost ones, and asks for repair frames. The
   recipe mirrors Recover in recipes.py. */
#pragma once

#include "context.h"
#include "segment.h"

struct recover_recipe {
    struct address address;
    int64_t recovery_ns, round_trip_ns;
    int peer; /* -1 to send no feedback */
    int link;
    double feedback_mbps;
};

/* Mirrors SegmentCounts in control/messages.py. */
struct segment_counts {
    struct address address;
    uint64_t sent, lost, repaired;
};

struct recover;

/* Returns NULL when out of memory. */
struct recover *recover_new(const struct recover_recipe *);

void recover_free(struct recover *);

/* Returns whether it ends the segment of this stream. */
bool recover_serves(const struct recover *, struct address);

/* Switches to a recipe for the same stream, and keeps all state. */
void recover_configure(struct recover *, const struct recover_recipe *);

/* Takes a source or repair frame, and gives `onward` each coded frame that becomes known by it. */
void recover_feed(struct recover *, const struct segment_frame *, struct sink onward, const struct context *);

/* Gives `onward` the coded frame in a source frame. It keeps no state, and so serves streams that have no recipe. */
void recover_unwrap(const struct segment_frame *, struct sink onward, const struct context *);

/* Sends feedback if it is due. */
void recover_tick(struct recover *, const struct context *);

/* Returns the time at which recover_tick next has work, or NEVER. */
int64_t recover_deadline(const struct recover *);

struct segment_counts recover_counts(struct recover *);

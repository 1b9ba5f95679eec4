/* What the start of a segment knows of the next relays that send feedback. */
#pragma once

#include "context.h"
#include "segment.h"

struct peer {
    bool listed, heard, satisfied; /* satisfied: its last feedback had no request */
    uint32_t next;                 /* the first sequence number that it has not heard of */
    uint32_t needed;               /* the oldest that it may still ask for */
    double loss;
    uint64_t heard_at_prompts;
    int64_t silent_ns; /* when it counts as silent, or NEVER if no feedback is overdue */
};

/* A zero-initialized value has no peers. */
struct peers {
    unsigned count;
    uint8_t ids[MAX_PEERS];
    uint64_t prompts; /* the frames sent so far; a probe counts as half of REPORT_FRAMES */
    struct peer by_id[MAX_PEERS];
};

struct peers_summary {
    double loss; /* the highest that any has reported */
    bool some_silent;
};

/* Replaces the list of peers. Those that stay keep their state. */
void peers_configure(struct peers *, const uint8_t *ids, unsigned count);

/* Takes note of feedback. Returns false if it is from no listed peer. */
bool peers_hear(struct peers *, const struct segment_frame *feedback);

/* Finds the peers whose feedback has stopped, and sums up all reports. */
struct peers_summary peers_review(struct peers *, int64_t round_trip_ns, int64_t now_ns);

/* Returns whether every peer has reported that it needs nothing before the sequence number `next`. */
bool peers_satisfied(const struct peers *, uint32_t next);

/* Returns whether every peer has sent feedback since `prompts` had that value. */
bool peers_heard_since(const struct peers *, uint64_t prompts);

/* Returns how many of the `count` symbols from `first` no peer can ask for any more. */
uint32_t peers_confirmed(const struct peers *, uint32_t first, uint32_t count);

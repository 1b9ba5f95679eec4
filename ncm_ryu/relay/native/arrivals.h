/* Follows the sequence numbers that arrive on a segment: which symbols are known, and how many frames were lost. */
#pragma once

#include "segment.h"

enum {
    MEMORY = 32768, /* how many numbers back a repeated symbol is recognized */
    MAX_GAP = 4096, /* a longer step forward starts a new run */
};

/* Consecutive sequence numbers of one sender. A restart, a long blackout or a damaged number starts another run. */
struct run {
    bool started, has_repairs;
    uint32_t next, length;   /* it has the `length` numbers before `next`, at most MEMORY */
    uint32_t next_repair;    /* the first repair frame that has not been heard of */
    uint64_t recent_repairs; /* bit i: repair frame `next_repair - 1 - i` has arrived */
    /* A bit for each number. A symbol is known once it has arrived or was rebuilt. */
    uint64_t known[MEMORY / 64], arrived[MEMORY / 64];
};

/* A zero-initialized value has seen nothing. */
struct arrivals {
    struct run run, previous;
    bool stalled; /* source frames have come since `stalled_ns`, but none with a new highest number */
    int64_t stalled_ns;
    uint64_t sent, received, most_lost;
    double recent_sent, recent_lost;
};

/* Chooses the run that the frame belongs to. Returns true if that is another one than before. */
bool arrivals_follow(struct arrivals *, const struct segment_frame *, int64_t now_ns);

/* Counts a frame that arrivals_follow has seen, and moves `run.next` past what it tells of. Returns false if the
   frame has come before, or its symbol is known. */
bool arrivals_count(struct arrivals *, const struct segment_frame *);

/* These three take a number that lies at most MEMORY before `run.next`. */
static inline bool arrivals_known(const struct arrivals *arrivals, uint32_t sequence)
{
    return arrivals->run.known[sequence % MEMORY / 64] >> sequence % 64 & 1;
}

static inline void arrivals_learn(struct arrivals *arrivals, uint32_t sequence)
{
    arrivals->run.known[sequence % MEMORY / 64] |= UINT64_C(1) << sequence % 64;
}

/* Returns how many known symbols directly precede `sequence`. It may stop early, but only after at least one. */
static inline unsigned arrivals_known_before(const struct arrivals *arrivals, uint32_t sequence)
{
    uint32_t last = sequence - 1;
    uint64_t missing = ~(arrivals->run.known[last % MEMORY / 64] << (63 - last % 64));
    return missing ? (unsigned)__builtin_clzll(missing) : 64;
}

/* Returns the number of frames lost so far. It never falls, although a frame that is overtaken seems lost at first. */
uint64_t arrivals_lost(struct arrivals *);

/* Returns the share of the last few hundred frames that was lost. */
double arrivals_loss(const struct arrivals *);

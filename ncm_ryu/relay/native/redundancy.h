/* When a segment sends repair frames without being asked, and which symbols they combine. */
#pragma once

#include "context.h"
#include "history.h"

/* How much to send. A zero-initialized value sends nothing. */
struct redundancy {
    double loss, margin;
};

/* A repair frame is as long as its longest symbol, so short and long symbols have repair frames of their own. */
struct size_class {
    uint64_t recent; /* bit i: the symbol i before the newest is of this class */
    double lag;      /* how many sequence numbers are newer than the last repair frame's window */
    double late;     /* how many repair frames the waits for tokens have cost, and are not yet counted */
    int64_t last_ns; /* of the last repair frame */
};

/* A zero-initialized schedule is valid. */
struct schedule {
    struct redundancy redundancy;
    int64_t recovery_ns;
    struct size_class classes[2];
};

/* The symbols `first + i` for each bit i of the mask. */
struct selection {
    uint32_t first;
    uint64_t mask;
    unsigned skipped; /* how many repair frames were due, but waited too long */
};

/* Returns the redundancy for a segment that loses this share of its frames, and whose peers have time to ask for a
   frame `tries` times. */
struct redundancy redundancy_for(double loss, unsigned tries);

/* Returns the one that sends more. */
struct redundancy redundancy_max(struct redundancy, struct redundancy);

/* Takes note of the history's newest symbol. */
void schedule_note(struct schedule *, const struct history *, int64_t now_ns);

/* Returns the time at which the next repair frame is due, or NEVER. */
int64_t schedule_due_ns(const struct schedule *, const struct history *);

/* Returns what the frame that is due combines, and counts it as sent. The mask is 0 if it has waited too long.
   The rate has allowed it since `allowed_ns`. */
struct selection schedule_take(struct schedule *, const struct history *, int64_t allowed_ns, int64_t now_ns);

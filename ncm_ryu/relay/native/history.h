/* The recent symbols of a segment, by sequence number. Both of its ends keep one. */
#pragma once

#include "pool.h"
#include "segment.h"

enum { MAX_HISTORY = 16384, HEADROOM = 32 };

/* What the sender knows of the requests for one symbol. */
struct demand {
    uint64_t peers[MAX_PEERS / 64]; /* a bit for each peer that waits for it */
    bool answered;
    uint32_t sequence, number; /* those of the last repair frame that answered a request */
};

struct entry {
    int64_t since_ns; /* when it was sent, or first heard of */
    uint8_t *symbol;  /* NULL while it is missing; has HEADROOM bytes before it */
    struct demand demand;
};

/* Holds an entry for each number in [first, next). */
struct history {
    uint32_t first, next, capacity;
    struct entry *entries;
    struct pool pool;
};

/* Returns false when out of memory. */
bool history_init(struct history *, uint32_t next);

void history_free(struct history *);

static inline uint32_t history_count(const struct history *history)
{
    return history->next - history->first;
}

/* Returns the entry of a sequence number, or NULL if it is not held. */
static inline struct entry *history_at(const struct history *history, uint32_t sequence)
{
    bool held = sequence - history->first < history_count(history);
    return held ? &history->entries[sequence & (history->capacity - 1)] : NULL;
}

/* Returns whether the oldest entry dates from before `limit_ns`. */
static inline bool history_older(const struct history *history, int64_t limit_ns)
{
    return history_count(history) && history_at(history, history->first)->since_ns < limit_ns;
}

/* Forgets the oldest entry, which must exist. */
void history_drop(struct history *);

/* Forgets all entries, and goes on from `next`. */
void history_restart(struct history *, uint32_t next);

/* Adds an entry with no symbol. If the history cannot grow, the oldest entry makes room. */
struct entry *history_push(struct history *, int64_t now_ns);

/* Gives an entry a buffer for its symbol, and returns it, or NULL when out of memory. */
uint8_t *history_reserve(struct history *, struct entry *);

/* Adds to the `size` bytes of `sum` each held symbol that the repair frame combines, times its coefficient, and
   returns the new size. `sum` has room for MAX_SYMBOL bytes. */
size_t history_combine(const struct history *, const struct segment_frame *, uint8_t *sum, size_t size);

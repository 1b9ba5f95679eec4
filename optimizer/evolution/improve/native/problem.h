/* The network and the request in integers, and a seeded random generator. */
#ifndef PROBLEM_H
#define PROBLEM_H

#include <stdint.h>

enum { NONE = -1, SHARED = -2 };

#define TINY 1e-30 /* keeps a divisor above 0 where all costs or delays are 0 */

typedef struct {
    int nodes, links, receivers, rate, source;
    const int *tail, *head, *receiver_node;
    const int *entering_start, *entering, *leaving_start, *leaving; /* links by node */
    const double *cost, *delay_ms;
    const double *earliest_ms; /* each node's least delay from the source */
    const uint8_t *may_code;
    double coding_delay_ms;
    const int *known_entry; /* for node protection, as in `IndexedNetwork`; otherwise NULL */
} Problem;

/* One value for each objective: a point, or weights. */
typedef struct {
    double cost, coding, delay;
} Triple;

/* The finalizer of SplitMix64, as a number in [0, 1). */
static inline double scatter(uint64_t x)
{
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9u;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebu;
    return (double)((x ^ (x >> 31)) >> 11) * 0x1p-53;
}

#define GOLDEN 0x9e3779b97f4a7c15u

static inline double uniform(uint64_t *state)
{
    return scatter(*state += GOLDEN);
}

static inline int below(uint64_t *state, int bound)
{
    return (int)(uniform(state) * bound);
}

#endif

/* What the search and its moves both work on: the current plan, the front, the router and scratch space. */
#ifndef STATE_H
#define STATE_H

#include "flow.h"
#include "front.h"

typedef struct {
    int64_t stamp;
    int link;
} NodeEntry;

typedef struct {
    Problem problem;
    Draft draft;
    Router router;
    Front front;
    uint64_t random;                 /* the state of the random generator */
    double mean_cost, mean_delay_ms; /* of one link */
    double *penalty;                 /* for each link, an amount that is added to its price */
    uint8_t *open;                   /* for each path, whether the current move is to route it */
    uint8_t *is_moving;              /* for each receiver, whether the current move changes its paths */
    int *moving, moving_count;       /* those receivers, in the order in which they are routed */
    Path *saved;                     /* their paths before the move */
    int64_t *stamp, stamps;          /* a link is marked as seen if its `stamp` equals `stamps` */
    NodeEntry *entry;                /* for each node, the link by which it was entered when `stamps` had that value */
    uint8_t *reopened;               /* for each path of one receiver, whether it used a closed link */
    int64_t evaluations;
} State;

/* Allocate the state, with every path empty. Returns false if memory ran out; call `state_close` either way. */
bool state_open(State *state, const Problem *problem, int front_limit, uint64_t seed);
void state_close(State *state);

/* Evaluate the draft into `point`, and offer it to the front. Returns false if it is infeasible. */
bool state_record(State *state, Triple *point);

/* Draw the prices at which one receiver is routed: these weights, scaled at random and with noise added. */
Prices state_prices(State *state, Triple weight);

#endif

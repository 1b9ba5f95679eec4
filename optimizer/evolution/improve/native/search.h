/* The local search: it builds a feasible plan, and improves it by simulated annealing.
 *
 * Each file calls only those after it: search.c, moves.c, state.c, then flow.c and front.c, then draft.c.
 */
#ifndef SEARCH_H
#define SEARCH_H

#include "moves.h"

/* What a walk (one run of annealing) minimizes. That is the augmented Tchebycheff distance from `origin` under
 * `weight`, or with `along_front` the distance behind the front. In both cases the moves route by `weight`. */
typedef struct {
    Triple weight, origin;
    bool along_front;
} Goal;

enum { REMEMBERED_MOVES = 256 };

typedef struct {
    State state;
    Path best;                         /* the best plan of the last walk, as flat routes */
    Move successful[REMEMBERED_MOVES]; /* a ring of the latest moves that added a point to the front */
    int64_t successful_count;
} Search;

/* Returns false if memory ran out; call `search_close` either way. */
bool search_open(Search *search, const Problem *problem, int front_limit, uint64_t seed);
void search_close(Search *search);

/* Make the draft feasible: route its empty paths, and reroute those in conflict. Writes its objectives to `point`.
 * Returns false if that did not succeed within `work` steps. */
bool search_complete(Search *search, Triple weight, int64_t work, Triple *point);

/* Anneal for `work` steps from the draft, which must be feasible and have the objectives `point`. The best plan
 * is left in the draft, and its objectives in `point`. Towards an origin, the temperature falls to 0. Along the
 * front it stays constant, so that the walk can combine small changes that each make the plan a little worse. */
void search_walk(Search *search, Goal goal, double temperature, int64_t work, Triple *point);

#endif

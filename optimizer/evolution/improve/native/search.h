/* Builds plans, and walks from plan to plan by taking paths out and routing them again. */
#ifndef SEARCH_H
#define SEARCH_H

#include "flow.h"
#include "front.h"

/* What a walk keeps low: the augmented Tchebycheff distance from `origin` under `weight`, or with
 * `along_front` its lag behind the front. Either way, `weight` prices the moves. */
typedef struct {
    Triple weight, origin;
    bool along_front;
} Goal;

/* All that decides a move, so that it can be made again on another plan. */
typedef struct {
    Triple weight;
    uint64_t random;
    int link;
} Move;

enum { REMEMBERED_MOVES = 256 };

typedef struct {
    Problem problem;
    Draft draft;
    Router router;
    Front front;
    uint64_t random;
    double mean_cost, mean_delay_ms;
    double *toll;
    uint8_t *open;      /* by path: to be routed in this move */
    uint8_t *is_moving; /* by receiver */
    int *moving, moving_count;
    Path *saved;                     /* the moving receivers' paths before this move */
    Path best;                       /* flat routes of the last walk's best plan */
    Move fruitful[REMEMBERED_MOVES]; /* the latest moves that added to the front */
    int64_t fruitful_count, evaluations;
    int64_t *stamp, stamps; /* by link, to check paths for a shared one */
} Search;

bool search_open(Search *search, const Problem *problem, int front_limit, uint64_t seed);
void search_close(Search *search);

/* Evaluate the draft, and offer it to the front if it is feasible. */
bool search_record(Search *search, Triple *point);

/* Prices for one receiver under these weights, with random emphasis and noise. */
Prices search_prices(Search *search, Triple weight);

/* Route the draft's empty paths, and whatever is in conflict. False if `work` was not enough. */
bool search_complete(Search *search, Triple weight, int64_t work, Triple *point);

/* Walk from the draft, which is feasible at `point`, and leave the best plan in both. Towards an origin
 * the walk cools; along the front it stays warm, to combine small changes that each lose a little. */
void search_walk(Search *search, Goal goal, double temperature, int64_t work, Triple *point);

Move move_draw(Search *search, Triple weight);

/* Change the draft, which is at `point`; false if that failed. Then `move_undo` or `move_keep`. */
bool move_make(Search *search, Move move, Triple point);
void move_undo(Search *search);
void move_keep(Search *search);

#endif

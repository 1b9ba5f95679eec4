/* The neighbourhood of the local search. A move removes some paths from the draft and routes them differently. */
#ifndef MOVES_H
#define MOVES_H

#include "state.h"

/* Everything that determines a move, so that the same move can be applied to another plan. */
typedef struct {
    Triple weight;
    uint64_t random; /* seeds the move's own random choices */
    int link;        /* the used link around which it changes the plan */
} Move;

/* Choose a move at random, without applying it. */
Move move_draw(State *state, Triple weight);

/* Apply a move to the draft, whose objectives are `point`. Returns false if it failed or changed nothing.
 * Either way, the caller must then call `move_undo` or `move_keep`. */
bool move_make(State *state, Move move, Triple point);
void move_undo(State *state);
void move_keep(State *state);

#endif

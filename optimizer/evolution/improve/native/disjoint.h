/* Node protection: keeps the paths of one receiver from meeting at a node. */
#ifndef DISJOINT_H
#define DISJOINT_H

#include "state.h"

/* Whether the receiver's paths meet only where they may. This is always true without node protection. */
bool is_node_disjoint(State *state, int receiver);

/* Route as `route_receiver` does, and then route again until the receiver's paths meet only where they may. */
bool route_node_disjoint(State *state, int receiver, const uint8_t *open, const Prices *prices);

#endif

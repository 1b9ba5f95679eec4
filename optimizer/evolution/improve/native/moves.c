#include "moves.h"

#include <math.h>
#include <string.h>

#include "disjoint.h"

enum { MATE_CANDIDATES = 6, USUAL_RECEIVERS = 3 };

static bool chance(State *state, double probability)
{
    return uniform(&state->random) < probability;
}

/* Mark a path to be routed again, and save the paths of its receiver so that the move can be undone. */
static void mark(State *state, int path)
{
    int rate = state->problem.rate, receiver = path / rate;
    state->open[path] = 1;
    if (state->is_moving[receiver])
        return;
    state->is_moving[receiver] = 1;
    int place = below(&state->random, state->moving_count + 1); /* They are routed in random order. */
    state->moving[state->moving_count++] = state->moving[place];
    state->moving[place] = receiver;
    for (int i = receiver * rate; i < (receiver + 1) * rate; i++)
        if (!path_assign(&state->saved[i], state->draft.paths[i].links, state->draft.paths[i].length))
            state->draft.out_of_memory = true;
}

static void mark_receiver(State *state, int receiver)
{
    for (int i = 0; i < state->problem.rate; i++)
        mark(state, receiver * state->problem.rate + i);
}

/* Mark the paths along `link`, or with `whole_node` those that reach its head by any link. */
static void mark_users(State *state, int link, bool whole_node, bool whole_receivers)
{
    const Problem *problem = &state->problem;
    for (int i = 0; i < problem->receivers * problem->rate; i++) {
        const Path *path = &state->draft.paths[i];
        for (int k = 0; k < path->length; k++) {
            if (whole_node ? problem->head[path->links[k]] != problem->head[link] : path->links[k] != link)
                continue;
            if (whole_receivers)
                mark_receiver(state, i / problem->rate);
            else
                mark(state, i);
            break;
        }
        state->draft.work += path->length / 4;
    }
}

/* Pick a used link at random. Coding links and their feeders are more likely than others. */
static int pick_link(State *state)
{
    const Draft *draft = &state->draft;
    int link = draft->used[below(&state->random, draft->used_count)];
    for (int tries = chance(state, 0.25) ? 20 : 0; tries && draft->feeders[link] < 2; tries--)
        link = draft->used[below(&state->random, draft->used_count)];
    if (draft->feeders[link] < 2 || chance(state, 0.5))
        return link;
    int turn = draft->first_turn[link];
    for (int skip = below(&state->random, draft->feeders[link]); skip; skip--)
        turn = draft->turns[turn].next;
    return draft->turns[turn].feeder;
}

/* A move of many receivers takes longer and succeeds less often, so most such moves are skipped. */
static bool worth_trying(State *state)
{
    return state->moving_count && chance(state, (double)USUAL_RECEIVERS / state->moving_count);
}

/* Route the marked paths again, avoiding the link `avoided` unless it is NONE. With `in_place`, each old path stays in
 * the draft until it is replaced, so the new paths keep close to the old ones. */
static bool reroute(State *state, Triple weight, int avoided, bool in_place)
{
    int rate = state->problem.rate;
    for (int i = 0; i < state->moving_count && !in_place; i++)
        for (int path = state->moving[i] * rate; path < (state->moving[i] + 1) * rate; path++)
            if (state->open[path])
                draft_set(&state->draft, path, NULL, 0);
    Prices prices = state_prices(state, weight);
    double sharing = 0.3 * uniform(&state->random);
    bool routed = true;
    if (avoided != NONE)
        state->penalty[avoided] = prices.forbidden;
    for (int i = 0; i < state->moving_count && routed; i++) {
        int receiver = state->moving[i];
        if (!memchr(state->open + receiver * rate, 1, (size_t)rate))
            continue;
        if (i && chance(state, 0.3))
            prices = state_prices(state, weight);
        /* Cost is discounted, because the receivers that are routed later may share this one's new links. */
        prices.weight.cost = weight.cost / (1 + sharing * (state->moving_count - 1 - i));
        routed = route_node_disjoint(state, receiver, state->open + receiver * rate, &prices);
    }
    if (avoided != NONE)
        state->penalty[avoided] = 0;
    return routed;
}

/* Whether the receiver's paths share no link. It stamps the links that it visits. */
static bool is_disjoint(State *state, int receiver)
{
    state->stamps++;
    for (int i = receiver * state->problem.rate; i < (receiver + 1) * state->problem.rate; i++)
        for (int k = 0; k < state->draft.paths[i].length; k++) {
            int64_t *stamp = &state->stamp[state->draft.paths[i].links[k]];
            if (*stamp == state->stamps)
                return false;
            *stamp = state->stamps;
        }
    return true;
}

/* Pick a link that a moved receiver no longer uses but others still do. Returns NONE if there is none. */
static int pick_partly_vacated(State *state)
{
    int rate = state->problem.rate, receiver = state->moving[below(&state->random, state->moving_count)];
    int picked = NONE, seen = 0;
    is_disjoint(state, receiver); /* Stamps the links that it has now. */
    for (int i = receiver * rate; i < (receiver + 1) * rate; i++)
        for (int k = 0; k < state->saved[i].length; k++) {
            int link = state->saved[i].links[k];
            if (state->stamp[link] != state->stamps && state->draft.users[link] && !below(&state->random, ++seen))
                picked = link;
        }
    return picked;
}

/* A link's cost is saved only when no path uses it. So, at random, also move the remaining paths off links that this
 * move has left. */
static bool vacate_links(State *state, Triple weight)
{
    int link;
    while (chance(state, 0.4) && (link = pick_partly_vacated(state)) != NONE) {
        for (int i = 0; i < state->moving_count; i++)
            memset(state->open + state->moving[i] * state->problem.rate, 0, (size_t)state->problem.rate);
        mark_users(state, link, false, false);
        if (!reroute(state, weight, link, true))
            return false;
    }
    return true;
}

/* Make an unused link into this link's head cost nothing, and reroute the paths that pass there. This finds links that
 * are worth their cost only if several receivers share them. */
static bool try_unused_link(State *state, Triple weight, int link)
{
    const Problem *problem = &state->problem;
    int node = problem->head[link], first = problem->entering_start[node];
    int offered = problem->entering[first + below(&state->random, problem->entering_start[node + 1] - first)];
    if (state->draft.users[offered])
        return false;
    mark_users(state, link, chance(state, 0.5), false);
    state->penalty[offered] = -weight.cost * problem->cost[offered];
    bool routed = worth_trying(state) && reroute(state, weight, NONE, chance(state, 0.5));
    state->penalty[offered] = 0;
    return routed && vacate_links(state, weight);
}

/* Pick a plan of the front to copy from, and return its routes. Plans near `point` are more likely. */
static const int *pick_mate(State *state, Triple point)
{
    const Member *mate = NULL;
    double least = 0;
    for (int tries = 1 + below(&state->random, MATE_CANDIDATES); tries; tries--) {
        const Member *other = &state->front.members[below(&state->random, state->front.count)];
        double apart =
            fabs(other->point.cost - point.cost) / (state->mean_cost + TINY) + fabs(other->point.coding - point.coding);
        if (!mate || apart < least)
            mate = other, least = apart;
    }
    return mate->routes;
}

static int path_length(const int *routes)
{
    int length = 0;
    while (routes[length] != NONE)
        length++;
    return length;
}

/* Give the marked receivers the paths that they have in other routes. */
static bool copy_paths(State *state, const int *routes)
{
    for (int path = 0; path < state->problem.receivers * state->problem.rate; path++) {
        int length = path_length(routes);
        if (state->is_moving[path / state->problem.rate])
            draft_set(&state->draft, path, routes, length);
        routes += length + 1;
        state->draft.work += length / 4;
    }
    return true;
}

/* The position of the link by which a path leaves this node, or the path's length if there is none. */
static int leaves_at(const Problem *problem, const int *links, int length, int node)
{
    int at = 0;
    while (at < length && problem->tail[links[at]] != node)
        at++;
    return at;
}

/* Replace all but the first `kept` links of a path with `rest`. */
static void splice(State *state, int path, int kept, const int *rest, int rest_length)
{
    int *walk = state->router.walk;
    memcpy(walk, state->saved[path].links, (size_t)kept * sizeof(int));
    memcpy(walk + kept, rest, (size_t)rest_length * sizeof(int));
    draft_set(&state->draft, path, walk, kept + rest_length);
}

/* Copy from other routes the part of each path that lies after this node. It is attached to a path of the same
 * receiver, if possible one that enters the node by the same link. */
static bool graft(State *state, int node, const int *routes)
{
    const Problem *problem = &state->problem;
    for (int receiver = 0; receiver < problem->receivers && node != problem->source; receiver++) {
        int first = receiver * problem->rate;
        for (int i = 0, length; i < problem->rate; i++, routes += length + 1) {
            length = path_length(routes);
            int from = leaves_at(problem, routes, length, node), taker = NONE, kept = 0;
            for (int path = first; path < first + problem->rate && from < length; path++) {
                const Path *own = &state->draft.paths[path];
                int at = leaves_at(problem, own->links, own->length, node);
                bool fits = at < own->length && !state->open[path] && at + length - from <= problem->links;
                if (fits && (taker == NONE || own->links[at - 1] == routes[from - 1]))
                    taker = path, kept = at;
            }
            if (taker != NONE) {
                mark(state, taker);
                splice(state, taker, kept, routes + from, length - from);
            }
            state->draft.work += length / 2;
        }
        if (state->is_moving[receiver] && !is_disjoint(state, receiver))
            return false;
    }
    return state->moving_count;
}

/* Pick a second link out of this link's tail. For each receiver that uses both, swap the rest of the two paths. */
static bool swap_branches(State *state, int link)
{
    const Problem *problem = &state->problem;
    int node = problem->tail[link], degree = problem->leaving_start[node + 1] - problem->leaving_start[node];
    int other = problem->leaving[problem->leaving_start[node] + below(&state->random, degree)];
    if (node == problem->source || other == link || !state->draft.users[other])
        return false;
    for (int receiver = 0; receiver < problem->receivers; receiver++) {
        int path[2] = {NONE, NONE}, at[2] = {0, 0};
        for (int i = receiver * problem->rate; i < (receiver + 1) * problem->rate; i++)
            for (int k = 0; k < state->draft.paths[i].length; k++) {
                int here = state->draft.paths[i].links[k];
                if (here == link || here == other)
                    path[here == other] = i, at[here == other] = k;
            }
        if (path[0] == NONE || path[1] == NONE || path[0] == path[1])
            continue;
        mark_receiver(state, receiver);
        for (int side = 0; side < 2; side++) {
            const Path *other_path = &state->saved[path[!side]];
            splice(state, path[side], at[side], other_path->links + at[!side], other_path->length - at[!side]);
        }
    }
    state->draft.work += draft_size(&state->draft) / 4;
    return state->moving_count;
}

static void mark_some_receivers(State *state)
{
    do
        mark_receiver(state, below(&state->random, state->problem.receivers));
    while (chance(state, 0.5));
}

static bool reroute_some_paths(State *state, Triple weight)
{
    int path;
    do
        mark(state, path = below(&state->random, state->problem.receivers * state->problem.rate));
    while (chance(state, 0.3));
    const Path *last = &state->draft.paths[path];
    return reroute(state, weight, chance(state, 0.4) ? last->links[below(&state->random, last->length)] : NONE, false);
}

static bool reroute_users(State *state, Triple weight, int link)
{
    bool in_place = chance(state, 0.35), whole_node = !in_place && chance(state, 0.13);
    mark_users(state, link, whole_node, chance(state, 0.18));
    return worth_trying(state) && reroute(state, weight, in_place || chance(state, 0.45) ? link : NONE, in_place) &&
           vacate_links(state, weight);
}

/* Choose a kind of move at random, and apply it. The probabilities were tuned on random networks. */
static bool change(State *state, Triple weight, int link, Triple point)
{
    double kind = uniform(&state->random);
    state->draft.work += 30;
    if ((kind -= 0.17) < 0)
        return reroute_some_paths(state, weight);
    if ((kind -= 0.07) < 0) {
        mark_some_receivers(state);
        return reroute(state, weight, NONE, false);
    }
    if ((kind -= 0.10) < 0)
        return try_unused_link(state, weight, link);
    if ((kind -= 0.05) < 0)
        return swap_branches(state, link);
    if ((kind -= 0.06) < 0) {
        mark_some_receivers(state);
        return copy_paths(state, pick_mate(state, point));
    }
    if ((kind -= 0.06) < 0) {
        mark_users(state, link, chance(state, 0.5), true);
        return copy_paths(state, pick_mate(state, point));
    }
    if ((kind -= 0.15) < 0)
        return graft(state, state->problem.tail[link], pick_mate(state, point));
    return reroute_users(state, weight, link);
}

static bool has_changed(const State *state)
{
    int rate = state->problem.rate;
    for (int i = 0; i < state->moving_count; i++)
        for (int path = state->moving[i] * rate; path < (state->moving[i] + 1) * rate; path++) {
            bool same = false;
            for (int other = state->moving[i] * rate; other < (state->moving[i] + 1) * rate && !same; other++)
                same =
                    path_equals(&state->saved[other], state->draft.paths[path].links, state->draft.paths[path].length);
            if (!same)
                return true;
        }
    return false;
}

Move move_draw(State *state, Triple weight)
{
    int link = pick_link(state);
    return (Move){weight, (uint64_t)(uniform(&state->random) * 0x1p63), link};
}

bool move_make(State *state, Move move, Triple point)
{
    uint64_t resumed = state->random;
    state->random = move.random;
    bool made = change(state, move.weight, move.link, point) && has_changed(state);
    for (int i = 0; made && i < state->moving_count; i++)
        made = is_node_disjoint(state, state->moving[i]);
    state->random = resumed;
    return made;
}

void move_keep(State *state)
{
    while (state->moving_count) {
        int receiver = state->moving[--state->moving_count];
        state->is_moving[receiver] = 0;
        memset(state->open + receiver * state->problem.rate, 0, (size_t)state->problem.rate);
    }
}

void move_undo(State *state)
{
    int rate = state->problem.rate;
    for (int i = 0; i < state->moving_count; i++)
        for (int path = state->moving[i] * rate; path < (state->moving[i] + 1) * rate; path++)
            draft_set(&state->draft, path, state->saved[path].links, state->saved[path].length);
    move_keep(state);
}

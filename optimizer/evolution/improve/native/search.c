#include "search.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "disjoint.h"

enum { TRIES_BEFORE_EJECTING = 4 };

/* Tuned on random networks. Halving or doubling any one of them changes little. */
static const double TCHEBYCHEFF_SHARE = 0.3, CODING_LINK_DISTANCE = 0.08, REPEATED_MOVES = 0.3;

bool search_open(Search *search, const Problem *problem, int front_limit, uint64_t seed)
{
    *search = (Search){0};
    return state_open(&search->state, problem, front_limit, seed);
}

void search_close(Search *search)
{
    state_close(&search->state);
    free(search->best.links);
}

static void remove_paths(State *state, int receiver)
{
    for (int i = 0; i < state->problem.rate; i++)
        draft_set(&state->draft, receiver * state->problem.rate + i, NULL, 0);
}

static bool uses(const State *state, int receiver, int link)
{
    for (int i = 0; i < state->problem.rate; i++) {
        const Path *path = &state->draft.paths[receiver * state->problem.rate + i];
        for (int k = 0; k < path->length; k++)
            if (path->links[k] == link)
                return true;
    }
    return false;
}

/* Remove the paths of a receiver that uses a link of the conflict, and return it. `spared` is the last choice. */
static int eject(State *state, int spared)
{
    int receivers = state->problem.receivers, first = below(&state->random, receivers), found = spared;
    int link = state->draft.conflict[below(&state->random, state->draft.conflict_count)];
    for (int i = 0; i < receivers && found == spared; i++)
        if (uses(state, (first + i) % receivers, link))
            found = (first + i) % receivers;
    remove_paths(state, found);
    return found;
}

/* Receivers are routed one by one. One that causes a conflict is routed repeated with a penalty on the links of the
 * conflict. After a few tries it keeps its paths, and another receiver is removed to be routed later. */
bool search_complete(Search *search, Triple weight, int64_t work, Triple *point)
{
    State *state = &search->state;
    Draft *draft = &state->draft;
    int rate = state->problem.rate, *waiting = state->moving, count = 0;
    int64_t until = draft->work + work;
    for (int receiver = 0; receiver < state->problem.receivers; receiver++)
        if (!is_node_disjoint(state, receiver))
            remove_paths(state, receiver);
    while (!draft_evaluate(draft, point))
        eject(state, NONE);
    for (int receiver = 0; receiver < state->problem.receivers; receiver++)
        if (!draft->paths[receiver * rate].length)
            waiting[count++] = receiver;
    memset(state->open, 1, (size_t)rate);
    for (bool routable = true; count && routable && draft->work < until;) {
        int pick = below(&state->random, count), receiver = waiting[pick];
        waiting[pick] = waiting[--count];
        for (int tries = 1;; tries++) {
            Prices prices = state_prices(state, weight);
            routable = route_node_disjoint(state, receiver, state->open, &prices);
            if (!routable)
                waiting[count++] = receiver;
            if (!routable || draft_evaluate(draft, point))
                break;
            if (tries == TRIES_BEFORE_EJECTING) {
                do
                    waiting[count++] = eject(state, receiver);
                while (!draft_evaluate(draft, point));
                break;
            }
            for (int i = 0; i < draft->conflict_count; i++)
                state->penalty[draft->conflict[i]] += 1e-5 * prices.forbidden * tries * tries * uniform(&state->random);
            remove_paths(state, receiver);
        }
        memset(state->penalty, 0, (size_t)state->problem.links * sizeof(double));
    }
    memset(state->open, 0, (size_t)rate);
    return !count && state_record(state, point);
}

/* How much the front beats a point by in both cost and delay. The unit is the cost or delay of an average link. */
static double distance_behind_front(const State *state, Triple point)
{
    double per_cost = 1 / (state->mean_cost + TINY), per_ms = state->problem.receivers / (state->mean_delay_ms + TINY);
    double most = 0;
    for (int i = 0; i < state->front.count; i++) {
        Triple member = state->front.members[i].point;
        double cost = (point.cost - member.cost) * per_cost, delay = (point.delay - member.delay) * per_ms;
        double behind = cost < delay ? cost : delay;
        if (member.coding > point.coding || behind < 0)
            continue;
        behind += CODING_LINK_DISTANCE * (point.coding - member.coding);
        if (behind > most)
            most = behind;
    }
    return most;
}

/* The value that a walk minimizes. */
static double distance(const State *state, Goal goal, Triple point)
{
    if (goal.along_front)
        return distance_behind_front(state, point);
    double cost = goal.weight.cost * (point.cost - goal.origin.cost);
    double coding = goal.weight.coding * (point.coding - goal.origin.coding);
    double delay = goal.weight.delay * (point.delay - goal.origin.delay);
    return TCHEBYCHEFF_SHARE * fmax(cost, fmax(coding, delay)) + (1 - TCHEBYCHEFF_SHARE) * (cost + coding + delay);
}

static void remember_best(Search *search)
{
    State *state = &search->state;
    int size = draft_size(&state->draft);
    if (size > search->best.room) {
        int *larger = realloc(search->best.links, 2 * (size_t)size * sizeof(int));
        if (!larger) {
            state->draft.out_of_memory = true;
            return;
        }
        search->best.links = larger, search->best.room = 2 * size;
    }
    draft_write(&state->draft, search->best.links);
}

void search_walk(Search *search, Goal goal, double temperature, int64_t work, Triple *point)
{
    State *state = &search->state;
    Draft *draft = &state->draft;
    int64_t until = draft->work + work;
    double current = distance(state, goal, *point), best = current;
    /* Temperatures are in units of what one average link costs under these weights. */
    if (!goal.along_front)
        temperature *=
            goal.weight.cost * state->mean_cost + goal.weight.delay * state->mean_delay_ms / state->problem.receivers;
    Triple here = *point;
    remember_best(search);
    while (draft->work < until && !draft->out_of_memory) {
        Triple next;
        double cooling = goal.along_front ? 1 : (double)(until - draft->work) / (double)work;
        double allowed = -temperature * cooling * log(1 - uniform(&state->random));
        int known = search->successful_count < REMEMBERED_MOVES ? (int)search->successful_count : REMEMBERED_MOVES;
        bool repeated = uniform(&state->random) < REPEATED_MOVES * known / REMEMBERED_MOVES;
        Move move = repeated ? search->successful[below(&state->random, known)] : move_draw(state, goal.weight);
        int64_t changed_at = state->front.changed_at;
        bool made = move_make(state, move, here) && state_record(state, &next);
        if (!repeated && state->front.changed_at != changed_at)
            search->successful[search->successful_count++ % REMEMBERED_MOVES] = move;
        double candidate = made ? distance(state, goal, next) : INFINITY;
        if (candidate > current + allowed) {
            move_undo(state);
            continue;
        }
        move_keep(state);
        current = candidate, here = next;
        if (current < best) {
            best = current, *point = next;
            remember_best(search);
        }
    }
    if (current > best && !draft->out_of_memory)
        draft_read(draft, search->best.links);
}

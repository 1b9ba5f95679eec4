#include "state.h"

#include <math.h>
#include <stdlib.h>

/* Tuned on random networks. Halving or doubling any one of them changes little. */
static const double EMPHASIS = 6, NOISE = 0.7, JITTER = 0.1;

bool state_open(State *state, const Problem *problem, int front_limit, uint64_t seed)
{
    size_t paths = (size_t)problem->receivers * problem->rate;
    *state = (State){.problem = *problem, .random = seed};
    for (int link = 0; link < problem->links; link++) {
        state->mean_cost += problem->cost[link] / problem->links;
        state->mean_delay_ms += problem->delay_ms[link] / problem->links;
    }
    state->penalty = calloc((size_t)problem->links + 1, sizeof(double));
    state->open = calloc(paths, 1);
    state->is_moving = calloc((size_t)problem->receivers, 1);
    state->moving = calloc((size_t)problem->receivers, sizeof(int));
    state->saved = calloc(paths, sizeof(Path));
    state->stamp = calloc((size_t)problem->links + 1, sizeof(int64_t));
    state->entry = calloc((size_t)problem->nodes, sizeof(NodeEntry));
    state->reopened = calloc((size_t)problem->rate, 1);
    return state->stamp && state->penalty && state->open && state->is_moving && state->moving && state->saved &&
           state->entry && state->reopened && draft_open(&state->draft, &state->problem) &&
           router_open(&state->router, &state->draft) && front_open(&state->front, front_limit);
}

void state_close(State *state)
{
    for (int i = 0; state->saved && i < state->problem.receivers * state->problem.rate; i++)
        free(state->saved[i].links);
    front_close(&state->front), router_close(&state->router), draft_close(&state->draft);
    free(state->penalty), free(state->open), free(state->is_moving), free(state->moving), free(state->saved);
    free(state->stamp), free(state->entry), free(state->reopened);
}

bool state_record(State *state, Triple *point)
{
    state->evaluations++;
    if (!draft_evaluate(&state->draft, point))
        return false;
    front_offer(&state->front, &state->draft, *point);
    return true;
}

/* Draw a random factor between 1/spread and spread. */
static double emphasis(uint64_t *random, double spread)
{
    return pow(spread, 2 * uniform(random) - 1);
}

Prices state_prices(State *state, Triple weight)
{
    uint64_t *random = &state->random;
    /* A link's delay counts for less than its weight: the objective is a mean over the receivers, and only the slowest
     * path of each counts. */
    weight.delay *= emphasis(random, EMPHASIS) / state->problem.receivers / sqrt(state->problem.rate);
    weight.coding *= emphasis(random, EMPHASIS);
    double link = weight.cost * state->mean_cost + weight.delay * state->mean_delay_ms + 1e-9 * weight.coding + TINY;
    double strength = uniform(random);
    return (Prices){
        .weight = weight,
        .noise = NOISE * strength,
        .jitter = link * (1e-3 + JITTER * strength * strength),
        .forbidden = 1e5 * (link + weight.coding),
        .seed = (uint64_t)(uniform(random) * 0x1p63),
        .penalty = state->penalty,
    };
}

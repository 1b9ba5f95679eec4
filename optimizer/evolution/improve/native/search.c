#include "search.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { TRIES_BEFORE_EJECTING = 4 };

/* Tuned on random networks. Halving or doubling any one of them changes little. */
static const double EMPHASIS = 6, NOISE = 0.7, JITTER = 0.1;
static const double TCHEBYCHEFF_SHARE = 0.3, CODING_LAG = 0.08, REPEATED_MOVES = 0.3;

bool search_open(Search *search, const Problem *problem, int front_limit, uint64_t seed)
{
    size_t paths = (size_t)problem->receivers * problem->rate;
    *search = (Search){.problem = *problem, .random = seed};
    for (int link = 0; link < problem->links; link++) {
        search->mean_cost += problem->cost[link] / problem->links;
        search->mean_delay_ms += problem->delay_ms[link] / problem->links;
    }
    search->toll = calloc((size_t)problem->links + 1, sizeof(double));
    search->open = calloc(paths, 1);
    search->is_moving = calloc((size_t)problem->receivers, 1);
    search->moving = calloc((size_t)problem->receivers, sizeof(int));
    search->saved = calloc(paths, sizeof(Path));
    search->stamp = calloc((size_t)problem->links + 1, sizeof(int64_t));
    return search->stamp && search->toll && search->open && search->is_moving && search->moving && search->saved &&
           draft_open(&search->draft, &search->problem) && router_open(&search->router, &search->draft) &&
           front_open(&search->front, front_limit);
}

void search_close(Search *search)
{
    for (int i = 0; search->saved && i < search->problem.receivers * search->problem.rate; i++)
        free(search->saved[i].links);
    front_close(&search->front), router_close(&search->router), draft_close(&search->draft);
    free(search->toll), free(search->open), free(search->is_moving), free(search->moving), free(search->saved);
    free(search->best.links), free(search->stamp);
}

bool search_record(Search *search, Triple *point)
{
    search->evaluations++;
    if (!draft_evaluate(&search->draft, point))
        return false;
    front_offer(&search->front, &search->draft, *point);
    return true;
}

/* A factor between 1/spread and spread. */
static double emphasis(uint64_t *random, double spread)
{
    return pow(spread, 2 * uniform(random) - 1);
}

Prices search_prices(Search *search, Triple weight)
{
    uint64_t *random = &search->random;
    /* A receiver's delay is that of one of its paths, and counts in a mean. */
    weight.delay *= emphasis(random, EMPHASIS) / search->problem.receivers / sqrt(search->problem.rate);
    weight.coding *= emphasis(random, EMPHASIS);
    double link = weight.cost * search->mean_cost + weight.delay * search->mean_delay_ms + 1e-9 * weight.coding + TINY;
    double strength = uniform(random);
    return (Prices){
        .weight = weight,
        .noise = NOISE * strength,
        .jitter = link * (1e-3 + JITTER * strength * strength),
        .forbidden = 1e5 * (link + weight.coding),
        .seed = (uint64_t)(uniform(random) * 0x1p63),
        .toll = search->toll,
    };
}

static void take_out(Search *search, int receiver)
{
    for (int i = 0; i < search->problem.rate; i++)
        draft_set(&search->draft, receiver * search->problem.rate + i, NULL, 0);
}

static bool uses(const Search *search, int receiver, int link)
{
    for (int i = 0; i < search->problem.rate; i++) {
        const Path *path = &search->draft.paths[receiver * search->problem.rate + i];
        for (int k = 0; k < path->length; k++)
            if (path->links[k] == link)
                return true;
    }
    return false;
}

/* Take out a receiver that uses a link of the conflict, another than `spared` if there is one. */
static int eject(Search *search, int spared)
{
    int receivers = search->problem.receivers, first = below(&search->random, receivers), found = spared;
    int link = search->draft.conflict[below(&search->random, search->draft.conflict_count)];
    for (int i = 0; i < receivers && found == spared; i++)
        if (uses(search, (first + i) % receivers, link))
            found = (first + i) % receivers;
    take_out(search, found);
    return found;
}

/* Receivers join one by one. One that causes a conflict tries again with a toll on its links, and after
 * some tries it pushes another receiver out instead. */
bool search_complete(Search *search, Triple weight, int64_t work, Triple *point)
{
    Draft *draft = &search->draft;
    int rate = search->problem.rate, *waiting = search->moving, count = 0;
    int64_t until = draft->work + work;
    while (!draft_evaluate(draft, point))
        eject(search, NONE);
    for (int receiver = 0; receiver < search->problem.receivers; receiver++)
        if (!draft->paths[receiver * rate].length)
            waiting[count++] = receiver;
    memset(search->open, 1, (size_t)rate);
    for (bool routable = true; count && routable && draft->work < until;) {
        int pick = below(&search->random, count), receiver = waiting[pick];
        waiting[pick] = waiting[--count];
        for (int tries = 1;; tries++) {
            Prices prices = search_prices(search, weight);
            routable = route_receiver(&search->router, receiver, search->open, &prices, &search->random);
            if (!routable)
                waiting[count++] = receiver;
            if (!routable || draft_evaluate(draft, point))
                break;
            if (tries == TRIES_BEFORE_EJECTING) {
                do
                    waiting[count++] = eject(search, receiver);
                while (!draft_evaluate(draft, point));
                break;
            }
            for (int i = 0; i < draft->conflict_count; i++)
                search->toll[draft->conflict[i]] += 1e-5 * prices.forbidden * tries * tries * uniform(&search->random);
            take_out(search, receiver);
        }
        memset(search->toll, 0, (size_t)search->problem.links * sizeof(double));
    }
    memset(search->open, 0, (size_t)rate);
    return !count && search_record(search, point);
}

/* How far the front is ahead of a point in both cost and delay, in average links. */
static double lag(const Search *search, Triple point)
{
    double per_cost = 1 / (search->mean_cost + TINY),
           per_ms = search->problem.receivers / (search->mean_delay_ms + TINY);
    double most = 0;
    for (int i = 0; i < search->front.count; i++) {
        Triple member = search->front.members[i].point;
        double cost = (point.cost - member.cost) * per_cost, delay = (point.delay - member.delay) * per_ms;
        double behind = cost < delay ? cost : delay;
        if (member.coding > point.coding || behind < 0)
            continue;
        behind += CODING_LAG * (point.coding - member.coding);
        if (behind > most)
            most = behind;
    }
    return most;
}

static double distance(const Search *search, Goal goal, Triple point)
{
    if (goal.along_front)
        return lag(search, point);
    double cost = goal.weight.cost * (point.cost - goal.origin.cost);
    double coding = goal.weight.coding * (point.coding - goal.origin.coding);
    double delay = goal.weight.delay * (point.delay - goal.origin.delay);
    return TCHEBYCHEFF_SHARE * fmax(cost, fmax(coding, delay)) + (1 - TCHEBYCHEFF_SHARE) * (cost + coding + delay);
}

static void remember_best(Search *search)
{
    int size = draft_size(&search->draft);
    if (size > search->best.room) {
        int *larger = realloc(search->best.links, 2 * (size_t)size * sizeof(int));
        if (!larger) {
            search->draft.out_of_memory = true;
            return;
        }
        search->best.links = larger, search->best.room = 2 * size;
    }
    draft_write(&search->draft, search->best.links);
}

void search_walk(Search *search, Goal goal, double temperature, int64_t work, Triple *point)
{
    Draft *draft = &search->draft;
    int64_t until = draft->work + work;
    double now = distance(search, goal, *point), best = now;
    /* Temperatures are in units of what one average link costs under these weights. */
    if (!goal.along_front)
        temperature *= goal.weight.cost * search->mean_cost +
                       goal.weight.delay * search->mean_delay_ms / search->problem.receivers;
    Triple here = *point;
    remember_best(search);
    while (draft->work < until && !draft->out_of_memory) {
        Triple next;
        double warmth = goal.along_front ? 1 : (double)(until - draft->work) / (double)work;
        double allowed = -temperature * warmth * log(1 - uniform(&search->random));
        int known = search->fruitful_count < REMEMBERED_MOVES ? (int)search->fruitful_count : REMEMBERED_MOVES;
        bool again = uniform(&search->random) < REPEATED_MOVES * known / REMEMBERED_MOVES;
        Move move = again ? search->fruitful[below(&search->random, known)] : move_draw(search, goal.weight);
        int64_t changed_at = search->front.changed_at;
        bool made = move_make(search, move, here) && search_record(search, &next);
        if (!again && search->front.changed_at != changed_at)
            search->fruitful[search->fruitful_count++ % REMEMBERED_MOVES] = move;
        double then = made ? distance(search, goal, next) : INFINITY;
        if (then > now + allowed) {
            move_undo(search);
            continue;
        }
        move_keep(search);
        now = then, here = next;
        if (now < best) {
            best = now, *point = next;
            remember_best(search);
        }
    }
    if (now > best && !draft->out_of_memory)
        draft_read(draft, search->best.links);
}

/* The neighbourhood: which paths a move takes out, and how it puts them back. */
#include <math.h>
#include <string.h>

#include "search.h"

enum { MATE_CANDIDATES = 6, USUAL_RECEIVERS = 3 };

static bool chance(Search *search, double probability)
{
    return uniform(&search->random) < probability;
}

static void mark(Search *search, int path)
{
    int rate = search->problem.rate, receiver = path / rate;
    search->open[path] = 1;
    if (search->is_moving[receiver])
        return;
    search->is_moving[receiver] = 1;
    int place = below(&search->random, search->moving_count + 1); /* They are routed in random order. */
    search->moving[search->moving_count++] = search->moving[place];
    search->moving[place] = receiver;
    for (int i = receiver * rate; i < (receiver + 1) * rate; i++)
        if (!path_assign(&search->saved[i], search->draft.paths[i].links, search->draft.paths[i].length))
            search->draft.out_of_memory = true;
}

static void mark_receiver(Search *search, int receiver)
{
    for (int i = 0; i < search->problem.rate; i++)
        mark(search, receiver * search->problem.rate + i);
}

/* Mark the paths along `link`, or with `whole_node` those that reach its head by any link. */
static void mark_users(Search *search, int link, bool whole_node, bool whole_receivers)
{
    const Problem *problem = &search->problem;
    for (int i = 0; i < problem->receivers * problem->rate; i++) {
        const Path *path = &search->draft.paths[i];
        for (int k = 0; k < path->length; k++) {
            if (whole_node ? problem->head[path->links[k]] != problem->head[link] : path->links[k] != link)
                continue;
            if (whole_receivers)
                mark_receiver(search, i / problem->rate);
            else
                mark(search, i);
            break;
        }
        search->draft.work += path->length / 4;
    }
}

/* A used link, with a leaning towards coding links and their feeders. */
static int pick_link(Search *search)
{
    const Draft *draft = &search->draft;
    int link = draft->used[below(&search->random, draft->used_count)];
    for (int tries = chance(search, 0.25) ? 20 : 0; tries && draft->feeders[link] < 2; tries--)
        link = draft->used[below(&search->random, draft->used_count)];
    if (draft->feeders[link] < 2 || chance(search, 0.5))
        return link;
    int turn = draft->first_turn[link];
    for (int skip = below(&search->random, draft->feeders[link]); skip; skip--)
        turn = draft->turns[turn].next;
    return draft->turns[turn].feeder;
}

/* A move's time grows with its receivers and its odds fall, so large ones are mostly skipped. */
static bool affordable(Search *search)
{
    return search->moving_count && chance(search, (double)USUAL_RECEIVERS / search->moving_count);
}

static bool follow(Search *search, Triple weight);

/* With `in_place`, the marked paths stay in the draft until their turn, so the new ones keep close to them. */
static bool reroute(Search *search, Triple weight, int avoided, bool in_place)
{
    int rate = search->problem.rate;
    for (int i = 0; i < search->moving_count && !in_place; i++)
        for (int path = search->moving[i] * rate; path < (search->moving[i] + 1) * rate; path++)
            if (search->open[path])
                draft_set(&search->draft, path, NULL, 0);
    Prices prices = search_prices(search, weight);
    double sharing = 0.3 * uniform(&search->random);
    bool routed = true;
    if (avoided != NONE)
        search->toll[avoided] = prices.forbidden;
    for (int i = 0; i < search->moving_count && routed; i++) {
        int receiver = search->moving[i];
        if (!memchr(search->open + receiver * rate, 1, (size_t)rate))
            continue;
        if (i && chance(search, 0.3))
            prices = search_prices(search, weight);
        /* Those who come later may share what this receiver pays for. */
        prices.weight.cost = weight.cost / (1 + sharing * (search->moving_count - 1 - i));
        routed = route_receiver(&search->router, receiver, search->open + receiver * rate, &prices, &search->random);
    }
    if (avoided != NONE)
        search->toll[avoided] = 0;
    return routed;
}

/* An unused link into this one's head is free for all who pass there: it may pay off only for several. */
static bool offer(Search *search, Triple weight, int link)
{
    const Problem *problem = &search->problem;
    int node = problem->head[link], first = problem->entering_start[node];
    int offered = problem->entering[first + below(&search->random, problem->entering_start[node + 1] - first)];
    if (search->draft.users[offered])
        return false;
    mark_users(search, link, chance(search, 0.5), false);
    search->toll[offered] = -weight.cost * problem->cost[offered];
    bool routed = affordable(search) && reroute(search, weight, NONE, chance(search, 0.5));
    search->toll[offered] = 0;
    return routed && follow(search, weight);
}

/* The routes of a member of the front, more likely one near this point. */
static const int *pick_mate(Search *search, Triple point)
{
    const Member *mate = NULL;
    double least = 0;
    for (int tries = 1 + below(&search->random, MATE_CANDIDATES); tries; tries--) {
        const Member *other = &search->front.members[below(&search->random, search->front.count)];
        double apart = fabs(other->point.cost - point.cost) / (search->mean_cost + TINY) +
                       fabs(other->point.coding - point.coding);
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
static bool borrow(Search *search, const int *routes)
{
    for (int path = 0; path < search->problem.receivers * search->problem.rate; path++) {
        int length = path_length(routes);
        if (search->is_moving[path / search->problem.rate])
            draft_set(&search->draft, path, routes, length);
        routes += length + 1;
        search->draft.work += length / 4;
    }
    return true;
}

/* Where a path leaves this node, or its length if it does not. */
static int leaves_at(const Problem *problem, const int *links, int length, int node)
{
    int at = 0;
    while (at < length && problem->tail[links[at]] != node)
        at++;
    return at;
}

static bool is_disjoint(Search *search, int receiver)
{
    search->stamps++;
    for (int i = receiver * search->problem.rate; i < (receiver + 1) * search->problem.rate; i++)
        for (int k = 0; k < search->draft.paths[i].length; k++) {
            int64_t *stamp = &search->stamp[search->draft.paths[i].links[k]];
            if (*stamp == search->stamps)
                return false;
            *stamp = search->stamps;
        }
    return true;
}

/* The path keeps its first `kept` links, and goes on by `rest`. */
static void splice(Search *search, int path, int kept, const int *rest, int rest_length)
{
    int *walk = search->router.walk;
    memcpy(walk, search->saved[path].links, (size_t)kept * sizeof(int));
    memcpy(walk + kept, rest, (size_t)rest_length * sizeof(int));
    draft_set(&search->draft, path, walk, kept + rest_length);
}

/* From this node on, paths go as they do in other routes. Each prefers a path that came in by the same link. */
static bool graft(Search *search, int node, const int *routes)
{
    const Problem *problem = &search->problem;
    for (int receiver = 0; receiver < problem->receivers && node != problem->source; receiver++) {
        int first = receiver * problem->rate;
        for (int i = 0, length; i < problem->rate; i++, routes += length + 1) {
            length = path_length(routes);
            int from = leaves_at(problem, routes, length, node), taker = NONE, kept = 0;
            for (int path = first; path < first + problem->rate && from < length; path++) {
                const Path *own = &search->draft.paths[path];
                int at = leaves_at(problem, own->links, own->length, node);
                bool fits = at < own->length && !search->open[path] && at + length - from <= problem->links;
                if (fits && (taker == NONE || own->links[at - 1] == routes[from - 1]))
                    taker = path, kept = at;
            }
            if (taker != NONE) {
                mark(search, taker);
                splice(search, taker, kept, routes + from, length - from);
            }
            search->draft.work += length / 2;
        }
        if (search->is_moving[receiver] && !is_disjoint(search, receiver))
            return false;
    }
    return search->moving_count;
}

/* Two links out of one node trade what they carry, for every receiver that uses both. */
static bool cross(Search *search, int link)
{
    const Problem *problem = &search->problem;
    int node = problem->tail[link], degree = problem->leaving_start[node + 1] - problem->leaving_start[node];
    int other = problem->leaving[problem->leaving_start[node] + below(&search->random, degree)];
    if (node == problem->source || other == link || !search->draft.users[other])
        return false;
    for (int receiver = 0; receiver < problem->receivers; receiver++) {
        int path[2] = {NONE, NONE}, at[2] = {0, 0};
        for (int i = receiver * problem->rate; i < (receiver + 1) * problem->rate; i++)
            for (int k = 0; k < search->draft.paths[i].length; k++) {
                int here = search->draft.paths[i].links[k];
                if (here == link || here == other)
                    path[here == other] = i, at[here == other] = k;
            }
        if (path[0] == NONE || path[1] == NONE || path[0] == path[1])
            continue;
        mark_receiver(search, receiver);
        for (int side = 0; side < 2; side++) {
            const Path *other_path = &search->saved[path[!side]];
            splice(search, path[side], at[side], other_path->links + at[!side], other_path->length - at[!side]);
        }
    }
    search->draft.work += draft_size(&search->draft) / 4;
    return search->moving_count;
}

static void mark_some_receivers(Search *search)
{
    do
        mark_receiver(search, below(&search->random, search->problem.receivers));
    while (chance(search, 0.5));
}

static bool reroute_some_paths(Search *search, Triple weight)
{
    int path;
    do
        mark(search, path = below(&search->random, search->problem.receivers * search->problem.rate));
    while (chance(search, 0.3));
    const Path *last = &search->draft.paths[path];
    return reroute(search, weight, chance(search, 0.4) ? last->links[below(&search->random, last->length)] : NONE,
                   false);
}

/* A link that a moved receiver has left and others still use, or NONE. */
static int pick_deserted(Search *search)
{
    int rate = search->problem.rate, receiver = search->moving[below(&search->random, search->moving_count)];
    int picked = NONE, seen = 0;
    is_disjoint(search, receiver); /* Stamps the links that it has now. */
    for (int i = receiver * rate; i < (receiver + 1) * rate; i++)
        for (int k = 0; k < search->saved[i].length; k++) {
            int link = search->saved[i].links[k];
            if (search->stamp[link] != search->stamps && search->draft.users[link] && !below(&search->random, ++seen))
                picked = link;
        }
    return picked;
}

/* A link is saved only once all have left it, so others may follow where one was pushed off. */
static bool follow(Search *search, Triple weight)
{
    int link;
    while (chance(search, 0.4) && (link = pick_deserted(search)) != NONE) {
        for (int i = 0; i < search->moving_count; i++)
            memset(search->open + search->moving[i] * search->problem.rate, 0, (size_t)search->problem.rate);
        mark_users(search, link, false, false);
        if (!reroute(search, weight, link, true))
            return false;
    }
    return true;
}

static bool reroute_users(Search *search, Triple weight, int link)
{
    bool in_place = chance(search, 0.35), whole_node = !in_place && chance(search, 0.13);
    mark_users(search, link, whole_node, chance(search, 0.18));
    return affordable(search) && reroute(search, weight, in_place || chance(search, 0.45) ? link : NONE, in_place) &&
           follow(search, weight);
}

/* The shares of the kinds were tuned on random networks. */
static bool change(Search *search, Triple weight, int link, Triple point)
{
    double kind = uniform(&search->random);
    search->draft.work += 30;
    if ((kind -= 0.17) < 0)
        return reroute_some_paths(search, weight);
    if ((kind -= 0.07) < 0) {
        mark_some_receivers(search);
        return reroute(search, weight, NONE, false);
    }
    if ((kind -= 0.10) < 0)
        return offer(search, weight, link);
    if ((kind -= 0.05) < 0)
        return cross(search, link);
    if ((kind -= 0.06) < 0) {
        mark_some_receivers(search);
        return borrow(search, pick_mate(search, point));
    }
    if ((kind -= 0.06) < 0) {
        mark_users(search, link, chance(search, 0.5), true);
        return borrow(search, pick_mate(search, point));
    }
    if ((kind -= 0.15) < 0)
        return graft(search, search->problem.tail[link], pick_mate(search, point));
    return reroute_users(search, weight, link);
}

static bool has_changed(const Search *search)
{
    int rate = search->problem.rate;
    for (int i = 0; i < search->moving_count; i++)
        for (int path = search->moving[i] * rate; path < (search->moving[i] + 1) * rate; path++) {
            bool same = false;
            for (int other = search->moving[i] * rate; other < (search->moving[i] + 1) * rate && !same; other++)
                same = path_equals(&search->saved[other], search->draft.paths[path].links,
                                   search->draft.paths[path].length);
            if (!same)
                return true;
        }
    return false;
}

Move move_draw(Search *search, Triple weight)
{
    int link = pick_link(search);
    return (Move){weight, (uint64_t)(uniform(&search->random) * 0x1p63), link};
}

bool move_make(Search *search, Move move, Triple point)
{
    uint64_t resumed = search->random;
    search->random = move.random;
    bool made = change(search, move.weight, move.link, point) && has_changed(search);
    search->random = resumed;
    return made;
}

void move_keep(Search *search)
{
    while (search->moving_count) {
        int receiver = search->moving[--search->moving_count];
        search->is_moving[receiver] = 0;
        memset(search->open + receiver * search->problem.rate, 0, (size_t)search->problem.rate);
    }
}

void move_undo(Search *search)
{
    int rate = search->problem.rate;
    for (int i = 0; i < search->moving_count; i++)
        for (int path = search->moving[i] * rate; path < (search->moving[i] + 1) * rate; path++)
            draft_set(&search->draft, path, search->saved[path].links, search->saved[path].length);
    move_keep(search);
}

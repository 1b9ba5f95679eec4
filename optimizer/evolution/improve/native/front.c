#include "front.h"

#include <math.h>
#include <stdlib.h>

static const double TOLERANCE = 1e-6;

bool front_open(Front *front, int limit)
{
    *front = (Front){.members = calloc((size_t)limit + 1, sizeof(Member)), .limit = limit};
    return front->members;
}

void front_close(Front *front)
{
    for (int i = 0; i < front->count; i++)
        free(front->members[i].routes);
    free(front->members);
}

static inline bool covers(Triple a, Triple b)
{
    return a.cost <= b.cost + TOLERANCE && a.coding <= b.coding && a.delay <= b.delay + TOLERANCE;
}

static void drop(Front *front, int index)
{
    free(front->members[index].routes);
    front->members[index] = front->members[--front->count];
}

/* Find the member that is closest to being dominated by another. The best value of each objective is never lost. */
static int most_dispensable(const Front *front)
{
    Triple low = front->members[0].point, high = low;
    for (int i = 1; i < front->count; i++) {
        Triple p = front->members[i].point;
        low = (Triple){fmin(low.cost, p.cost), fmin(low.coding, p.coding), fmin(low.delay, p.delay)};
        high = (Triple){fmax(high.cost, p.cost), fmax(high.coding, p.coding), fmax(high.delay, p.delay)};
    }
    Triple scale = {1 / (high.cost - low.cost + TOLERANCE), 1 / (high.coding - low.coding + TOLERANCE),
                    1 / (high.delay - low.delay + TOLERANCE)};
    int found = front->count - 1;
    double least = INFINITY;
    for (int i = 0; i < front->count; i++) {
        Triple p = front->members[i].point;
        for (int k = 0; k < front->count; k++) {
            Triple q = front->members[k].point;
            double gap = (q.cost - p.cost) * scale.cost;
            if (gap >= least || k == i)
                continue;
            gap = fmax(gap, fmax((q.coding - p.coding) * scale.coding, (q.delay - p.delay) * scale.delay));
            bool loses_extreme = (p.cost == low.cost && q.cost > p.cost) ||
                                 (p.delay == low.delay && q.delay > p.delay) ||
                                 (p.coding == low.coding && q.coding > p.coding);
            if (gap < least && !loses_extreme)
                least = gap, found = i;
        }
    }
    return found;
}

void front_offer(Front *front, Draft *draft, Triple point)
{
    for (int i = 0; i < front->count; i++)
        if (covers(front->members[i].point, point))
            return;
    int size = draft_size(draft), *routes = malloc((size_t)size * sizeof(int));
    if (!routes) {
        draft->out_of_memory = true;
        return;
    }
    draft_write(draft, routes);
    for (int i = front->count - 1; i >= 0; i--)
        if (covers(point, front->members[i].point))
            drop(front, i);
    front->members[front->count++] = (Member){point, routes, size, 0};
    front->changed_at = draft->work;
    if (front->count > front->limit) {
        draft->work += front->count * front->count / 8;
        drop(front, most_dispensable(front));
    }
}

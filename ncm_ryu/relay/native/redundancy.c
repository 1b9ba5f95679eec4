#include "redundancy.h"

#include <math.h>

#include "bucket.h"

#define RESIDUAL 1e-4 /* the share of its frames that a segment aims to leave lost */
#define MAX_LOSS 0.5
#define MARGIN_SCALE 0.35 /* fitted on a simulated line: the bound below is loose for a systematic sliding window */

enum { SHORT_SYMBOL = 256 };

struct redundancy redundancy_for(double loss, unsigned tries)
{
    loss = loss < MAX_LOSS ? loss : MAX_LOSS;
    /* A try fails if the request or its answer is lost. */
    double left = loss * pow(loss * (2 - loss), tries);
    if (left <= RESIDUAL)
        return (struct redundancy){0};
    return (struct redundancy){loss, MARGIN_SCALE * log(left / RESIDUAL)};
}

/* Returns how many repair frames a window of that many symbols needs. If losses and arriving repair frames are
   Poisson with means L and R, Chernoff's bound on the chance that the losses are more is exp(-(sqrt(R) - sqrt(L))^2).
   This solves that for R, with `margin` as the exponent. */
static double repairs_needed(struct redundancy redundancy, unsigned symbols)
{
    double root = sqrt(redundancy.loss * symbols) + sqrt(redundancy.margin);
    return root * root / (1 - redundancy.loss);
}

struct redundancy redundancy_max(struct redundancy a, struct redundancy b)
{
    return repairs_needed(a, REPAIR_SPAN) > repairs_needed(b, REPAIR_SPAN) ? a : b;
}

static bool is_long(const struct entry *entry)
{
    return symbol_bytes(entry->symbol) > SHORT_SYMBOL;
}

/* Returns how many symbols of the class are in the window: the newest REPAIR_SPAN, as far as they are held. */
static unsigned members(const struct size_class *class, const struct history *history)
{
    uint32_t held = history_count(history);
    return (unsigned)__builtin_popcountll(held < REPAIR_SPAN ? class->recent & ~(UINT64_MAX << held) : class->recent);
}

/* A symbol leaves the window after REPAIR_SPAN numbers or after `recovery_ns`. The repair frames that it needs are
   spread over both, so they come every `stride` numbers on a fast stream, and every `spacing_ns` on a slow one and
   in a pause. */
static double stride(const struct schedule *schedule, unsigned symbols)
{
    return REPAIR_SPAN / repairs_needed(schedule->redundancy, symbols);
}

static int64_t spacing_ns(const struct schedule *schedule, unsigned symbols)
{
    return 1 + (int64_t)((double)schedule->recovery_ns / repairs_needed(schedule->redundancy, symbols));
}

void schedule_note(struct schedule *schedule, const struct history *history, int64_t now_ns)
{
    const struct entry *newest = history_at(history, history->next - 1);
    for (int index = 0; newest && index < 2; index++) {
        struct size_class *class = &schedule->classes[index];
        class->recent = class->recent << 1 | (is_long(newest) == index);
        unsigned symbols = schedule->redundancy.loss ? members(class, history) : 0;
        class->lag = symbols ? fmin(class->lag + 1, history_count(history)) : 0;
        if (!symbols)
            class->last_ns = now_ns;
        else if (symbols == 1 && class->recent & 1)
            class->last_ns = now_ns - spacing_ns(schedule, 1) / 2;
    }
}

static int64_t class_due_ns(const struct schedule *schedule, int index, const struct history *history)
{
    const struct size_class *class = &schedule->classes[index];
    unsigned symbols = schedule->redundancy.loss ? members(class, history) : 0;
    if (!symbols)
        return NEVER;
    return class->last_ns + (class->lag >= stride(schedule, symbols) ? 0 : spacing_ns(schedule, symbols));
}

int64_t schedule_due_ns(const struct schedule *schedule, const struct history *history)
{
    return earlier(class_due_ns(schedule, 0, history), class_due_ns(schedule, 1, history));
}

struct selection schedule_take(struct schedule *schedule, const struct history *history, int64_t allowed_ns,
                               int64_t now_ns)
{
    int index = class_due_ns(schedule, 1, history) < class_due_ns(schedule, 0, history);
    struct size_class *class = &schedule->classes[index];
    unsigned symbols = members(class, history);
    double step = stride(schedule, symbols);
    /* A frame that has waited for tokens pushes the later ones back, which adds up to whole frames. */
    int64_t spacing = spacing_ns(schedule, symbols);
    class->late += (double)later(allowed_ns - class->last_ns - spacing, 0) / (double)spacing;
    /* It gets the window of the time when it was due, so that a burst of source frames is covered evenly. */
    class->lag = fmax(class->lag - step, 0);
    class->last_ns = now_ns;
    uint32_t end = history->next - (uint32_t)class->lag;
    const struct entry *last = history_at(history, end - 1);
    if (!last || (class->lag >= step && now_ns - last->since_ns > schedule->recovery_ns / 3))
        return (struct selection){.skipped = 1};
    struct selection selection = {end - (uint32_t)earlier(end - history->first, REPAIR_SPAN), 0, (unsigned)class->late};
    class->late -= selection.skipped;
    for (uint32_t i = 0; selection.first + i != end; i++)
        selection.mask |= (uint64_t)(is_long(history_at(history, selection.first + i)) == index) << i;
    return selection;
}

#include "arrivals.h"

#include "context.h"

#define STALL_NS (500 * MILLISECOND)

enum {
    OPENING_FRAMES = 64,
    RECENT_FRAMES = 512,
    LONGEST_BURST = 16, /* a longer gap is an outage, and says no more about the frames to come */
};

static bool run_has(const struct run *run, uint32_t sequence)
{
    int32_t ahead = sequence_after(sequence, run->next);
    return run->started && ahead < MAX_GAP && ahead >= -(int32_t)run->length;
}

/* Returns the number from which a new run counts frames as lost. */
static uint32_t run_start(const struct segment_frame *frame)
{
    if (frame->sequence % OPENING_MULTIPLE < OPENING_FRAMES)
        return frame->sequence - frame->sequence % OPENING_MULTIPLE;
    return frame->sequence - (frame->kind == SEGMENT_REPAIR && !frame->mask);
}

/* Returns whether only old numbers have come for so long that the run's highest one cannot be the sender's. */
static bool has_stalled(struct arrivals *arrivals, const struct segment_frame *frame, int64_t now_ns)
{
    int32_t ahead = sequence_after(frame->sequence, arrivals->run.next);
    if (frame->kind != SEGMENT_SOURCE && ahead <= 0)
        return false;
    if (!arrivals->stalled)
        arrivals->stalled_ns = now_ns;
    arrivals->stalled = ahead < 0;
    return arrivals->stalled && now_ns - arrivals->stalled_ns > STALL_NS;
}

bool arrivals_follow(struct arrivals *arrivals, const struct segment_frame *frame, int64_t now_ns)
{
    bool current = run_has(&arrivals->run, frame->sequence);
    if (current && !has_stalled(arrivals, frame, now_ns))
        return false;
    struct run left = arrivals->run;
    if (!current && run_has(&arrivals->previous, frame->sequence))
        arrivals->run = arrivals->previous;
    else /* It has some numbers before its start, for frames that were overtaken. */
        arrivals->run = (struct run){.started = true, .next = run_start(frame), .length = MAX_GAP / 2};
    arrivals->previous = left;
    arrivals->stalled = false;
    return true;
}

static void count_sent(struct arrivals *arrivals, uint32_t lost, bool received)
{
    arrivals->sent += lost + received;
    arrivals->received += received;
    double burst = lost < LONGEST_BURST ? lost : LONGEST_BURST;
    double kept = 1 - (burst + received) / RECENT_FRAMES;
    arrivals->recent_sent = arrivals->recent_sent * kept + burst + received;
    /* Without the cut, a clean segment would end up computing with denormal numbers, which are slow. */
    arrivals->recent_lost = (arrivals->recent_lost > 1e-3 ? arrivals->recent_lost * kept : 0) + burst;
}

static void count_overtaken(struct arrivals *arrivals)
{
    arrivals->received += arrivals->received < arrivals->sent;
    arrivals->recent_lost = arrivals->recent_lost > 1 ? arrivals->recent_lost - 1 : 0;
}

static void advance(struct run *run, uint32_t steps)
{
    run->length = run->length + steps < MEMORY ? run->length + steps : MEMORY;
    for (; steps--; run->next++) {
        run->known[run->next % MEMORY / 64] &= ~(UINT64_C(1) << run->next % 64);
        run->arrived[run->next % MEMORY / 64] &= ~(UINT64_C(1) << run->next % 64);
    }
}

static bool count_repair(struct arrivals *arrivals, uint32_t number)
{
    struct run *run = &arrivals->run;
    int32_t ahead = sequence_after(number, run->next_repair);
    if (!run->has_repairs || ahead >= MAX_GAP || ahead < -MAX_GAP) {
        run->has_repairs = true;
        run->recent_repairs = UINT64_MAX;
        ahead = 0;
    }
    if (ahead >= 0) {
        count_sent(arrivals, (uint32_t)ahead, true);
        run->recent_repairs = (ahead < 63 ? run->recent_repairs << (ahead + 1) : 0) | 1;
        run->next_repair = number + 1;
        return true;
    }
    if (ahead < -64) /* It is too late to tell whether it is a copy, and a copy does no harm. */
        return true;
    uint64_t bit = UINT64_C(1) << (-ahead - 1);
    if (run->recent_repairs & bit)
        return false;
    run->recent_repairs |= bit;
    count_overtaken(arrivals);
    return true;
}

bool arrivals_count(struct arrivals *arrivals, const struct segment_frame *frame)
{
    bool source = frame->kind == SEGMENT_SOURCE;
    int32_t ahead = sequence_after(frame->sequence, arrivals->run.next);
    if (ahead >= 0) {
        advance(&arrivals->run, (uint32_t)ahead + source);
        count_sent(arrivals, (uint32_t)ahead, source);
    }
    if (!source)
        return count_repair(arrivals, frame->number);
    uint64_t *arrived = &arrivals->run.arrived[frame->sequence % MEMORY / 64];
    uint64_t bit = UINT64_C(1) << frame->sequence % 64;
    if (ahead < 0 && !(*arrived & bit))
        count_overtaken(arrivals);
    *arrived |= bit;
    return !arrivals_known(arrivals, frame->sequence);
}

uint64_t arrivals_lost(struct arrivals *arrivals)
{
    if (arrivals->sent - arrivals->received > arrivals->most_lost)
        arrivals->most_lost = arrivals->sent - arrivals->received;
    return arrivals->most_lost;
}

double arrivals_loss(const struct arrivals *arrivals)
{
    /* The added frames keep one early loss from looking like a high rate. */
    return arrivals->recent_lost / (arrivals->recent_sent + LONGEST_BURST);
}

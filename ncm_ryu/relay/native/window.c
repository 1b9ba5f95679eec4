#include "window.h"

#include <string.h>

enum {
    MIN_WINDOW = 256,
    MAX_STEP = 64,        /* a generation further ahead than this is a jump */
    JUMPS_TO_CONFIRM = 3, /* a jump is believed once this many earlier ones lie close to it */
    FARTHEST = 3 << 29,   /* the longest jump after a silence; well below 2^31, where ahead turns into behind */
};

#define BURST_ROOM_NS (40 * MILLISECOND)
#define RESUME_AFTER_NS (1000 * MILLISECOND)

uint32_t window_size(int64_t hold_ns, double unit_mbps)
{
    double frames = (double)(hold_ns + BURST_ROOM_NS) * unit_mbps / 8000 / MIN_FRAME;
    /* Time-shared trees together bring more generations than one unit flow does. */
    double size = 4 * frames;
    return size < MIN_WINDOW ? MIN_WINDOW : size > MAX_WINDOW ? MAX_WINDOW : (uint32_t)size;
}

/* Makes the generation's epoch current. The old one goes to the front of `retired`, and entry `vacated` is dropped. */
static void switch_epoch(struct epochs *epochs, const struct generation *generation, unsigned vacated)
{
    memmove(epochs->retired + 1, epochs->retired, vacated * sizeof *epochs->retired);
    epochs->retired[0] = epochs->current;
    epochs->current = (struct epoch){generation->epoch, generation->number};
}

/* Judges a frame that is not of the current epoch. `silent` says that no frame has been accepted for a long time. */
static enum epoch_verdict admit_other_epoch(struct epochs *epochs, const struct generation *generation, bool silent)
{
    for (unsigned i = 0; i < epochs->retired_count; i++) {
        if (epochs->retired[i].id != generation->epoch)
            continue;
        /* A retired epoch must be able to return, or one stray frame would lock out the live one for good. */
        if (!silent || generations_after(generation->number, epochs->retired[i].newest) <= 0)
            return EPOCH_DROP;
        switch_epoch(epochs, generation, i);
        return EPOCH_RESUMED;
    }
    if (epochs->started && epochs->retired_count < RETIRED_EPOCHS)
        epochs->retired_count++;
    switch_epoch(epochs, generation, RETIRED_EPOCHS - 1);
    epochs->started = true;
    return EPOCH_NEW;
}

static bool within(uint32_t a, uint32_t b, uint32_t distance)
{
    return a - b <= distance || b - a <= distance;
}

static bool after_confirmed(const struct sequence *sequence, uint32_t number)
{
    return !sequence->has_confirmed || generations_after(number, sequence->confirmed) > 0;
}

/* Moves the confirmed number forward, and forgets the jumps that it has passed. */
static void confirm(struct sequence *sequence, uint32_t number)
{
    sequence->has_confirmed = true;
    sequence->confirmed = number;
    unsigned kept = 0;
    for (unsigned i = 0; i < sequence->jump_count; i++) {
        struct jump jump = sequence->jumps[i];
        /* A blocked jump is remembered for as long as a window could still hold its generation. */
        if (generations_after(number, jump.number) < (jump.blocked ? MAX_WINDOW : 0))
            sequence->jumps[kept++] = jump;
    }
    sequence->jump_count = kept;
}

/* Records a jump. If the list is full, the oldest is removed, and counts as confirmed unless it was blocked. */
static void add_jump(struct sequence *sequence, struct jump jump)
{
    if (sequence->jump_count == MAX_JUMPS) {
        struct jump oldest = sequence->jumps[0];
        memmove(sequence->jumps, sequence->jumps + 1, --sequence->jump_count * sizeof jump);
        if (!oldest.blocked && after_confirmed(sequence, oldest.number))
            confirm(sequence, oldest.number);
    }
    sequence->jumps[sequence->jump_count++] = jump;
}

/* Judges a generation number of the current epoch, in such a way that a damaged one cannot lock out the true ones.
   `silent` says that no frame has been accepted for a long time, and `stalled` that `newest` has not advanced. */
static enum epoch_verdict admit_number(struct sequence *sequence, uint32_t number, uint32_t newest, bool silent,
                                       bool stalled)
{
    unsigned nearby_jumps = 0;
    for (const struct jump *jump = sequence->jumps; jump < sequence->jumps + sequence->jump_count; jump++) {
        if (jump->number == number)
            return jump->blocked ? EPOCH_DROP : EPOCH_CURRENT;
        nearby_jumps += within(number, jump->number, MAX_STEP);
    }
    if (!after_confirmed(sequence, number))
        return sequence->confirmed - number < MAX_WINDOW ? EPOCH_CURRENT : EPOCH_DROP;

    bool step = sequence->has_confirmed && number - sequence->confirmed <= MAX_STEP;
    if (!step && nearby_jumps < JUMPS_TO_CONFIRM) {
        /* A lone, very long jump is dropped. If the stream has really lost that much, one more hardly matters. */
        bool blocked = !nearby_jumps && !within(number, newest, silent ? FARTHEST : MAX_WINDOW);
        add_jump(sequence, (struct jump){number, blocked});
        return blocked ? EPOCH_DROP : EPOCH_CURRENT;
    }
    confirm(sequence, number);
    if (!stalled || generations_after(number, newest) >= -MAX_STEP)
        return EPOCH_CURRENT;
    /* The old numbers go on while nothing follows the newest, so the jump to it was false. Go back. */
    for (unsigned i = 0; i < sequence->jump_count; i++)
        sequence->jumps[i].blocked = true;
    return EPOCH_RESUMED;
}

enum epoch_verdict epochs_admit(struct epochs *epochs, const struct generation *generation, int64_t now_ns,
                                int64_t hold_ns)
{
    uint32_t number = generation->number;
    int64_t long_ago_ns = now_ns - RESUME_AFTER_NS - hold_ns;
    bool silent = epochs->last_frame_ns < long_ago_ns;
    enum epoch_verdict verdict;
    if (epochs->started && generation->epoch == epochs->current.id) {
        bool stalled = epochs->newest_ns < long_ago_ns;
        verdict = admit_number(&epochs->sequence, number, epochs->current.newest, silent, stalled);
    } else {
        verdict = admit_other_epoch(epochs, generation, silent);
        if (verdict == EPOCH_NEW) /* Its first number may be damaged too, so it starts as a jump. */
            epochs->sequence = (struct sequence){.jump_count = 1, .jumps = {{number, false}}};
        else if (verdict == EPOCH_RESUMED)
            epochs->sequence = (struct sequence){.has_confirmed = true, .confirmed = number};
    }
    if (verdict == EPOCH_DROP)
        return verdict;
    epochs->last_frame_ns = now_ns;
    if (verdict != EPOCH_CURRENT || generations_after(number, epochs->current.newest) > 0) {
        epochs->current.newest = number;
        epochs->newest_ns = now_ns;
    }
    return verdict;
}

#include "recover.h"

#include <string.h>

#include "arrivals.h"
#include "bucket.h"
#include "history.h"
#include "solver.h"

/* Symbols are kept this much longer than the sender keeps them, as a repair frame may be slower than they were. */
#define JITTER_NS (20 * MILLISECOND)

struct recover {
    struct recover_recipe recipe;
    struct history history; /* its `next` is that of the current run */
    struct solver solver;
    uint64_t repaired;
    int64_t feedback_due_ns, feedback_sent_ns, bucket_full_ns;
    bool report_due; /* feedback is due even if it has no request */
    unsigned unreported_frames;
    struct arrivals arrivals;
};

struct recover *recover_new(const struct recover_recipe *recipe)
{
    struct recover *recover = calloc(1, sizeof *recover);
    if (!recover || !history_init(&recover->history, 0)) {
        free(recover);
        return NULL;
    }
    recover->recipe = *recipe;
    recover->feedback_due_ns = NEVER;
    recover->feedback_sent_ns = -REPORT_NS;
    return recover;
}

void recover_free(struct recover *recover)
{
    history_free(&recover->history);
    solver_free(&recover->solver);
    free(recover);
}

bool recover_serves(const struct recover *recover, struct address address)
{
    return same_address(recover->recipe.address, address);
}

void recover_configure(struct recover *recover, const struct recover_recipe *recipe)
{
    if (recipe->feedback_mbps > recover->recipe.feedback_mbps)
        recover->bucket_full_ns = earlier(recover->bucket_full_ns, recover->feedback_sent_ns + BURST_NS);
    recover->recipe = *recipe;
}

/* Passes on the coded frame in a symbol that has HEADROOM, and leaves the symbol as it was. */
static void pass_on(uint8_t *symbol, struct address address, struct sink onward, const struct context *context)
{
    uint16_t length = get16(symbol);
    onward.emit(onward.self, 0, symbol_unwrap(symbol, address), ETHERNET_BYTES + length, context->counters);
    put16(symbol, length);
}

void recover_unwrap(const struct segment_frame *frame, struct sink onward, const struct context *context)
{
    uint8_t buffer[HEADROOM + MAX_SYMBOL];
    pass_on(memcpy(buffer + HEADROOM, frame->body, frame->body_bytes), frame->address, onward, context);
}

/* Keeps and passes on the symbol of a source frame, whether that has arrived or was rebuilt. */
static void learn(struct recover *recover, const struct segment_frame *source, struct sink onward,
                  const struct context *context)
{
    arrivals_learn(&recover->arrivals, source->sequence);
    solver_substitute(&recover->solver, source->sequence, source->body);
    struct entry *entry = history_at(&recover->history, source->sequence);
    if (entry && history_reserve(&recover->history, entry)) {
        pass_on(memcpy(entry->symbol, source->body, source->body_bytes), source->address, onward, context);
    } else {
        context->counters[OUT_OF_MEMORY] += entry != NULL;
        recover_unwrap(source, onward, context);
    }
}

static void learn_solved(struct recover *recover, struct sink onward, const struct context *context)
{
    for (struct equation *solved; (solved = solver_take_solved(&recover->solver));) {
        size_t size = symbol_bytes(solved->bytes);
        if (size > LENGTH_BYTES && size <= solved->size) {
            struct segment_frame source = {SEGMENT_SOURCE, recover->recipe.address, solved->first,
                                           .body = solved->bytes, .body_bytes = size};
            learn(recover, &source, onward, context);
            recover->repaired++;
            context->counters[FRAMES_REPAIRED]++;
        } else {
            context->counters[INCONSISTENT]++;
        }
        pool_give(&recover->solver.pool, solved);
    }
}

/* Returns the bits of the repair frame's mask whose symbols are missing, or 0 if one is no longer held. */
static uint64_t unknowns(const struct recover *recover, const struct segment_frame *repair)
{
    uint64_t missing = 0;
    for (uint64_t mask = repair->mask; mask; mask &= mask - 1) {
        uint32_t sequence = repair->sequence - repair->back + (uint32_t)__builtin_ctzll(mask);
        const struct entry *entry = history_at(&recover->history, sequence);
        if (!entry || (!entry->symbol && arrivals_known(&recover->arrivals, sequence)))
            return 0;
        if (!entry->symbol)
            missing |= mask & -mask;
    }
    return missing;
}

static void add_equation(struct recover *recover, const struct segment_frame *repair, const struct context *context)
{
    uint64_t missing = unknowns(recover, repair);
    struct equation *equation = missing ? solver_blank(&recover->solver) : NULL;
    if (!equation) {
        context->counters[missing ? OUT_OF_MEMORY : SURPLUS_REPAIRS]++;
        return;
    }
    equation->first = repair->sequence - repair->back;
    memset(equation->factors, 0, REPAIR_SPAN);
    for (; missing; missing &= missing - 1) {
        unsigned index = (unsigned)__builtin_ctzll(missing);
        equation->factors[index] = repair_coefficient(repair, index);
    }
    memcpy(equation->bytes, repair->body, repair->body_bytes);
    equation->size = history_combine(&recover->history, repair, equation->bytes, repair->body_bytes);
    context->counters[SURPLUS_REPAIRS] += !solver_add(&recover->solver, equation);
}

/* Brings the history up to the run's newest number, and forgets what the sender can no longer repair. */
static void slide(struct recover *recover, int64_t now_ns)
{
    struct history *history = &recover->history;
    while (history_older(history, now_ns - recover->recipe.recovery_ns - JITTER_NS))
        history_drop(history);
    while (history->next != recover->arrivals.run.next)
        history_push(history, now_ns);
    solver_keep(&recover->solver, history->first, history_count(history));
}

void recover_feed(struct recover *recover, const struct segment_frame *frame, struct sink onward,
                  const struct context *context)
{
    if (arrivals_follow(&recover->arrivals, frame, context->now_ns)) {
        history_restart(&recover->history, recover->arrivals.run.next);
        solver_keep(&recover->solver, 0, 0);
    }
    bool gap = sequence_after(frame->sequence, recover->history.next) > 0;
    bool fresh = arrivals_count(&recover->arrivals, frame);
    slide(recover, context->now_ns);
    if (!fresh) {
        context->counters[frame->kind == SEGMENT_SOURCE ? SURPLUS_FRAMES : SURPLUS_REPAIRS]++;
        return;
    }
    bool probe = frame->kind == SEGMENT_REPAIR && !frame->mask;
    if (frame->kind == SEGMENT_SOURCE)
        learn(recover, frame, onward, context);
    else if (!probe)
        add_equation(recover, frame, context);
    learn_solved(recover, onward, context);

    recover->report_due |= probe || (++recover->unreported_frames >= REPORT_FRAMES &&
                                     context->now_ns - recover->feedback_sent_ns >= REPORT_NS);
    if (gap || recover->report_due)
        recover->feedback_due_ns = earlier(recover->feedback_due_ns, context->now_ns);
}

/* Writes at most `room` requests for the missing symbols that can still come in time, newest first, and returns how
   many. A pivot is left out, as the others will solve it. Sets `needed` to how far back it may need symbols. */
static unsigned write_requests(const struct recover *recover, uint8_t *out, unsigned room, uint16_t *needed,
                               int64_t now_ns)
{
    const struct history *history = &recover->history;
    int64_t oldest_ns = now_ns - recover->recipe.recovery_ns + recover->recipe.round_trip_ns / 2;
    unsigned count = 0;
    for (uint32_t back = 1, named = 0; back <= history_count(history);) {
        unsigned known = arrivals_known_before(&recover->arrivals, history->next - back + 1);
        if (known) {
            back += known;
            continue;
        }
        if (history_at(history, history->next - back)->since_ns < oldest_ns)
            break;
        *needed = (uint16_t)back;
        if (solver_covers(&recover->solver, history->next - back)) {
            back++;
            continue;
        }
        if (count && back - named < REQUEST_SPAN) {
            put16(out - 2, (uint16_t)(get16(out - 2) | 1 << (back - named - 1)));
        } else if (count < room) {
            put32(out, (named = back) << 16);
            out += REQUEST_BYTES;
            count++;
        } else {
            *needed = (uint16_t)history_count(history);
            break;
        }
        back++;
    }
    return count;
}

/* Returns how many requests fit in one burst of feedback, or in the shortest Ethernet frame. */
static unsigned request_room(const struct recover_recipe *recipe)
{
    double bytes = recipe->feedback_mbps * BURST_NS / 8000;
    double room = ((bytes > MIN_FRAME ? bytes : MIN_FRAME) - FEEDBACK_OVERHEAD) / REQUEST_BYTES;
    return room < MAX_REQUESTS ? (unsigned)room : MAX_REQUESTS;
}

void recover_tick(struct recover *recover, const struct context *context)
{
    if (recover_deadline(recover) > context->now_ns)
        return;
    const struct recover_recipe *recipe = &recover->recipe;
    uint8_t out[FEEDBACK_OVERHEAD + MAX_REQUESTS * REQUEST_BYTES];
    uint16_t needed = 0;
    unsigned count = write_requests(recover, out + FEEDBACK_OVERHEAD, request_room(recipe), &needed, context->now_ns);
    /* Requests are repeated before their answer is due, in case they were lost. The sender can tell a repetition. */
    int64_t repeat_ns = later(recipe->round_trip_ns * 3 / 5, earlier(recipe->recovery_ns / 16, 20 * MILLISECOND));
    recover->feedback_due_ns = count ? context->now_ns + repeat_ns + 1 : NEVER;
    if (!count && !recover->report_due)
        return;

    const struct run *run = &recover->arrivals.run;
    size_t body_bytes = count * REQUEST_BYTES;
    segment_begin(out, &(struct segment_frame){SEGMENT_FEEDBACK, recipe->address, run->next, run->next_repair, needed,
                                               .peer = (uint8_t)recipe->peer,
                                               .loss = arrivals_loss(&recover->arrivals), .body_bytes = body_bytes});
    emit(context, recipe->link, out, FEEDBACK_OVERHEAD + body_bytes);
    bucket_charge(&recover->bucket_full_ns, FEEDBACK_OVERHEAD + body_bytes, recipe->feedback_mbps, context->now_ns);
    context->counters[FEEDBACK_FRAMES]++;
    recover->feedback_sent_ns = context->now_ns;
    recover->report_due = false;
    recover->unreported_frames = 0;
}

int64_t recover_deadline(const struct recover *recover)
{
    if (recover->recipe.peer < 0)
        return NEVER;
    /* On a fast stream, one frame of feedback gathers the gaps of a short while. */
    int64_t gathered_ns = recover->feedback_sent_ns + earlier(recover->recipe.recovery_ns / 64, 2 * MILLISECOND);
    return later(recover->feedback_due_ns, later(gathered_ns, recover->bucket_full_ns - BURST_NS));
}

struct segment_counts recover_counts(struct recover *recover)
{
    return (struct segment_counts){recover->recipe.address, recover->arrivals.sent, arrivals_lost(&recover->arrivals),
                                   recover->repaired};
}

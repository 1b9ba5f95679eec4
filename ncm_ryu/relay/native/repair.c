#include "repair.h"

#include <string.h>

#include "bucket.h"
#include "history.h"
#include "peers.h"
#include "redundancy.h"

#define LEAST_BURST_NS (BURST_NS / 5) /* of the bucket, which repair frames may always use */
#define REVIEW_NS (10 * MILLISECOND)
#define REPORTED_LOSS_MARGIN 1.2 /* a peer's estimate comes from few frames */

/* While no peer reports a loss, a probe takes one credit. Credits come with time and with the bytes sent. */
#define CLEAN_LOSS 2e-4
#define MAX_CREDITS 64.0
#define CREDIT_NS (2000 * MILLISECOND)
#define CREDIT_BYTES 32000
#define LONG_FRAME 600 /* a probe after each frame of this size would cost little */

struct repair {
    struct repair_recipe recipe;
    struct history history; /* the symbols that are worth repairing */
    uint32_t next_number;
    int64_t bucket_full_ns, source_cost_ns;
    int64_t source_full_ns, source_burst_ns; /* a bucket for source frames alone, and the most that it lacked lately */
    int64_t source_ns, mean_gap_ns, sent_ns, reviewed_ns; /* the last source frame, and the last of any kind */

    /* Requests wait only for symbols in [asked_first, asked_end). */
    uint32_t asked_first, asked_end;
    int64_t answer_ns;

    struct schedule schedule;

    bool lossy, unconfirmed, probed; /* probed: the last frame sent was a probe */
    double credits;
    size_t source_bytes;    /* of the last source frame */
    uint64_t probe_prompts; /* `peers.prompts` after the oldest probe that some peer has not answered */
    int64_t overdue_ns;     /* when that answer is overdue, or NEVER */
    struct peers peers;
};

struct repair *repair_new(const struct repair_recipe *recipe)
{
    struct repair *repair = calloc(1, sizeof *repair);
    if (!repair || !history_init(&repair->history, recipe->first_sequence)) {
        free(repair);
        return NULL;
    }
    repair->recipe = *recipe;
    repair->answer_ns = repair->overdue_ns = NEVER;
    repair->source_burst_ns = BURST_NS;
    repair->credits = MAX_CREDITS;
    return repair;
}

void repair_free(struct repair *repair)
{
    history_free(&repair->history);
    free(repair);
}

bool repair_serves(const struct repair *repair, struct address address)
{
    return same_address(repair->recipe.address, address);
}

bool repair_forwards(const struct repair *repair, struct address address)
{
    return repair->recipe.forwards == address.stream && repair->recipe.address.version == address.version;
}

void repair_configure(struct repair *repair, const struct repair_recipe *recipe)
{
    if (recipe->mbps > repair->recipe.mbps) /* One frame can empty a slow bucket for seconds. */
        repair->bucket_full_ns = earlier(repair->bucket_full_ns, repair->sent_ns + BURST_NS);
    repair->recipe = *recipe;
    repair->schedule.recovery_ns = recipe->recovery_ns;
    peers_configure(&repair->peers, recipe->peers, recipe->peer_count);
    repair->unconfirmed &= recipe->peer_count > 0;
    repair->reviewed_ns = -REVIEW_NS;
}

/* Returns how long an answer to a probe, or to a request, may take. */
static int64_t try_ns(const struct repair_recipe *recipe)
{
    return recipe->round_trip_ns * 5 / 4 + MILLISECOND / 2;
}

/* Returns the time that may go by before a loss is acted on. */
static int64_t slack_ns(const struct repair_recipe *recipe)
{
    return earlier(recipe->recovery_ns / 8, 50 * MILLISECOND);
}

static unsigned tries(const struct repair_recipe *recipe)
{
    return (unsigned)((recipe->recovery_ns - slack_ns(recipe)) / try_ns(recipe));
}

/* Chooses the redundancy: enough for the relays that send no feedback, and for what requests cannot mend in time. */
static void review(struct repair *repair, int64_t now_ns)
{
    const struct repair_recipe *recipe = &repair->recipe;
    struct peers_summary peers = peers_review(&repair->peers, recipe->round_trip_ns, now_ns);
    struct redundancy given = redundancy_for(recipe->loss, 0);
    struct redundancy heard = redundancy_for(peers.loss * REPORTED_LOSS_MARGIN, peers.some_silent ? 0 : tries(recipe));
    repair->schedule.redundancy = redundancy_max(given, heard);
    repair->lossy = peers.loss > CLEAN_LOSS;
    if (peers.some_silent)
        repair->overdue_ns = NEVER;
    repair->reviewed_ns = now_ns;
}

static bool is_wanted(const struct demand *demand)
{
    return demand->peers[0] | demand->peers[1] | demand->peers[2] | demand->peers[3];
}

static void expire(struct repair *repair, const struct context *context)
{
    struct history *history = &repair->history;
    while (history_older(history, context->now_ns - repair->recipe.recovery_ns)) {
        context->counters[REPAIRS_OVER_RATE] += is_wanted(&history_at(history, history->first)->demand);
        history_drop(history);
    }
}

/* Sends the repair frame that combines the symbols `first + i` for each bit i of the mask. */
static void send_repair(struct repair *repair, uint32_t first, uint64_t mask, const struct context *context)
{
    uint32_t next = repair->history.next;
    struct segment_frame frame = {SEGMENT_REPAIR,           repair->recipe.address, next, repair->next_number++,
                                  (uint16_t)(next - first), .mask = mask};
    uint8_t out[MAX_FRAME];
    segment_begin(out, &frame);
    size_t size = REPAIR_OVERHEAD + history_combine(&repair->history, &frame, out + REPAIR_OVERHEAD, 0);
    emit(context, repair->recipe.link, out, size);
    bucket_charge(&repair->bucket_full_ns, size, repair->recipe.mbps, context->now_ns);
    context->counters[mask ? REPAIR_FRAMES : PROBE_FRAMES]++;
    repair->sent_ns = context->now_ns;
    repair->probed = !mask;
}

/* Moves `asked_first` to the oldest symbol that a peer waits for. Returns false, with no answer due, if none does. */
static bool find_wanted(struct repair *repair)
{
    if (sequence_after(repair->history.first, repair->asked_first) > 0)
        repair->asked_first = repair->history.first;
    for (; sequence_after(repair->asked_end, repair->asked_first) > 0; repair->asked_first++)
        if (is_wanted(&history_at(&repair->history, repair->asked_first)->demand))
            return true;
    repair->answer_ns = NEVER;
    return false;
}

/* Sends one repair frame with each peer's oldest wanted symbol, as far as they lie within one span. */
static void answer(struct repair *repair, const struct context *context)
{
    if (!find_wanted(repair))
        return;
    uint64_t mask = 0, served[MAX_PEERS / 64] = {0};
    unsigned unserved = repair->peers.count ? repair->peers.count : 1;
    for (uint32_t i = 0; unserved && i < REPAIR_SPAN && repair->asked_first + i != repair->asked_end; i++) {
        struct demand *demand = &history_at(&repair->history, repair->asked_first + i)->demand;
        for (unsigned word = 0; word < MAX_PEERS / 64; word++) {
            uint64_t peers = demand->peers[word] & ~served[word];
            if (!peers)
                continue;
            served[word] |= peers;
            demand->peers[word] &= ~peers;
            demand->answered = true;
            demand->sequence = repair->history.next;
            demand->number = repair->next_number;
            mask |= UINT64_C(1) << i;
            unserved -= (unsigned)earlier(unserved, __builtin_popcountll(peers));
        }
    }
    send_repair(repair, repair->asked_first, mask, context);
    find_wanted(repair);
}

/* Returns the time from which the bucket allows a repair frame. Source frames never wait, so it keeps back the tokens
   that their recent bursts took. */
static int64_t tokens_ns(const struct repair *repair)
{
    int64_t least_ns = later(LEAST_BURST_NS, repair->source_cost_ns);
    return repair->bucket_full_ns - later(least_ns, BURST_NS - repair->source_burst_ns);
}

static void send_unasked(struct repair *repair, const struct context *context)
{
    struct selection selection = schedule_take(&repair->schedule, &repair->history, tokens_ns(repair), context->now_ns);
    if (selection.mask)
        send_repair(repair, selection.first, selection.mask, context);
    context->counters[REPAIRS_OVER_RATE] += selection.skipped;
}

/* A peer notices a loss by the next frame. If none follows soon, a probe takes its place. Once the answer to a probe
   is overdue, the segment may be in a burst of losses, and probes come faster to find its end. */
static int64_t probe_due_ns(const struct repair *repair)
{
    const struct repair_recipe *recipe = &repair->recipe;
    if (!repair->unconfirmed || !history_count(&repair->history) || (!repair->lossy && repair->credits < 1))
        return NEVER;
    int64_t wait_ns = slack_ns(recipe) + 1, next_frame_ns = repair->mean_gap_ns * 3 / 2;
    if (repair->probed)
        wait_ns = later(wait_ns, try_ns(recipe));
    else if (next_frame_ns <= recipe->recovery_ns / (repair->source_bytes < LONG_FRAME ? 3 : 6))
        wait_ns = later(wait_ns, next_frame_ns);
    int64_t hurried_ns = repair->sent_ns + later(slack_ns(recipe), try_ns(recipe)) / 4;
    return earlier(repair->sent_ns + wait_ns, later(hurried_ns, repair->overdue_ns));
}

static void send_probe(struct repair *repair, const struct context *context)
{
    repair->credits -= !repair->lossy;
    repair->peers.prompts += REPORT_FRAMES / 2;
    if (repair->overdue_ns == NEVER) {
        repair->probe_prompts = repair->peers.prompts;
        repair->overdue_ns = context->now_ns + try_ns(&repair->recipe);
    }
    send_repair(repair, repair->history.next, 0, context);
}

void repair_tick(struct repair *repair, const struct context *context)
{
    int64_t now_ns = context->now_ns;
    expire(repair, context);
    while (tokens_ns(repair) <= now_ns) {
        if (repair->answer_ns <= now_ns)
            answer(repair, context);
        else if (schedule_due_ns(&repair->schedule, &repair->history) <= now_ns)
            send_unasked(repair, context);
        else if (probe_due_ns(repair) <= now_ns)
            send_probe(repair, context);
        else
            break;
    }
}

int64_t repair_deadline(const struct repair *repair)
{
    int64_t unasked_ns = earlier(schedule_due_ns(&repair->schedule, &repair->history), probe_due_ns(repair));
    return later(tokens_ns(repair), earlier(repair->answer_ns, unasked_ns));
}

/* Updates the timers of repair frames and probes for a source frame that has just joined the history. */
static void note_source(struct repair *repair, size_t size, int64_t now_ns)
{
    if (now_ns - repair->reviewed_ns >= REVIEW_NS)
        review(repair, now_ns);
    schedule_note(&repair->schedule, &repair->history, now_ns);

    int64_t gap_ns = later(now_ns - repair->source_ns, 0);
    repair->mean_gap_ns += (earlier(gap_ns, repair->recipe.recovery_ns) - repair->mean_gap_ns) / 8;
    double credits = repair->credits + (double)gap_ns * (1.0 / CREDIT_NS) + (double)size * (1.0 / CREDIT_BYTES);
    repair->credits = credits < MAX_CREDITS ? credits : MAX_CREDITS;
    repair->source_ns = repair->sent_ns = now_ns;
    repair->source_cost_ns = bucket_charge(&repair->bucket_full_ns, size, repair->recipe.mbps, now_ns);
    /* A burst is forgotten frame by frame, and not in a pause, after which the next one is likely. */
    int64_t lacks_ns = repair->source_full_ns - now_ns;
    repair->source_burst_ns = lacks_ns > 0 ? later(repair->source_burst_ns, earlier(lacks_ns, BURST_NS))
                                           : later(repair->source_burst_ns - repair->source_cost_ns / 2, 0);
    bucket_charge(&repair->source_full_ns, size, repair->recipe.mbps, now_ns);
    repair->source_bytes = size;
    repair->peers.prompts++;
    repair->unconfirmed = repair->peers.count;
    repair->probed = false;
}

void repair_send(struct repair *repair, const uint8_t *frame, size_t size, const struct context *context)
{
    size_t length = size - ETHERNET_BYTES;
    if (LENGTH_BYTES + length > MAX_SYMBOL) {
        context->counters[SEND_ERRORS]++;
        return;
    }
    struct history *history = &repair->history;
    expire(repair, context);
    uint8_t spare[HEADROOM + MAX_SYMBOL];
    uint8_t *symbol = history_reserve(history, history_push(history, context->now_ns));
    if (!symbol) { /* The frame is sent all the same, but no repair frame may combine it. */
        context->counters[OUT_OF_MEMORY]++;
        history_restart(history, history->next);
        symbol = spare + HEADROOM;
    }
    put16(symbol, (uint16_t)length);
    memcpy(symbol + LENGTH_BYTES, frame + ETHERNET_BYTES, length);
    uint8_t *out = symbol - SOURCE_OVERHEAD;
    segment_begin(out, &(struct segment_frame){SEGMENT_SOURCE, repair->recipe.address, .sequence = history->next - 1});
    emit(context, repair->recipe.link, out, SOURCE_OVERHEAD + LENGTH_BYTES + length);
    note_source(repair, SOURCE_OVERHEAD + LENGTH_BYTES + length, context->now_ns);
}

/* Notes that the feedback's peer wants a symbol, unless an answer may still be on its way. That answer has arrived
   or is lost once the peer has heard of it or of a later frame, so no timer has to guess the round trip. */
static void note_request(struct repair *repair, const struct segment_frame *feedback, uint32_t sequence, int64_t now_ns)
{
    struct entry *entry = history_at(&repair->history, sequence);
    if (!entry)
        return;
    struct demand *demand = &entry->demand;
    if (demand->answered && sequence_after(feedback->sequence, demand->sequence) <= 0 &&
        sequence_after(feedback->number, demand->number) <= 0)
        return;
    demand->peers[feedback->peer / 64] |= UINT64_C(1) << feedback->peer % 64;
    if (repair->answer_ns == NEVER) {
        /* With time to spare, wait for other peers' requests, which the same frame can answer. */
        bool gather = repair->peers.count > 1 && tries(&repair->recipe) >= 4;
        repair->answer_ns = now_ns + (gather ? slack_ns(&repair->recipe) : 0);
        repair->asked_first = repair->asked_end = sequence;
    }
    if (sequence_after(repair->asked_first, sequence) > 0)
        repair->asked_first = sequence;
    if (sequence_after(sequence, repair->asked_end) >= 0)
        repair->asked_end = sequence + 1;
}

bool repair_hear(struct repair *repair, const struct segment_frame *feedback, const struct context *context)
{
    if (!peers_hear(&repair->peers, feedback))
        return false;
    expire(repair, context);
    for (const uint8_t *at = feedback->body; at < feedback->body + feedback->body_bytes; at += REQUEST_BYTES)
        for (uint32_t bits = (uint32_t)get16(at + 2) << 1 | 1; bits; bits &= bits - 1)
            note_request(repair, feedback, feedback->sequence - get16(at) - (uint32_t)__builtin_ctz(bits),
                         context->now_ns);
    /* Buffers that are freed early are reused while they are still in the processor's cache. */
    struct history *history = &repair->history;
    if (!repair->schedule.redundancy.loss)
        for (uint32_t left = peers_confirmed(&repair->peers, history->first, history_count(history)); left; left--)
            history_drop(history);
    repair->lossy |= feedback->loss > CLEAN_LOSS;
    if (peers_heard_since(&repair->peers, repair->probe_prompts))
        repair->overdue_ns = NEVER;
    repair->unconfirmed = !peers_satisfied(&repair->peers, repair->history.next);
    return true;
}

#include "mixer.h"

#include <string.h>
#include <sys/queue.h>

#include "gf256.h"
#include "lag.h"
#include "pool.h"
#include "progress.h"
#include "window.h"

/* How far early parts may run ahead of the link. Past that they wait, and so more is added up in each frame. */
#define EARLY_BURST_NS (25 * MILLISECOND)

enum { MISSES_UNTIL_ABSENT = 3, ALL_PARTS = 0xFF };

TAILQ_HEAD(slots, slot);

/* A generation that waits for feeders. */
struct slot {
    TAILQ_ENTRY(slot) by_age, by_number, by_deferral, by_urgency;
    struct slots *urgency; /* the list in which it waits to send an early part, if any */
    bool deferred; /* it lacks at most absent feeders, and waits for room on the link */
    struct generation generation;
    uint64_t received;         /* a bit for each input whose whole mix has arrived */
    uint64_t heard;            /* a bit for each input of which any part has */
    uint8_t parts[MAX_INPUTS]; /* for each input, a bit for each part that has come or does not exist */
    uint8_t parts_sent;
    uint8_t vector[MAX_RATE]; /* like `mix`, it leaves out what early parts have carried */
    size_t filled; /* bytes of the mix that are in use; the rest counts as zeros */
    uint8_t mix[MAX_PACKET];
};

/* Remembers a generation after its slot is released, so that it is sent only once and a late frame can be timed. */
struct record {
    bool used;
    uint32_t epoch, number;
    int64_t first_ns;
    struct slot *slot;
};

/* Tracks whether an input is alive. After MISSES_UNTIL_ABSENT timeouts it is absent, and is not waited for. */
struct feeder {
    unsigned misses;
    int64_t in_time_ns; /* when one of its frames last arrived within the timeout */
    struct lag lag;
};

struct mixer {
    struct mix_recipe recipe;
    uint32_t window, waiting;
    uint64_t absent; /* a bit for each input that is not waited for */
    struct feeder feeders[MAX_INPUTS];
    struct epochs epochs;
    struct progress progress; /* follows no feeder unless they are in order */
    struct pool pool;
    struct slots slots, numbered, deferred;
    struct slots unsent, continued; /* those that may send their first early part, and those that have a further one */
    bool has_sent;   /* in this epoch */
    uint32_t last_sent;
    int64_t free_ns; /* when the link will have carried all that occupy_link was told of */
    struct record records[MAX_WINDOW];
};

struct mixer *mixer_new(const struct mix_recipe *recipe)
{
    struct mixer *mixer = calloc(1, sizeof *mixer);
    if (!mixer)
        return NULL;
    mixer->pool.block_bytes = sizeof(struct slot);
    TAILQ_INIT(&mixer->slots);
    TAILQ_INIT(&mixer->numbered);
    TAILQ_INIT(&mixer->deferred);
    TAILQ_INIT(&mixer->unsent);
    TAILQ_INIT(&mixer->continued);
    mixer_configure(mixer, recipe);
    return mixer;
}

/* Moves the slot to the end of a list of those with an early part to send, or with NULL out of any. */
static void set_urgency(struct slot *slot, struct slots *list)
{
    if (slot->urgency)
        TAILQ_REMOVE(slot->urgency, slot, by_urgency);
    if (list)
        TAILQ_INSERT_TAIL(list, slot, by_urgency);
    slot->urgency = list;
}

static void release(struct mixer *mixer, struct slot *slot)
{
    set_urgency(slot, NULL);
    mixer->records[slot->generation.number % MAX_WINDOW].slot = NULL;
    mixer->waiting--;
    TAILQ_REMOVE(&mixer->slots, slot, by_age);
    TAILQ_REMOVE(&mixer->numbered, slot, by_number);
    if (slot->deferred)
        TAILQ_REMOVE(&mixer->deferred, slot, by_deferral);
    pool_give(&mixer->pool, slot);
}

void mixer_free(struct mixer *mixer)
{
    while (mixer->waiting)
        release(mixer, TAILQ_FIRST(&mixer->slots));
    pool_free(&mixer->pool);
    free(mixer);
}

bool mixer_serves(const struct mixer *mixer, const struct mix_recipe *recipe)
{
    const struct mix_recipe *own = &mixer->recipe;
    if (own->output.version != recipe->output.version || own->output.stream != recipe->output.stream ||
        own->input_count != recipe->input_count)
        return false;
    for (unsigned i = 0; i < own->input_count; i++)
        if (own->inputs[i].stream != recipe->inputs[i].stream ||
            own->inputs[i].coefficient != recipe->inputs[i].coefficient)
            return false;
    return true;
}

void mixer_configure(struct mixer *mixer, const struct mix_recipe *recipe)
{
    mixer->recipe = *recipe;
    mixer->window = window_size(recipe->hold_ns, recipe->unit_mbps);
    uint32_t keys[MAX_INPUTS];
    for (unsigned i = 0; i < recipe->input_count; i++)
        keys[i] = stream_key(recipe->output.version, recipe->inputs[i].stream);
    progress_follow(&mixer->progress, keys, recipe->in_order ? recipe->input_count : 0);
}

static uint64_t bit(unsigned input)
{
    return UINT64_C(1) << input;
}

static uint64_t all_inputs(const struct mixer *mixer)
{
    return UINT64_MAX >> (64 - mixer->recipe.input_count);
}

static int64_t first_ns(const struct mixer *mixer, const struct slot *slot)
{
    return mixer->records[slot->generation.number % MAX_WINDOW].first_ns;
}

/* Writes the slot's mix plus `term` to `sum`, which may be the slot's own buffer. */
static void add_to_mix(const struct slot *slot, struct gf_term term, uint8_t *sum, size_t size)
{
    gf_dot(sum, size, (struct gf_term[]){{slot->mix, slot->filled, 1}, term}, 2);
}

/* Accounts for the time that a frame takes on the output link.

   When a feeder becomes absent, the generations that waited for it time out while new ones are ready at once.
   Sending both would double the link's load for the length of the timeout, so new ones use only spare capacity. */
static void occupy_link(struct mixer *mixer, size_t frame_bytes, int64_t now_ns)
{
    int64_t cost_ns = (int64_t)((double)frame_bytes * 8000 / mixer->recipe.unit_mbps);
    int64_t free_ns = (mixer->free_ns > now_ns ? mixer->free_ns : now_ns) + cost_ns;
    mixer->free_ns = free_ns < now_ns + mixer->recipe.hold_ns ? free_ns : now_ns + mixer->recipe.hold_ns;
}

/* Returns the time from which the output link has room for another generation. */
static int64_t link_ready_ns(const struct mixer *mixer)
{
    return mixer->free_ns - BURST_NS;
}

/* Sends the slot's mix plus the term `last`. Adding the last term here saves a copy. */
static void send_part(struct mixer *mixer, const struct slot *slot, struct gf_term last, bool early,
                      const struct context *context)
{
    uint8_t out[MAX_FRAME];
    size_t size = mix_bytes(&slot->generation, slot->vector);
    add_to_mix(slot, last, frame_begin(out, mixer->recipe.output, &slot->generation, slot->vector), size);
    if (early || slot->parts_sent)
        frame_set_part(out, slot->parts_sent, early);
    emit(context, 0, out, frame_overhead(&slot->generation) + size);
    if (mixer->absent || slot->deferred || mixer->recipe.early_ns)
        occupy_link(mixer, frame_overhead(&slot->generation) + size, context->now_ns);
}

/* Sends what the slot holds as an early part, and goes on with an empty mix. */
static void send_early(struct mixer *mixer, struct slot *slot, const struct context *context)
{
    send_part(mixer, slot, (struct gf_term){0}, true, context);
    context->counters[EARLY_PARTS]++;
    slot->parts_sent++;
    memset(slot->vector, 0, sizeof slot->vector);
    slot->filled = 0;
    set_urgency(slot, NULL);
}

/* Sends the slot's last part, which is mostly its only one, with the term `last`. Then it releases the slot. */
static void send_with(struct mixer *mixer, struct slot *slot, struct gf_term last, const struct context *context)
{
    send_part(mixer, slot, last, false, context);
    mixer->has_sent = true;
    mixer->last_sent = slot->generation.number;
    context->counters[MIXED]++;
    context->counters[PARTIAL_MIXES] += slot->received != all_inputs(mixer);
    release(mixer, slot);
}

/* Sends the slot as it is. A mixer that keeps order first sends all that have lower numbers. */
static void send_slot(struct mixer *mixer, struct slot *slot, const struct context *context)
{
    while (mixer->recipe.in_order && TAILQ_FIRST(&mixer->numbered) != slot)
        send_with(mixer, TAILQ_FIRST(&mixer->numbered), (struct gf_term){0}, context);
    send_with(mixer, slot, (struct gf_term){0}, context);
}

/* Adds the slot to `numbered`. That list is sorted only in a mixer that keeps order, where the search is short. */
static void insert_by_number(struct mixer *mixer, struct slot *slot)
{
    struct slot *before = TAILQ_LAST(&mixer->numbered, slots);
    while (mixer->recipe.in_order && before &&
           generations_after(before->generation.number, slot->generation.number) > 0)
        before = TAILQ_PREV(before, slots, by_number);
    if (before)
        TAILQ_INSERT_AFTER(&mixer->numbered, before, slot, by_number);
    else
        TAILQ_INSERT_HEAD(&mixer->numbered, slot, by_number);
}

/* Starts a slot for a new generation, first sending older ones if room is short. Returns false when out of memory. */
static bool open_slot(struct mixer *mixer, struct record *record, const struct generation *generation,
                      const struct context *context)
{
    if (record->slot)
        send_slot(mixer, record->slot, context);
    while (mixer->waiting >= mixer->window)
        send_slot(mixer, TAILQ_FIRST(&mixer->slots), context);
    struct slot *slot = pool_take(&mixer->pool);
    if (!slot)
        return false;
    slot->generation = *generation;
    slot->received = slot->heard = 0;
    memset(slot->parts, 0, mixer->recipe.input_count);
    slot->parts_sent = 0;
    slot->urgency = NULL;
    slot->deferred = false;
    memset(slot->vector, 0, sizeof slot->vector);
    slot->filled = 0;
    TAILQ_INSERT_TAIL(&mixer->slots, slot, by_age);
    insert_by_number(mixer, slot);
    mixer->waiting++;
    *record = (struct record){true, generation->epoch, generation->number, context->now_ns, slot};
    return true;
}

/* Returns the generation's record, which is created if it is new. If the frame must be dropped, counts that and
   returns NULL. */
static struct record *find_record(struct mixer *mixer, const struct generation *generation,
                                  const struct context *context)
{
    enum epoch_verdict verdict = epochs_admit(&mixer->epochs, generation, context->now_ns, mixer->recipe.hold_ns);
    if (verdict == EPOCH_DROP || mixer->epochs.current.newest - generation->number >= MAX_WINDOW) {
        context->counters[SURPLUS_FRAMES]++;
        return NULL;
    }
    while (verdict != EPOCH_CURRENT && mixer->waiting)
        send_slot(mixer, TAILQ_FIRST(&mixer->slots), context);
    if (verdict != EPOCH_CURRENT) {
        progress_reset(&mixer->progress);
        mixer->has_sent = false;
    }

    struct record *record = &mixer->records[generation->number % MAX_WINDOW];
    bool known = record->used && record->epoch == generation->epoch && record->number == generation->number;
    if (known || open_slot(mixer, record, generation, context))
        return record;
    context->counters[OUT_OF_MEMORY]++;
    return NULL;
}

/* Returns the lowest generation that a mixer which keeps order may still have to send. */
static uint32_t awaited(const struct mixer *mixer)
{
    const struct slot *lowest = TAILQ_FIRST(&mixer->numbered);
    if (!lowest)
        return mixer->epochs.current.newest + 1;
    uint32_t number = lowest->generation.number;
    /* The generations in between may be on swapped frames, unless other lanes have a share of them. */
    bool skips = mixer->has_sent && !lowest->generation.lane && generations_after(number, mixer->last_sent) > 1;
    return skips ? mixer->last_sent + 1 : number;
}

/* Returns whether no generation before the slot's waits or can still come. */
static bool has_turn(const struct mixer *mixer, const struct slot *slot)
{
    uint32_t number = slot->generation.number;
    return slot == TAILQ_FIRST(&mixer->numbered) &&
           (awaited(mixer) == number || progress_settled(&mixer->progress, number - 1));
}

/* Notes which part of its feeder's mix a frame is. Parts may come in any order, and the last says how many exist. */
static void note_part(struct mixer *mixer, struct slot *slot, unsigned input, const struct frame *frame, int64_t now_ns)
{
    if (!frame->part && !(slot->heard & bit(input)))
        lag_add(&mixer->feeders[input].lag, now_ns - first_ns(mixer, slot));
    slot->heard |= bit(input);
    slot->parts[input] |= (uint8_t)((frame->early ? 1 : ALL_PARTS) << frame->part);
    if (slot->parts[input] == ALL_PARTS)
        slot->received |= bit(input);
}

/* Lists a slot that has just taken a frame and cannot leave, so that it may send an early part. The first one leaves
   even if it is empty, which tells the next mixer not to wait. */
static void offer_early(struct mixer *mixer, struct slot *slot)
{
    const struct generation *generation = &slot->generation;
    if (!mixer->recipe.early_ns || slot->urgency || !is_packed(generation) || generation->lane)
        return;
    if (!slot->parts_sent)
        set_urgency(slot, &mixer->unsent);
    else if (slot->parts_sent < LAST_PART && mix_bytes(generation, slot->vector))
        set_urgency(slot, &mixer->continued);
}

/* Adds a feeder's frame to its generation, and then sends the mix, defers it or keeps waiting. */
static void add_frame(struct mixer *mixer, unsigned input, const struct frame *frame, const struct context *context)
{
    struct record *record = find_record(mixer, &frame->generation, context);
    if (!record)
        return;
    progress_note(&mixer->progress, frame, context->now_ns, mixer->recipe.hold_ns);
    /* A frame within the timeout shows that its feeder is alive, even if the generation was already sent.
       Otherwise an absent feeder on a slower path could never be waited for again. */
    if (context->now_ns - record->first_ns <= mixer->recipe.hold_ns) {
        mixer->feeders[input].misses = 0;
        mixer->feeders[input].in_time_ns = context->now_ns;
        mixer->absent &= ~bit(input);
    }

    struct slot *slot = record->slot;
    if (!slot || slot->parts[input] >> frame->part & 1) {
        context->counters[SURPLUS_FRAMES]++;
        return;
    }
    if (!generation_same_shape(&slot->generation, &frame->generation)) {
        context->counters[INCONSISTENT]++;
        return;
    }
    uint8_t coefficient = mixer->recipe.inputs[input].coefficient;
    gf_add_scaled(slot->vector, frame->vector, coefficient, frame->generation.rate);
    struct gf_term term = {frame->mix, frame->mix_bytes, coefficient};
    note_part(mixer, slot, input, frame, context->now_ns);
    bool complete = slot->received == all_inputs(mixer);
    bool ready = (slot->received | mixer->absent) == all_inputs(mixer);
    bool may_leave = complete || (ready && link_ready_ns(mixer) <= context->now_ns);
    /* Even a complete mix queues behind the deferred ones, or a feeder's return would double the link's load. */
    bool is_next = mixer->recipe.in_order ? has_turn(mixer, slot) && !slot->deferred : TAILQ_EMPTY(&mixer->deferred);
    if (may_leave && is_next) {
        send_with(mixer, slot, term, context);
        return;
    }
    if (ready && !slot->deferred) {
        slot->deferred = true;
        TAILQ_INSERT_TAIL(&mixer->deferred, slot, by_deferral);
    }
    size_t filled = term.size > slot->filled ? term.size : slot->filled;
    add_to_mix(slot, term, slot->mix, filled);
    slot->filled = filled;
    offer_early(mixer, slot);
}

bool mixer_feed(struct mixer *mixer, const struct frame *frame, const struct context *context)
{
    if (frame->address.version != mixer->recipe.output.version)
        return false;
    for (unsigned input = 0; input < mixer->recipe.input_count; input++) {
        if (mixer->recipe.inputs[input].stream == frame->address.stream) {
            add_frame(mixer, input, frame, context);
            progress_watch(&mixer->progress, awaited(mixer), context->now_ns, mixer->recipe.hold_ns);
            return true;
        }
    }
    return false;
}

/* Counts a miss for each feeder that a timed-out generation lacks. A feeder that has sent anything in time since
   the generation began is excused: it lost a frame, but is alive. */
static void count_misses(struct mixer *mixer, const struct slot *slot)
{
    for (unsigned input = 0; input < mixer->recipe.input_count; input++) {
        struct feeder *feeder = &mixer->feeders[input];
        if ((slot->received | mixer->absent) & bit(input) || feeder->in_time_ns > first_ns(mixer, slot))
            continue;
        if (++feeder->misses >= MISSES_UNTIL_ABSENT)
            mixer->absent |= bit(input);
    }
}

/* Returns the time at which the oldest waiting generation times out, or NEVER. */
static int64_t timeout_ns(const struct mixer *mixer)
{
    return mixer->waiting ? first_ns(mixer, TAILQ_FIRST(&mixer->slots)) + mixer->recipe.hold_ns : NEVER;
}

/* Returns the generation that leaves as soon as the link has room, or NULL if there is none. */
static struct slot *next_to_leave(const struct mixer *mixer)
{
    if (!mixer->recipe.in_order)
        return TAILQ_FIRST(&mixer->deferred);
    struct slot *lowest = TAILQ_FIRST(&mixer->numbered);
    if (!lowest || !has_turn(mixer, lowest))
        return NULL;
    return lowest->deferred || progress_settled(&mixer->progress, lowest->generation.number) ? lowest : NULL;
}

/* Returns when the slot's first early part is due: once the feeders that it lacks are late.

   If a feeder has sent an early part itself, a mixer before this one has waited already, and the waits must not add
   up. A slot that lacks no feeder but waits for its turn leaves at the pace of those before it. */
static int64_t early_due_ns(const struct mixer *mixer, const struct slot *slot)
{
    uint64_t missing = all_inputs(mixer) & ~(slot->heard | mixer->absent);
    bool has_waited = slot->heard != slot->received;
    uint64_t awaited = missing || has_waited ? missing : all_inputs(mixer);
    int64_t lag_ns = 0;
    for (unsigned input = 0; input < mixer->recipe.input_count; input++)
        if (awaited & bit(input) && mixer->feeders[input].lag.ns > lag_ns)
            lag_ns = mixer->feeders[input].lag.ns;
    return first_ns(mixer, slot) + lag_ns + (has_waited ? 0 : mixer->recipe.early_ns);
}

/* Returns the slot whose early part is next, or NULL. */
static struct slot *next_early(const struct mixer *mixer)
{
    return TAILQ_EMPTY(&mixer->continued) ? TAILQ_FIRST(&mixer->unsent) : TAILQ_FIRST(&mixer->continued);
}

/* Returns the time at which the next early part may leave, or NEVER. */
static int64_t early_ready_ns(const struct mixer *mixer)
{
    const struct slot *slot = next_early(mixer);
    if (!slot)
        return NEVER;
    int64_t due_ns = slot->parts_sent ? 0 : early_due_ns(mixer, slot), room_ns = mixer->free_ns - EARLY_BURST_NS;
    return due_ns > room_ns ? due_ns : room_ns;
}

/* Generations that already wait keep their deadlines, in case an absent feeder has only stalled. */
void mixer_tick(struct mixer *mixer, const struct context *context)
{
    while (mixer_deadline(mixer) <= context->now_ns) {
        progress_settle(&mixer->progress, context->now_ns);
        if (timeout_ns(mixer) <= context->now_ns) {
            count_misses(mixer, TAILQ_FIRST(&mixer->slots));
            send_slot(mixer, TAILQ_FIRST(&mixer->slots), context);
        } else if (next_to_leave(mixer) && link_ready_ns(mixer) <= context->now_ns) {
            send_slot(mixer, next_to_leave(mixer), context);
        } else if (early_ready_ns(mixer) <= context->now_ns) {
            send_early(mixer, next_early(mixer), context);
        }
        progress_watch(&mixer->progress, awaited(mixer), context->now_ns, mixer->recipe.hold_ns);
    }
}

int64_t mixer_deadline(const struct mixer *mixer)
{
    int64_t deadline_ns = progress_deadline(&mixer->progress);
    if (timeout_ns(mixer) < deadline_ns)
        deadline_ns = timeout_ns(mixer);
    if (early_ready_ns(mixer) < deadline_ns)
        deadline_ns = early_ready_ns(mixer);
    return next_to_leave(mixer) && link_ready_ns(mixer) < deadline_ns ? link_ready_ns(mixer) : deadline_ns;
}

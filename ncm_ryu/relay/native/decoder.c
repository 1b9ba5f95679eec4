#include "decoder.h"

#include <sys/queue.h>

#include "matrix.h"
#include "unpacker.h"
#include "window.h"

enum {
    MAX_ROWS = 32768,
    /* An epoch starts at generation 0. If the first one seen is below this, the decoder waits for the earlier
       ones, which may be on a slower path. */
    OPENING_GENERATIONS = 64,
};

/* A generation that is being decoded. */
struct slot {
    TAILQ_ENTRY(slot) by_age;
    int64_t first_ns;
    bool begun;      /* the unpacker has been told of it */
    unsigned cursor; /* the symbols before it are delivered or given up */
    struct matrix matrix;
};

struct decoder {
    struct decode_recipe recipe;
    uint32_t window, rows;
    uint32_t next; /* every slot is of a generation in [next, next + MAX_WINDOW) */
    bool joining;  /* true until a generation of this epoch is finished; gaps before that are not losses */
    struct epochs epochs;
    struct progress progress;
    struct unpacker unpacker;
    struct decoder *inherited; /* a list, linked by this field; see decoder_inherit */
    struct pool slot_pool, row_pool;
    TAILQ_HEAD(, slot) by_age;
    struct slot *slots[MAX_WINDOW];
};

struct decoder *decoder_new(const struct decode_recipe *recipe)
{
    struct decoder *decoder = calloc(1, sizeof *decoder);
    if (!decoder)
        return NULL;
    decoder->slot_pool.block_bytes = sizeof(struct slot);
    decoder->row_pool.block_bytes = sizeof(struct row);
    TAILQ_INIT(&decoder->by_age);
    decoder_configure(decoder, recipe);
    return decoder;
}

static void release(struct decoder *decoder, struct slot *slot)
{
    decoder->slots[slot->matrix.generation.number % MAX_WINDOW] = NULL;
    decoder->rows -= slot->matrix.rank;
    matrix_release(&slot->matrix, &decoder->row_pool);
    TAILQ_REMOVE(&decoder->by_age, slot, by_age);
    pool_give(&decoder->slot_pool, slot);
}

void decoder_free(struct decoder *decoder)
{
    if (decoder->inherited)
        decoder_free(decoder->inherited);
    while (!TAILQ_EMPTY(&decoder->by_age))
        release(decoder, TAILQ_FIRST(&decoder->by_age));
    pool_free(&decoder->slot_pool);
    pool_free(&decoder->row_pool);
    free(decoder);
}

bool decoder_serves(const struct decoder *decoder, const struct channel *channel)
{
    return same_channel(&decoder->recipe.channel, channel);
}

void decoder_configure(struct decoder *decoder, const struct decode_recipe *recipe)
{
    decoder->recipe = *recipe;
    decoder->window = window_size(recipe->hold_ns, recipe->unit_mbps);
    progress_follow(&decoder->progress, recipe->inputs, recipe->input_count);
}

/* Solves the symbol at the slot's cursor, and delivers the packets that end in it. */
static void deliver(struct decoder *decoder, const struct slot *slot, const struct context *context)
{
    enum { ALIGNMENT = 64 }; /* This also leaves the unpacker room for an Ethernet header. */
    _Alignas(ALIGNMENT) uint8_t out[ALIGNMENT + MAX_PACKET];
    matrix_solve(&slot->matrix, slot->cursor, out + ALIGNMENT);
    size_t length = slot->matrix.generation.lengths[slot->cursor];
    unpacker_feed(&decoder->unpacker, out + ALIGNMENT, length, &decoder->recipe.channel, context);
}

/* Delivers the packets of generation `next`, whose slot this is. It stops at the first unsolved symbol, unless
   `past_gaps` says to give those up. Returns true if the generation is finished. */
static bool deliver_slot(struct decoder *decoder, struct slot *slot, bool past_gaps, const struct context *context)
{
    const struct generation *generation = &slot->matrix.generation;
    if (!slot->begun)
        unpacker_begin(&decoder->unpacker, generation, context->counters);
    slot->begun = true;
    for (; slot->cursor < generation->rate; slot->cursor++) {
        if (!generation->lengths[slot->cursor])
            continue;
        if (matrix_solved(&slot->matrix, slot->cursor))
            deliver(decoder, slot, context);
        else if (past_gaps)
            unpacker_lose_symbol(&decoder->unpacker, context->counters);
        else
            return false;
    }
    release(decoder, slot);
    decoder->next++;
    decoder->joining = false;
    return true;
}

/* Delivers packets in order, up to the first that is still missing. */
static void deliver_ready(struct decoder *decoder, const struct context *context)
{
    struct slot *slot;
    do
        slot = decoder->slots[decoder->next % MAX_WINDOW];
    while (slot && deliver_slot(decoder, slot, false, context));
}

/* Stops waiting for the generations before `end`: delivers what is solved, and counts the rest as lost. */
static void skip_to(struct decoder *decoder, uint32_t end, const struct context *context)
{
    while (generations_after(end, decoder->next) > 0) {
        struct slot *slot = decoder->slots[decoder->next % MAX_WINDOW];
        if (slot) {
            deliver_slot(decoder, slot, true, context);
            continue;
        }
        uint32_t unseen = TAILQ_EMPTY(&decoder->by_age) ? end - decoder->next : 1;
        decoder->next += unseen;
        if (!decoder->joining)
            unpacker_lose_generations(&decoder->unpacker, unseen, context->counters);
    }
    deliver_ready(decoder, context);
}

/* Stops waiting for the generation that has waited longest, and for all with lower numbers. */
static void skip_oldest(struct decoder *decoder, const struct context *context)
{
    skip_to(decoder, TAILQ_FIRST(&decoder->by_age)->matrix.generation.number + 1, context);
}

static void skip_all(struct decoder *decoder, const struct context *context)
{
    while (!TAILQ_EMPTY(&decoder->by_age))
        skip_oldest(decoder, context);
}

bool decoder_inherit(struct decoder *heir, struct decoder *old)
{
    if (!decoder_serves(heir, &old->recipe.channel))
        return false;
    while (heir->inherited)
        heir = heir->inherited;
    heir->inherited = old;
    return true;
}

/* Delivers what is solved in the inherited decoders, and frees them. */
static void drain_inherited(struct decoder *decoder, const struct context *context)
{
    struct decoder *old = decoder->inherited;
    if (!old)
        return;
    drain_inherited(old, context);
    skip_all(old, context);
    decoder_free(old);
    decoder->inherited = NULL;
}

/* Advances the window until it includes the frame's generation. Returns false if the frame is too late to be used. */
static bool admit(struct decoder *decoder, const struct frame *frame, const struct context *context)
{
    const struct generation *generation = &frame->generation;
    uint32_t number = generation->number;
    enum epoch_verdict verdict = epochs_admit(&decoder->epochs, generation, context->now_ns, decoder->recipe.hold_ns);
    if (verdict == EPOCH_DROP)
        return false;
    if (verdict != EPOCH_CURRENT) {
        skip_all(decoder, context);
        decoder->next = verdict == EPOCH_NEW && number < OPENING_GENERATIONS ? 0 : number;
        decoder->joining = true;
        unpacker_reset(&decoder->unpacker);
        progress_reset(&decoder->progress);
    }
    progress_note(&decoder->progress, frame, context->now_ns, decoder->recipe.hold_ns);
    if (generations_after(number, decoder->next) >= (int32_t)decoder->window)
        skip_to(decoder, number - decoder->window + 1, context);
    while (decoder->rows >= MAX_ROWS)
        skip_to(decoder, decoder->next + 1, context);
    return number - decoder->next < decoder->window;
}

/* Returns the generation's slot, which is created if need be, or NULL when out of memory. */
static struct slot *find_slot(struct decoder *decoder, const struct generation *generation, int64_t now_ns)
{
    struct slot **place = &decoder->slots[generation->number % MAX_WINDOW];
    if (*place)
        return *place;
    struct slot *slot = pool_take(&decoder->slot_pool);
    if (!slot)
        return NULL;
    slot->first_ns = now_ns;
    slot->begun = false;
    slot->cursor = 0;
    matrix_init(&slot->matrix, generation);
    TAILQ_INSERT_TAIL(&decoder->by_age, slot, by_age);
    return *place = slot;
}

static void add_frame(struct decoder *decoder, const struct frame *frame, const struct context *context)
{
    if (!admit(decoder, frame, context)) {
        context->counters[SURPLUS_FRAMES]++;
        return;
    }
    struct slot *slot = find_slot(decoder, &frame->generation, context->now_ns);
    if (slot && !generation_same_shape(&slot->matrix.generation, &frame->generation)) {
        context->counters[INCONSISTENT]++;
        return;
    }
    enum matrix_result result = slot ? matrix_add(&slot->matrix, frame, &decoder->row_pool) : ROW_NO_MEMORY;
    if (result == ROW_ADDED)
        decoder->rows++;
    else
        context->counters[result == ROW_REDUNDANT ? SURPLUS_FRAMES : OUT_OF_MEMORY]++;
    deliver_ready(decoder, context);
}

void decoder_feed(struct decoder *decoder, const struct frame *frame, const struct context *context)
{
    drain_inherited(decoder, context);
    add_frame(decoder, frame, context);
    progress_watch(&decoder->progress, decoder->next, context->now_ns, decoder->recipe.hold_ns);
}

/* Returns the time at which the generation that has waited longest times out, or NEVER. */
static int64_t timeout_ns(const struct decoder *decoder)
{
    const struct slot *oldest = TAILQ_FIRST(&decoder->by_age);
    return oldest ? oldest->first_ns + decoder->recipe.hold_ns : NEVER;
}

void decoder_tick(struct decoder *decoder, const struct context *context)
{
    struct progress *progress = &decoder->progress;
    drain_inherited(decoder, context);
    while (decoder_deadline(decoder) <= context->now_ns) {
        if (timeout_ns(decoder) <= context->now_ns)
            skip_oldest(decoder, context);
        progress_settle(progress, context->now_ns);
        skip_to(decoder, decoder->next + progress_settled(progress, decoder->next), context);
        progress_watch(progress, decoder->next, context->now_ns, decoder->recipe.hold_ns);
    }
}

int64_t decoder_deadline(const struct decoder *decoder)
{
    if (decoder->inherited)
        return 0;
    int64_t passed_ns = progress_deadline(&decoder->progress);
    return passed_ns < timeout_ns(decoder) ? passed_ns : timeout_ns(decoder);
}

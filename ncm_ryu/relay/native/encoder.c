#include "encoder.h"

#include <string.h>

#include "gf256.h"
#include "packer.h"

#define PACE 0.995 /* of the lane's rate, so that a link's queue drains after a burst */
#define QUEUE_SECONDS 0.150

/* A lane's token bucket, stored as the time at which it will be full again. A generation's cost is the time that it
   takes at the lane's rate. */
struct pacer {
    int64_t full_ns;
    int64_t last_cost_ns;
    int64_t busy_ns; /* total cost so far; keeping it equal across lanes shares traffic by their rates */
};

struct encoder {
    uint32_t epoch, next_generation;
    uint16_t next_packet;
    uint8_t history[MAX_LANES]; /* for each lane, a bit for each of the last generations that it took */
    struct queue queue;
    struct pacer pacers[MAX_LANES];
    struct encode_recipe recipe;
};

static void start_epoch(struct encoder *encoder, const struct encode_recipe *recipe)
{
    encoder->epoch = recipe->epoch;
    encoder->next_generation = recipe->first_generation;
}

struct encoder *encoder_new(const struct encode_recipe *recipe)
{
    struct encoder *encoder = calloc(1, sizeof *encoder);
    if (!encoder)
        return NULL;
    start_epoch(encoder, recipe);
    encoder->recipe = *recipe;
    queue_init(&encoder->queue);
    return encoder;
}

void encoder_free(struct encoder *encoder)
{
    queue_free(&encoder->queue);
    free(encoder);
}

bool encoder_serves(const struct encoder *encoder, const struct channel *channel)
{
    return same_channel(&encoder->recipe.channel, channel);
}

/* Returns the pacer as it would be if its last generation had been sent at `mbps`, if that rate is higher. */
static struct pacer rescaled(struct pacer pacer, double own_mbps, double mbps)
{
    if (mbps > own_mbps) {
        int64_t saved_ns = (int64_t)((double)pacer.last_cost_ns * (1 - own_mbps / mbps));
        pacer.full_ns -= saved_ns;
        pacer.last_cost_ns -= saved_ns;
    }
    return pacer;
}

/* Starts each new lane with the emptiest of the old lanes' buckets, because it may use the same links and must not
   add a second burst. The buckets are rescaled first: one frame can empty a slow lane's bucket for seconds, and
   that must not stall a fast lane. */
static void carry_over_pacers(struct encoder *encoder, const struct encode_recipe *recipe)
{
    struct pacer old[MAX_LANES];
    memcpy(old, encoder->pacers, sizeof old);
    for (unsigned lane = 0; lane < recipe->lane_count; lane++) {
        struct pacer *emptiest = &encoder->pacers[lane];
        for (unsigned i = 0; i < encoder->recipe.lane_count; i++) {
            struct pacer pacer = rescaled(old[i], encoder->recipe.lanes[i].mbps, recipe->lanes[lane].mbps);
            if (!i || pacer.full_ns > emptiest->full_ns)
                *emptiest = pacer;
        }
        emptiest->busy_ns = 0;
    }
}

void encoder_configure(struct encoder *encoder, const struct encode_recipe *recipe, uint64_t *counters)
{
    bool new_session = recipe->session != encoder->recipe.session;
    if (new_session) /* Its decoders wait for overtaken frames only at the start of an epoch. */
        start_epoch(encoder, recipe);
    if (new_session || recipe->version != encoder->recipe.version || recipe->lane_count != encoder->recipe.lane_count)
        carry_over_pacers(encoder, recipe);
    if (new_session || recipe->version != encoder->recipe.version)
        memset(encoder->history, 0, sizeof encoder->history);
    /* The rest of a cut packet would be of no use to another session's decoders, and format 1 cannot carry it. */
    if (encoder->queue.count && (new_session || recipe->format != FORMAT_PACKED))
        STAILQ_FIRST(&encoder->queue.packets)->sent = 0;
    encoder->recipe = *recipe;
    double mbps = 0;
    for (unsigned lane = 0; lane < recipe->lane_count; lane++)
        mbps += recipe->lanes[lane].mbps * recipe->lanes[lane].rate;
    queue_set_limits(&encoder->queue, (size_t)(mbps * 1e6 / 8 * QUEUE_SECONDS), recipe->max_packet, counters);
}

/* Returns the most bytes that a symbol of the lane may hold. */
static size_t symbol_capacity(const struct encoder *encoder, const struct lane_recipe *lane)
{
    const struct encode_recipe *recipe = &encoder->recipe;
    struct generation generation = {.format = recipe->format, .rate = lane->rate};
    if (!is_packed(&generation))
        return MAX_PACKET;
    size_t room = ETHERNET_BYTES + recipe->mtu - frame_overhead(&generation) - recipe->recovery * RECOVERY_OVERHEAD;
    return room < MAX_PACKET ? room : MAX_PACKET;
}

/* Returns whether the queue has something for every symbol of the lane's next generation. */
static bool fills_generation(const struct encoder *encoder, const struct lane_recipe *lane)
{
    return encoder->queue.count >= lane->rate ||
           queue_unsent_bytes(&encoder->queue) >= lane->rate * symbol_capacity(encoder, lane);
}

/* Returns the time from which `lane` may send a generation. The queue must not be empty. */
static int64_t ready_ns(const struct encoder *encoder, unsigned lane)
{
    const struct pacer *pacer = &encoder->pacers[lane];
    if (encoder->recipe.lanes[lane].rate == 1)
        return pacer->full_ns - BURST_NS;
    if (fills_generation(encoder, &encoder->recipe.lanes[lane]))
        /* Allow a burst of at least one generation, or on a slow lane a partial one would delay the next full one. */
        return pacer->full_ns - (pacer->last_cost_ns > BURST_NS ? pacer->last_cost_ns : BURST_NS);
    /* A partial generation may use only tokens that would otherwise overflow. Just below the full rate, a
       generation's last packet arrives shortly after the bucket fills, so wait half a generation's time more. */
    return pacer->full_ns + pacer->last_cost_ns / 2;
}

/* Returns the least used of the lanes that may send now, or -1 if none may. */
static int choose_lane(const struct encoder *encoder, int64_t now_ns, bool just_arrived)
{
    int best = -1;
    for (unsigned lane = 0; lane < encoder->recipe.lane_count; lane++) {
        const struct pacer *pacer = &encoder->pacers[lane];
        bool ready = ready_ns(encoder, lane) <= now_ns || (just_arrived && pacer->full_ns <= now_ns);
        if (ready && (best < 0 || pacer->busy_ns < encoder->pacers[best].busy_ns))
            best = (int)lane;
    }
    return best;
}

/* Takes the tokens for one frame from the bucket. */
static void charge(struct pacer *pacer, size_t frame_bytes, double mbps, int64_t now_ns)
{
    size_t wire_bytes = frame_bytes > MIN_FRAME ? frame_bytes : MIN_FRAME;
    int64_t cost_ns = (int64_t)((double)wire_bytes * 8000 / (mbps * PACE));
    pacer->full_ns = (pacer->full_ns > now_ns ? pacer->full_ns : now_ns) + cost_ns;
    pacer->last_cost_ns = cost_ns;
    pacer->busy_ns += cost_ns;
}

/* Sends one stream's combination of a generation's symbols. */
static void send_stream(const struct encoder *encoder, const struct stream_recipe *stream,
                        const struct generation *generation, const struct symbols *symbols,
                        const struct context *context)
{
    uint8_t out[MAX_FRAME];
    struct address address = {encoder->recipe.session, encoder->recipe.version, stream->stream};
    uint8_t *mix = frame_begin(out, address, generation, stream->vector);
    size_t size = mix_bytes(generation, stream->vector);
    struct gf_term terms[MAX_RATE];
    unsigned count = 0;
    for (; count < generation->rate && generation->lengths[count]; count++)
        terms[count] = (struct gf_term){symbols->bytes[count], generation->lengths[count], stream->vector[count]};
    gf_dot(mix, size, terms, count);
    emit(context, stream->link, out, frame_overhead(generation) + size);
}

/* Records that the lane at `index` takes the next generation, and returns that generation's `lane` field. */
static uint8_t take_turn(struct encoder *encoder, unsigned index)
{
    const struct encode_recipe *recipe = &encoder->recipe;
    uint8_t history = recipe->lanes[index].stream_count == 1 ? encoder->history[index] : 0;
    for (unsigned lane = 0; lane < recipe->lane_count; lane++)
        encoder->history[lane] = (uint8_t)(encoder->history[lane] << 1 | (lane == index));
    return recipe->lane_count > 1 ? SEVERAL_LANES | history : 0;
}

/* Takes a generation from the queue, and sends it on every stream of the lane at `index`. */
static void send_generation(struct encoder *encoder, unsigned index, const struct context *context)
{
    const struct lane_recipe *lane = &encoder->recipe.lanes[index];
    struct generation generation = {
        .epoch = encoder->epoch,
        .number = encoder->next_generation++,
        .rate = lane->rate,
        .format = encoder->recipe.format,
        .lane = take_turn(encoder, index),
        .first_packet = encoder->next_packet,
    };
    struct symbols symbols;
    encoder->next_packet += (uint16_t)pack(&encoder->queue, symbol_capacity(encoder, lane), &generation, &symbols);

    for (unsigned i = 0; i < lane->stream_count; i++)
        send_stream(encoder, &encoder->recipe.streams[lane->first_stream + i], &generation, &symbols, context);
    /* Charge for the longest symbol, because a mixer downstream may combine any stream with it. */
    size_t frame_bytes = frame_overhead(&generation) + generation_longest(&generation);
    frame_bytes += encoder->recipe.recovery * RECOVERY_HEADER;
    charge(&encoder->pacers[index], frame_bytes, lane->mbps, context->now_ns);

    context->counters[GENERATIONS]++;
    context->counters[PARTIAL_GENERATIONS] += !generation.lengths[lane->rate - 1];
}

/* Sends generations while a lane is ready. `just_arrived` says that the queue holds only a new packet, which a lane
   with a full bucket sends at once, even if it takes several generations. */
static void drain(struct encoder *encoder, bool just_arrived, const struct context *context)
{
    int lane;
    while (encoder->queue.count && (lane = choose_lane(encoder, context->now_ns, just_arrived)) >= 0) {
        do
            send_generation(encoder, (unsigned)lane, context);
        while (just_arrived && encoder->queue.count);
    }
}

void encoder_feed(struct encoder *encoder, const struct ip_packet *packet, const struct context *context)
{
    bool just_arrived = !encoder->queue.count;
    queue_offer(&encoder->queue, packet, context->counters);
    drain(encoder, just_arrived, context);
}

void encoder_tick(struct encoder *encoder, const struct context *context)
{
    drain(encoder, false, context);
}

int64_t encoder_deadline(const struct encoder *encoder)
{
    int64_t earliest = NEVER;
    for (unsigned lane = 0; encoder->queue.count && lane < encoder->recipe.lane_count; lane++)
        if (ready_ns(encoder, lane) < earliest)
            earliest = ready_ns(encoder, lane);
    return earliest;
}

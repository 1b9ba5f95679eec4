#include "packer.h"

#include <string.h>

#include "bytes.h"

/* A backlog is cut to fill every symbol if whole packets would leave more than this share of the symbols unused. */
#define MAX_PADDING 0.03
/* It is also cut if the queue is a quarter full, and packets would make up less than this share of the frames. */
#define MIN_EFFICIENCY 0.92

/* One way to divide the head of the queue among a generation's symbols. */
struct layout {
    uint16_t lengths[MAX_RATE];
    size_t total, longest;
    bool empties_queue;
};

/* Returns the room that the unsent part of a packet needs in a symbol. */
static size_t room_needed(const struct packet *packet, size_t sent)
{
    return packet->size - sent + (sent ? REST_BYTES : 0);
}

/* Fills the symbols in turn, each up to `limit` bytes. Only packets that need more than `cut_above` bytes are cut. */
static struct layout lay_out(const struct queue *queue, const struct generation *generation, size_t limit,
                             size_t cut_above)
{
    struct layout layout = {0};
    const struct packet *packet = STAILQ_FIRST(&queue->packets);
    size_t sent = packet->sent;
    for (unsigned slot = 0; packet && slot < generation->rate; slot++) {
        size_t length = 0;
        while (packet && length + room_needed(packet, sent) <= limit && (!length || is_packed(generation))) {
            length += room_needed(packet, sent);
            packet = STAILQ_NEXT(packet, link);
            sent = 0;
        }
        if (packet && (sent || packet->size > cut_above) && limit - length >= MIN_HEAD_BYTES) {
            sent += limit - length - (sent ? REST_BYTES : 0);
            length = limit;
        }
        layout.lengths[slot] = (uint16_t)length;
        layout.total += length;
        layout.longest = length > layout.longest ? length : layout.longest;
    }
    layout.empties_queue = !packet;
    return layout;
}

/* Returns the shortest symbol that cuts no queued packet into more pieces than `capacity` does. */
static size_t shortest_limit(const struct queue *queue, size_t capacity)
{
    size_t limit = 0, body = capacity - REST_BYTES;
    for (const struct packet *packet = STAILQ_FIRST(&queue->packets); packet; packet = STAILQ_NEXT(packet, link)) {
        size_t size = room_needed(packet, packet->sent);
        if (size > capacity) {
            size_t pieces = (size - REST_BYTES + body - 1) / body;
            size = REST_BYTES + (size - REST_BYTES + pieces - 1) / pieces;
        }
        limit = size > limit ? size : limit;
    }
    return limit;
}

/* Spreads a queue that fits one generation evenly, because a generation costs as much as its longest symbol. */
static struct layout spread(const struct queue *queue, const struct generation *generation, size_t capacity,
                            struct layout best)
{
    size_t low = shortest_limit(queue, capacity);
    for (size_t limit = low; low < best.longest; limit = (low + best.longest) / 2) {
        struct layout layout = lay_out(queue, generation, limit, capacity);
        if (layout.empties_queue)
            best = layout;
        else
            low = limit + 1;
    }
    return best;
}

/* Returns whether to cut packets that would fit a symbol. A cut packet is lost with either of its symbols, so this
   needs a backlog, and a layout of whole packets that would waste the link. */
static bool worth_cutting(const struct queue *queue, const struct generation *generation, size_t capacity,
                          const struct layout *whole)
{
    if (queue_unsent_bytes(queue) < generation->rate * capacity)
        return false;
    double mean = (double)whole->total / generation->rate, longest = (double)whole->longest;
    double frame = longest + (double)(frame_overhead(generation) + RECOVERY_HEADER);
    return mean < (1 - MAX_PADDING) * longest || (queue_quarter_full(queue) && mean < MIN_EFFICIENCY * frame);
}

static struct layout choose_layout(const struct queue *queue, const struct generation *generation, size_t capacity)
{
    struct layout whole = lay_out(queue, generation, capacity, capacity);
    if (!is_packed(generation))
        return whole;
    if (whole.empties_queue)
        return generation->rate > 1 ? spread(queue, generation, capacity, whole) : whole;
    if (queue->count == 1) /* Cut it evenly, because Ethernet would pad a tiny last piece. */
        return lay_out(queue, generation, shortest_limit(queue, capacity), 0);
    return worth_cutting(queue, generation, capacity, &whole) ? lay_out(queue, generation, capacity, 0) : whole;
}

/* Moves the head of the queue into a symbol of `length` bytes, and returns how many packets end in it. */
static unsigned fill_symbol(struct queue *queue, uint8_t *symbol, size_t length)
{
    unsigned finished = 0;
    for (size_t at = 0; at < length;) {
        struct packet *packet = STAILQ_FIRST(&queue->packets);
        size_t rest = packet->size - packet->sent;
        if (packet->sent) {
            put16(symbol, (uint16_t)rest);
            at = REST_BYTES;
        }
        size_t piece = rest < length - at ? rest : length - at;
        memcpy(symbol + at, packet->bytes + packet->sent, piece);
        at += piece;
        packet->sent += (uint16_t)piece;
        if (piece == rest) {
            queue_drop_first(queue);
            finished++;
        }
    }
    return finished;
}

unsigned pack(struct queue *queue, size_t capacity, struct generation *generation, struct symbols *symbols)
{
    struct layout layout = choose_layout(queue, generation, capacity);
    memcpy(generation->lengths, layout.lengths, sizeof layout.lengths);
    unsigned finished = 0;
    for (unsigned slot = 0; slot < generation->rate; slot++)
        finished += fill_symbol(queue, symbols->bytes[slot], layout.lengths[slot]);
    return finished;
}

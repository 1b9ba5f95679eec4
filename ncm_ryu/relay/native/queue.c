#include "queue.h"

#include <string.h>

#include "context.h"

enum {
    PACKET_CHARGE = 32,          /* about what a frame adds, so that tiny packets are not free */
    LARGEST_DATAGRAM = 76 << 10, /* 64 KiB, with the headers and charges of its fragments */
    MAX_PACKETS = 16384,
    /* Extra room beyond the limits, reserved for the remaining fragments of datagrams that were admitted. */
    SPARE_BYTES = 8 * LARGEST_DATAGRAM,
    SPARE_PACKETS = 1024,
};

void queue_init(struct queue *queue)
{
    *queue = (struct queue){.pool = {sizeof(struct packet), NULL}};
    STAILQ_INIT(&queue->packets);
}

void queue_free(struct queue *queue)
{
    while (queue->count)
        queue_drop_first(queue);
    pool_free(&queue->pool);
}

void queue_drop_first(struct queue *queue)
{
    struct packet *packet = STAILQ_FIRST(&queue->packets);
    STAILQ_REMOVE_HEAD(&queue->packets, link);
    queue->count--;
    queue->bytes -= packet->size + PACKET_CHARGE;
    pool_give(&queue->pool, packet);
}

size_t queue_unsent_bytes(const struct queue *queue)
{
    return queue->bytes - queue->count * PACKET_CHARGE - STAILQ_FIRST(&queue->packets)->sent;
}

bool queue_quarter_full(const struct queue *queue)
{
    return queue->bytes >= queue->limit_bytes / 4 || queue->count >= MAX_PACKETS / 4;
}

void queue_set_limits(struct queue *queue, size_t limit_bytes, size_t max_packet, uint64_t *counters)
{
    queue->limit_bytes = limit_bytes > 2 * LARGEST_DATAGRAM ? limit_bytes : 2 * LARGEST_DATAGRAM;
    queue->max_packet = max_packet < MAX_PACKET ? max_packet : MAX_PACKET;
    for (size_t left = queue->count; left; left--) {
        struct packet *packet = STAILQ_FIRST(&queue->packets);
        if (packet->size > queue->max_packet) {
            counters[DROPPED_OVERSIZE]++;
            queue_drop_first(queue);
        } else {
            STAILQ_REMOVE_HEAD(&queue->packets, link);
            STAILQ_INSERT_TAIL(&queue->packets, packet, link);
        }
    }
}

/* Returns the record of a fragment's datagram. It is a new one, not yet `known`, for the first fragment to arrive. */
static struct datagram *find_datagram(struct queue *queue, const struct ip_packet *fragment)
{
    for (struct datagram *datagram = queue->datagrams; datagram < queue->datagrams + TRACKED_DATAGRAMS; datagram++) {
        if (!datagram->known || datagram->id != fragment->id)
            continue;
        if (!(fragment->first && datagram->first_seen))
            return datagram;
        datagram->known = false; /* The sender has reused the id. */
    }
    struct datagram *oldest = &queue->datagrams[queue->next_datagram++ % TRACKED_DATAGRAMS];
    *oldest = (struct datagram){.id = fragment->id};
    return oldest;
}

/* Appends a copy of the packet if the limits allow, and returns whether they did. */
static bool push(struct queue *queue, const struct ip_packet *ip, bool opens_datagram, uint64_t *counters)
{
    if (ip->size > queue->max_packet) {
        counters[DROPPED_OVERSIZE]++;
        return false;
    }
    if (queue->bytes >= queue->limit_bytes + (opens_datagram ? 0 : SPARE_BYTES) ||
        queue->count >= (size_t)MAX_PACKETS + (opens_datagram ? 0 : SPARE_PACKETS)) {
        counters[DROPPED_OVER_RATE]++;
        return false;
    }
    struct packet *packet = pool_take(&queue->pool);
    if (!packet) {
        counters[OUT_OF_MEMORY]++;
        return false;
    }
    packet->size = (uint16_t)ip->size;
    packet->sent = 0;
    memcpy(packet->bytes, ip->bytes, ip->size);
    ip_complete_checksum(ip, packet->bytes);
    STAILQ_INSERT_TAIL(&queue->packets, packet, link);
    queue->count++;
    queue->bytes += packet->size + PACKET_CHARGE;
    return true;
}

void queue_offer(struct queue *queue, const struct ip_packet *ip, uint64_t *counters)
{
    struct datagram unfragmented = {0};
    struct datagram *datagram = ip->first && ip->last ? &unfragmented : find_datagram(queue, ip);
    bool opens_datagram = !datagram->known;
    counters[DATAGRAMS_IN] += opens_datagram;
    if (opens_datagram || datagram->admitted)
        datagram->admitted = push(queue, ip, opens_datagram, counters);
    datagram->known = true;
    datagram->first_seen |= ip->first;
}

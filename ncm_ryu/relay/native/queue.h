/* The encoder's input queue. It admits or drops whole datagrams, as a datagram that lacks a fragment is useless. */
#pragma once

#include <sys/queue.h>

#include "frame.h"
#include "ip.h"
#include "pool.h"

enum { TRACKED_DATAGRAMS = 32 };

struct packet {
    STAILQ_ENTRY(packet) link;
    uint16_t size;
    uint16_t sent; /* the bytes that earlier symbols hold; only the oldest packet can have any */
    uint8_t bytes[MAX_PACKET];
};

/* Remembers whether a fragmented datagram was admitted, so that its other fragments are treated alike. */
struct datagram {
    bool known, admitted, first_seen;
    uint32_t id;
};

struct queue {
    STAILQ_HEAD(, packet) packets;
    size_t count, bytes, limit_bytes, max_packet;
    struct pool pool;
    struct datagram datagrams[TRACKED_DATAGRAMS];
    unsigned next_datagram;
};

/* Starts an empty queue, which needs queue_set_limits before use. */
void queue_init(struct queue *);

/* Discards all packets, and frees their memory. */
void queue_free(struct queue *);

/* Sets the limits. Packets that are already queued stay, unless they exceed the new `max_packet`. */
void queue_set_limits(struct queue *, size_t limit_bytes, size_t max_packet, uint64_t *counters);

/* Appends a copy of the packet, or drops it and counts the reason. */
void queue_offer(struct queue *, const struct ip_packet *, uint64_t *counters);

/* Returns how many bytes of the packets are in no symbol yet. The queue must not be empty. */
size_t queue_unsent_bytes(const struct queue *);

/* Returns whether the queue has reached a quarter of either of its limits. */
bool queue_quarter_full(const struct queue *);

/* Removes the oldest packet. The queue must not be empty. */
void queue_drop_first(struct queue *);

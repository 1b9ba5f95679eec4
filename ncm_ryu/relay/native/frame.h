/* The coded frame (docs/relay.md). */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    TYPE_IPV4 = 0x0800,
    TYPE_CODED = 0x88B5,
    TYPE_CONTROL = 0x88B6,
    TYPE_LLDP = 0x88CC,
};

enum {
    MAX_RATE = 16,
    MAX_PACKET = 2000,
    ETHERNET_BYTES = 14,
    MIN_FRAME = 60,
    MAX_FRAME = ETHERNET_BYTES + 12 + 3 * MAX_RATE + MAX_PACKET,
};

struct address {
    uint16_t session;
    uint8_t version;
    uint16_t stream;
};

/* What all frames of one generation have in common. */
struct generation {
    uint32_t epoch, number;
    unsigned rate;
    uint16_t lengths[MAX_RATE];
};

struct frame {
    struct address address;
    struct generation generation;
    const uint8_t *vector, *mix;
    size_t mix_bytes;
};

/* The size of a frame with an empty mix. */
static inline size_t frame_overhead(unsigned rate)
{
    return ETHERNET_BYTES + 12 + 3 * rate;
}

/* How far generation `a` is after `b`, across the wrap; negative if before. */
static inline int32_t generations_after(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b);
}

size_t generation_longest(const struct generation *);
bool generation_same_shape(const struct generation *, const struct generation *);
size_t mix_bytes(const struct generation *, const uint8_t *vector);

/* False if malformed. `frame` points into `bytes`. */
bool frame_parse(struct frame *frame, const uint8_t *bytes, size_t size);

/* Each writes headers to `out` and returns where the payload goes. */
uint8_t *frame_begin(uint8_t *out, struct address, const struct generation *, const uint8_t *vector);
uint8_t *frame_begin_plain(uint8_t *out, uint32_t group);

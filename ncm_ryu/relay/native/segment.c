#include "segment.h"

#include <string.h>

enum { FORMAT = 2, FORWARD_PREFIX = 0x03, FEEDBACK_PREFIX = 0x0B, LOSS_SCALE = 0xFFFF };

bool is_segment_frame(const uint8_t *bytes, size_t size)
{
    const uint8_t *header = bytes + ETHERNET_BYTES;
    return size >= ETHERNET_BYTES + 2 && header[0] == FORMAT && header[1] >= SEGMENT_SOURCE &&
           header[1] <= SEGMENT_FEEDBACK;
}

static bool parse_source(struct segment_frame *frame, const uint8_t *bytes, size_t size)
{
    frame->body = bytes + SOURCE_OVERHEAD;
    frame->body_bytes = symbol_bytes(frame->body);
    return frame->body_bytes > LENGTH_BYTES && frame->body_bytes <= MAX_SYMBOL &&
           size >= SOURCE_OVERHEAD + frame->body_bytes;
}

static bool parse_repair(struct segment_frame *frame, const uint8_t *bytes, size_t size)
{
    if (size < REPAIR_OVERHEAD || size > MAX_FRAME)
        return false;
    const uint8_t *header = bytes + ETHERNET_BYTES;
    frame->number = get32(header + 6);
    frame->back = get16(header + 10);
    frame->mask = (uint64_t)get32(header + 12) << 32 | get32(header + 16);
    frame->body = bytes + REPAIR_OVERHEAD;
    frame->body_bytes = size - REPAIR_OVERHEAD;
    bool all_sent = frame->back >= REPAIR_SPAN || !(frame->mask >> frame->back);
    return all_sent && (!frame->mask || frame->body_bytes > LENGTH_BYTES);
}

static bool parse_feedback(struct segment_frame *frame, const uint8_t *bytes, size_t size)
{
    if (size < FEEDBACK_OVERHEAD)
        return false;
    const uint8_t *header = bytes + ETHERNET_BYTES;
    frame->number = get32(header + 6);
    frame->back = get16(header + 10);
    frame->loss = (double)get16(header + 12) / LOSS_SCALE;
    frame->peer = header[14];
    frame->body = bytes + FEEDBACK_OVERHEAD;
    frame->body_bytes = (size_t)header[15] * REQUEST_BYTES;
    return header[15] <= MAX_REQUESTS && size >= FEEDBACK_OVERHEAD + frame->body_bytes;
}

bool segment_parse(struct segment_frame *frame, const uint8_t *bytes, size_t size)
{
    enum segment_kind kind = bytes[ETHERNET_BYTES + 1];
    if (size < SOURCE_OVERHEAD + LENGTH_BYTES ||
        bytes[0] != (kind == SEGMENT_FEEDBACK ? FEEDBACK_PREFIX : FORWARD_PREFIX))
        return false;
    *frame = (struct segment_frame){kind, address_of(bytes), .sequence = get32(bytes + ETHERNET_BYTES + 2)};
    return kind == SEGMENT_SOURCE   ? parse_source(frame, bytes, size)
           : kind == SEGMENT_REPAIR ? parse_repair(frame, bytes, size)
                                    : parse_feedback(frame, bytes, size);
}

static void put_ethernet(uint8_t *out, uint8_t prefix, struct address address)
{
    out[0] = prefix;
    put16(out + 1, address.session);
    out[3] = address.version;
    put16(out + 4, address.stream);
    memcpy(out + 6, (uint8_t[]){0x02, 'n', 'c', 'm', 0x00, 0x02}, 6);
    put16(out + 12, TYPE_CODED);
}

void segment_begin(uint8_t *out, const struct segment_frame *frame)
{
    put_ethernet(out, frame->kind == SEGMENT_FEEDBACK ? FEEDBACK_PREFIX : FORWARD_PREFIX, frame->address);
    uint8_t *header = out + ETHERNET_BYTES;
    header[0] = FORMAT;
    header[1] = (uint8_t)frame->kind;
    put32(header + 2, frame->sequence);
    if (frame->kind == SEGMENT_SOURCE)
        return;
    put32(header + 6, frame->number);
    put16(header + 10, frame->back);
    if (frame->kind == SEGMENT_REPAIR) {
        put32(header + 12, (uint32_t)(frame->mask >> 32));
        put32(header + 16, (uint32_t)frame->mask);
    } else {
        put16(header + 12, (uint16_t)(frame->loss * LOSS_SCALE));
        header[14] = frame->peer;
        header[15] = (uint8_t)(frame->body_bytes / REQUEST_BYTES);
    }
}

uint8_t *symbol_unwrap(uint8_t *symbol, struct address address)
{
    uint8_t *frame = symbol + LENGTH_BYTES - ETHERNET_BYTES;
    put_ethernet(frame, FORWARD_PREFIX, address);
    return frame;
}

uint8_t repair_coefficient(const struct segment_frame *frame, unsigned index)
{
    if (!(frame->mask & (frame->mask - 1)))
        return 1;
    uint32_t hash = (frame->number * REPAIR_SPAN + index) * 0x9E3779B1u;
    hash = (hash ^ hash >> 15) * 0x85EBCA6Bu;
    return (uint8_t)(1 + (hash ^ hash >> 13) % 255);
}

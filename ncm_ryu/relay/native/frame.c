#include "frame.h"

#include <string.h>

#include "bytes.h"

enum { FORMAT = 1, STREAM_PREFIX = 0x03 };

static const uint8_t SENDER[6] = {0x02, 'n', 'c', 'm', 0x00, 0x02};

size_t generation_longest(const struct generation *generation)
{
    size_t longest = 0;
    for (unsigned i = 0; i < generation->rate; i++)
        if (generation->lengths[i] > longest)
            longest = generation->lengths[i];
    return longest;
}

bool generation_same_shape(const struct generation *a, const struct generation *b)
{
    return a->rate == b->rate && !memcmp(a->lengths, b->lengths, a->rate * sizeof *a->lengths);
}

size_t mix_bytes(const struct generation *generation, const uint8_t *vector)
{
    size_t longest = 0;
    for (unsigned i = 0; i < generation->rate; i++)
        if (vector[i] && generation->lengths[i] > longest)
            longest = generation->lengths[i];
    return longest;
}

bool frame_parse(struct frame *frame, const uint8_t *bytes, size_t size)
{
    if (size < frame_overhead(1) || bytes[0] != STREAM_PREFIX)
        return false;
    const uint8_t *header = bytes + ETHERNET_BYTES;
    unsigned rate = header[1];
    if (header[0] != FORMAT || rate < 1 || rate > MAX_RATE || size < frame_overhead(rate))
        return false;

    frame->address = (struct address){get16(bytes + 1), bytes[3], get16(bytes + 4)};
    frame->generation = (struct generation){get32(header + 4), get32(header + 8), rate, {0}};
    frame->vector = header + 12;
    for (unsigned i = 0; i < rate; i++) {
        uint16_t length = get16(frame->vector + rate + 2 * i);
        if (length > MAX_PACKET || (length && length < IPV4_MIN_BYTES))
            return false;
        frame->generation.lengths[i] = length;
    }
    frame->mix = bytes + frame_overhead(rate);
    frame->mix_bytes = mix_bytes(&frame->generation, frame->vector);
    return size >= frame_overhead(rate) + frame->mix_bytes;
}

uint8_t *frame_begin(uint8_t *out, struct address address, const struct generation *generation, const uint8_t *vector)
{
    out[0] = STREAM_PREFIX;
    put16(out + 1, address.session);
    out[3] = address.version;
    put16(out + 4, address.stream);
    memcpy(out + 6, SENDER, sizeof SENDER);
    put16(out + 12, TYPE_CODED);

    uint8_t *header = out + ETHERNET_BYTES;
    unsigned rate = generation->rate;
    header[0] = FORMAT;
    header[1] = (uint8_t)rate;
    put16(header + 2, 0);
    put32(header + 4, generation->epoch);
    put32(header + 8, generation->number);
    memcpy(header + 12, vector, rate);
    for (unsigned i = 0; i < rate; i++)
        put16(header + 12 + rate + 2 * i, generation->lengths[i]);
    return out + frame_overhead(rate);
}

uint8_t *frame_begin_plain(uint8_t *out, const struct channel *channel)
{
    if (channel->ip_version == 4) {
        put16(out, 0x0100);
        put32(out + 2, 0x5E000000 | (get32(channel->group) & 0x7FFFFF));
    } else {
        put16(out, 0x3333);
        memcpy(out + 2, channel->group + 12, 4);
    }
    memcpy(out + 6, SENDER, sizeof SENDER);
    put16(out + 12, plain_type(channel));
    return out + ETHERNET_BYTES;
}

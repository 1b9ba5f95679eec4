#include "frame.h"

#include <string.h>

#include "bytes.h"

enum { FORMAT_PLAIN = 1, STREAM_PREFIX = 0x03 };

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
    return a->format == b->format && a->rate == b->rate && a->first_packet == b->first_packet &&
           !memcmp(a->lengths, b->lengths, a->rate * sizeof *a->lengths);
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
    if (size < ETHERNET_BYTES + 15 || bytes[0] != STREAM_PREFIX)
        return false;
    const uint8_t *header = bytes + ETHERNET_BYTES;
    struct generation *generation = &frame->generation;
    *generation = (struct generation){.epoch = get32(header + 4), .number = get32(header + 8), .format = header[0]};
    uint8_t part = 0;
    if (header[0] == FORMAT_PLAIN) {
        generation->rate = header[1];
    } else if (header[0] == FORMAT_PACKED && header[1] == KIND_GENERATION) {
        generation->rate = header[2];
        generation->lane = header[3] & SEVERAL_LANES ? header[3] : 0;
        part = generation->lane ? 0 : header[3];
        generation->first_packet = get16(header + 12);
    }
    unsigned rate = generation->rate;
    if (rate < 1 || rate > MAX_RATE || size < frame_overhead(generation))
        return false;

    frame->address = (struct address){get16(bytes + 1), bytes[3], get16(bytes + 4)};
    frame->part = part & LAST_PART;
    frame->early = part & MORE_PARTS;
    frame->mix = bytes + frame_overhead(generation);
    frame->vector = frame->mix - 3 * rate;
    unsigned shortest = is_packed(generation) ? REST_BYTES + 1 : IPV4_MIN_BYTES;
    for (unsigned i = 0; i < rate; i++) {
        uint16_t length = get16(frame->vector + rate + 2 * i);
        if (length > MAX_PACKET || (length && length < shortest))
            return false;
        generation->lengths[i] = length;
    }
    frame->mix_bytes = mix_bytes(generation, frame->vector);
    return size >= frame_overhead(generation) + frame->mix_bytes;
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
    header[0] = generation->format;
    if (is_packed(generation)) {
        header[1] = KIND_GENERATION;
        header[2] = (uint8_t)rate;
        header[3] = generation->lane;
        put16(header + 12, generation->first_packet);
    } else {
        header[1] = (uint8_t)rate;
        put16(header + 2, 0);
    }
    put32(header + 4, generation->epoch);
    put32(header + 8, generation->number);
    uint8_t *mix = out + frame_overhead(generation), *slots = mix - 3 * rate;
    memcpy(slots, vector, rate);
    for (unsigned i = 0; i < rate; i++)
        put16(slots + rate + 2 * i, generation->lengths[i]);
    return mix;
}

void frame_set_part(uint8_t *out, uint8_t part, bool early)
{
    out[ETHERNET_BYTES + 3] = part | (early ? MORE_PARTS : 0);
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

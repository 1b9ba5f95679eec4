#include "unpacker.h"

#include <string.h>

#include "bytes.h"

enum { PACKET_NUMBERS = 1 << 16, RECENT_GENERATIONS = 1024 };

void unpacker_reset(struct unpacker *unpacker)
{
    memset(unpacker, 0, offsetof(struct unpacker, frame));
}

/* Returns how many packets before the generation are neither delivered nor counted as lost. The header tells that
   modulo 2^16. After a long outage, the recent packets for each generation tell how often it has wrapped. */
static uint64_t packets_missed(const struct unpacker *unpacker, const struct generation *generation)
{
    uint16_t missed = (uint16_t)(generation->first_packet - unpacker->next_packet);
    if (!unpacker->unseen)
        return missed;
    double likely = (double)unpacker->unseen * (double)unpacker->packets / (double)unpacker->generations;
    return missed + (likely > missed ? (uint64_t)((likely - missed) / PACKET_NUMBERS + 0.5) * PACKET_NUMBERS : 0);
}

void unpacker_begin(struct unpacker *unpacker, const struct generation *generation, uint64_t *counters)
{
    bool numbered = unpacker->packed && is_packed(generation);
    /* The packet that this generation continues may be counted as lost already. */
    bool counted = numbered && unpacker->skipping && (uint16_t)(unpacker->next_packet - 1) == generation->first_packet;
    if (!numbered) {
        /* An encoder that changes to format 1 sends a packet that it had cut again, whole. */
        unpacker->have = 0;
        counters[DATAGRAMS_LOST] += unpacker->unseen ? unpacker->unseen - 1 : 0;
    } else if (!counted) {
        uint64_t missed = packets_missed(unpacker, generation);
        counters[DATAGRAMS_LOST] += missed;
        if (missed && unpacker->exact) /* The numbers say that this generation does not follow the last. */
            unpacker->have = 0;
    }
    unpacker->next_packet = (uint16_t)(generation->first_packet + counted);
    unpacker->skipping = counted;
    unpacker->exact = true;
    unpacker->packed = is_packed(generation);
    unpacker->generations += unpacker->packed;
    if (unpacker->generations == RECENT_GENERATIONS) {
        unpacker->generations /= 2;
        unpacker->packets /= 2;
    }
    unpacker->unseen = 0;
}

/* Drops the packet under way, and waits for the next one to start. Returns false if it was doing so already. */
static bool start_skipping(struct unpacker *unpacker)
{
    bool started = !unpacker->skipping;
    unpacker->next_packet += started;
    unpacker->skipping = true;
    unpacker->have = 0;
    return started;
}

void unpacker_lose_symbol(struct unpacker *unpacker, uint64_t *counters)
{
    /* In format 2 only one packet is sure to be lost. The next generation's header tells of any others. */
    counters[DATAGRAMS_LOST] += start_skipping(unpacker) || !unpacker->packed;
    unpacker->exact = false;
}

void unpacker_lose_generations(struct unpacker *unpacker, uint32_t count, uint64_t *counters)
{
    counters[GENERATIONS_LOST] += count;
    unpacker_lose_symbol(unpacker, counters);
    if (unpacker->packed)
        unpacker->unseen += count;
    else
        counters[DATAGRAMS_LOST] += count - 1; /* Each lost generation held at least one packet. */
}

/* Sends the bytes if they are an IP packet of this source and group. The Ethernet header is written before them. */
static void deliver(struct unpacker *unpacker, uint8_t *bytes, size_t size, const struct channel *channel,
                    const struct context *context)
{
    unpacker->next_packet++;
    unpacker->packets += unpacker->packed;
    /* Coded frames are not authenticated; they must not be a way to put other traffic on a host. */
    struct ip_packet packet;
    if (!ip_parse(&packet, bytes, size) || packet.size != size || !same_channel(channel, &packet.channel)) {
        context->counters[INCONSISTENT]++;
        return;
    }
    frame_begin_plain(bytes - ETHERNET_BYTES, channel);
    emit(context, LINK_LOCAL, bytes - ETHERNET_BYTES, ETHERNET_BYTES + size);
    context->counters[DATAGRAMS_OUT] += packet.first;
}

/* Takes the piece of a cut packet with which a symbol starts, and returns the offset after it. */
static size_t continue_packet(struct unpacker *unpacker, const uint8_t *symbol, size_t length,
                              const struct channel *channel, const struct context *context)
{
    size_t rest = get16(symbol), piece = rest < length - REST_BYTES ? rest : length - REST_BYTES;
    if (!unpacker->have || unpacker->have + rest != unpacker->size) {
        /* What a decoder missed before it joined is no loss. */
        context->counters[DATAGRAMS_LOST] += start_skipping(unpacker) && unpacker->generations > 1;
        return REST_BYTES + piece;
    }
    uint8_t *packet = unpacker->frame + ETHERNET_BYTES;
    memcpy(packet + unpacker->have, symbol + REST_BYTES, piece);
    unpacker->have += piece;
    if (piece == rest) {
        unpacker->have = 0;
        deliver(unpacker, packet, unpacker->size, channel, context);
    }
    return REST_BYTES + piece;
}

void unpacker_feed(struct unpacker *unpacker, uint8_t *symbol, size_t length, const struct channel *channel,
                   const struct context *context)
{
    if (!unpacker->packed) {
        deliver(unpacker, symbol, length, channel, context);
        return;
    }
    size_t at = symbol[0] >> 4 ? 0 : continue_packet(unpacker, symbol, length, channel, context);
    while (at < length) {
        size_t left = length - at, size = left < MIN_HEAD_BYTES ? 0 : ip_size(symbol + at);
        unpacker->have = 0;
        unpacker->skipping = false;
        if (size < IPV4_MIN_BYTES || size > MAX_PACKET) {
            context->counters[INCONSISTENT]++;
            start_skipping(unpacker);
            return;
        }
        if (size > left) {
            memcpy(unpacker->frame + ETHERNET_BYTES, symbol + at, left);
            unpacker->have = left;
            unpacker->size = size;
            return;
        }
        deliver(unpacker, symbol + at, size, channel, context);
        at += size;
    }
}

#include "ip.h"

#include "bytes.h"

enum { PROTOCOL_UDP = 17, UDP_HEADER_BYTES = 8, MORE_FRAGMENTS = 0x2000, OFFSET_MASK = 0x1FFF };

static size_t header_bytes(const uint8_t *bytes)
{
    return (bytes[0] & 0x0Fu) * 4;
}

bool udp_parse(struct udp_packet *packet, const uint8_t *bytes, size_t size)
{
    if (size < IPV4_MIN_BYTES || bytes[0] >> 4 != 4 || bytes[9] != PROTOCOL_UDP)
        return false;
    size_t total = get16(bytes + 2);
    if (header_bytes(bytes) < IPV4_MIN_BYTES || total < header_bytes(bytes) || total > size)
        return false;
    *packet = (struct udp_packet){
        .bytes = bytes,
        .size = total,
        .source = get32(bytes + 12),
        .group = get32(bytes + 16),
        .id = get16(bytes + 4),
        .first = !(get16(bytes + 6) & OFFSET_MASK),
        .last = !(get16(bytes + 6) & MORE_FRAGMENTS),
    };
    return true;
}

/* Adds the bytes to `sum` in ones' complement, as the Internet checksum does. */
static uint16_t ones_sum(uint32_t sum, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i + 1 < size; i += 2)
        sum += get16(bytes + i);
    if (size & 1)
        sum += (uint32_t)bytes[size - 1] << 8;
    while (sum >> 16)
        sum = (sum & 0xFFFF) + (sum >> 16);
    return (uint16_t)sum;
}

void udp_complete_checksum(uint8_t *bytes, size_t size)
{
    uint8_t *udp = bytes + header_bytes(bytes);
    size_t udp_bytes = size - header_bytes(bytes);
    if (udp_bytes < UDP_HEADER_BYTES || get16(udp + 4) != udp_bytes)
        return;
    /* A sender that offloads the checksum leaves the sum of the pseudo-header in its place. */
    if (get16(udp + 6) != ones_sum(PROTOCOL_UDP + (uint32_t)udp_bytes, bytes + 12, 8))
        return;
    /* A finished checksum that happens to equal the pseudo-header sum comes out unchanged. */
    uint16_t checksum = (uint16_t)~ones_sum(0, udp, udp_bytes);
    put16(udp + 6, checksum ? checksum : 0xFFFF);
}

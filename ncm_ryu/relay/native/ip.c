#include "ip.h"

#include <netinet/in.h>

#include "bytes.h"

enum { IPV6_BYTES = 40, MIN_EXTENSION_BYTES = 8, UDP_HEADER_BYTES = 8 };
enum { PROTOCOL_MOBILITY = 135, PROTOCOL_HIP = 139, PROTOCOL_SHIM6 = 140 };

/* ICMPv6 types. MLDv1 and neighbour discovery together have all from the first to the second. */
enum { MLD_QUERY = 130, REDIRECT = 137, MLDV2_REPORT = 143 };

size_t ip_size(const uint8_t *bytes)
{
    return bytes[0] >> 4 == 4 ? get16(bytes + 2) : bytes[0] >> 4 == 6 ? IPV6_BYTES + (size_t)get16(bytes + 4) : 0;
}

/* Stores an IPv4 address as one word, because same_channel reads words and would stall on a narrower store. */
static void store_ipv4(uint8_t *field, const uint8_t *address)
{
    uint64_t word = 0;
    memcpy(&word, address, 4);
    memcpy(field, &word, sizeof word);
}

static bool parse_ipv4(struct ip_packet *packet, const uint8_t *bytes, size_t size)
{
    *packet = (struct ip_packet){
        .bytes = bytes,
        .size = ip_size(bytes),
        .channel.ip_version = 4,
        .protocol = bytes[9],
        .header_bytes = (bytes[0] & 0x0Fu) * 4,
        .id = (uint32_t)bytes[9] << 16 | get16(bytes + 4), /* Each protocol numbers its datagrams apart (RFC 791). */
        .first = !(get16(bytes + 6) & 0x1FFF),
        .last = !(get16(bytes + 6) & 0x2000),
    };
    store_ipv4(packet->channel.source, bytes + 12);
    store_ipv4(packet->channel.group, bytes + 16);
    return packet->header_bytes >= IPV4_MIN_BYTES && packet->header_bytes <= packet->size && packet->size <= size &&
           packet->protocol != IPPROTO_IGMP;
}

/* Returns the size of an extension header from its type and its second byte, or 0 if the type is that of a payload.
   ESP counts as a payload, because what follows it is encrypted. */
static size_t extension_bytes(uint8_t type, uint8_t length)
{
    switch (type) {
    case IPPROTO_HOPOPTS:
    case IPPROTO_ROUTING:
    case IPPROTO_DSTOPTS:
    case PROTOCOL_MOBILITY:
    case PROTOCOL_HIP:
    case PROTOCOL_SHIM6:
        return (length + 1u) * 8;
    case IPPROTO_AH:
        return (length + 2u) * 4;
    case IPPROTO_FRAGMENT:
        return MIN_EXTENSION_BYTES;
    default:
        return 0;
    }
}

/* Moves `protocol` and `header_bytes` past the extension headers, which a first fragment must hold whole (RFC 8200,
   4.5). In a later fragment, only data follows the fragment header. Returns false if the headers are malformed. */
static bool skip_extensions(struct ip_packet *packet)
{
    bool fragmented = false;
    while (packet->first && extension_bytes(packet->protocol, 0)) {
        const uint8_t *header = packet->bytes + packet->header_bytes;
        size_t left = packet->size - packet->header_bytes;
        if (left < MIN_EXTENSION_BYTES || left < extension_bytes(packet->protocol, header[1]))
            return false;
        if (packet->protocol == IPPROTO_FRAGMENT) {
            if (fragmented)
                return false;
            fragmented = true;
            packet->first = !(get16(header + 2) & 0xFFF8);
            packet->last = !(header[3] & 1);
            packet->id = get32(header + 4);
        }
        packet->header_bytes += extension_bytes(packet->protocol, header[1]);
        packet->protocol = header[0];
    }
    return true;
}

static bool is_mld_or_neighbour_discovery(const struct ip_packet *packet)
{
    if (packet->protocol != IPPROTO_ICMPV6 || !packet->first || packet->header_bytes == packet->size)
        return false;
    uint8_t type = packet->bytes[packet->header_bytes];
    return (type >= MLD_QUERY && type <= REDIRECT) || type == MLDV2_REPORT;
}

static bool parse_ipv6(struct ip_packet *packet, const uint8_t *bytes, size_t size)
{
    *packet = (struct ip_packet){
        .bytes = bytes,
        .size = ip_size(bytes),
        .channel.ip_version = 6,
        .protocol = bytes[6],
        .header_bytes = IPV6_BYTES,
        .first = true,
        .last = true,
    };
    if (packet->size > size)
        return false;
    memcpy(packet->channel.source, bytes + 8, 16);
    memcpy(packet->channel.group, bytes + 24, 16);
    return skip_extensions(packet) && !is_mld_or_neighbour_discovery(packet);
}

bool ip_parse(struct ip_packet *packet, const uint8_t *bytes, size_t size)
{
    if (size < IPV4_MIN_BYTES)
        return false;
    return bytes[0] >> 4 == 4 ? parse_ipv4(packet, bytes, size) : bytes[0] >> 4 == 6 && parse_ipv6(packet, bytes, size);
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

void ip_complete_checksum(const struct ip_packet *packet, uint8_t *copy)
{
    uint8_t *udp = copy + packet->header_bytes;
    size_t udp_bytes = packet->size - packet->header_bytes;
    if (packet->protocol != IPPROTO_UDP || !packet->first || !packet->last || udp_bytes < UDP_HEADER_BYTES ||
        get16(udp + 4) != udp_bytes)
        return;
    /* A sender that offloads the checksum leaves the sum of the pseudo-header in its place. */
    uint32_t sum = IPPROTO_UDP + (uint32_t)udp_bytes;
    sum = packet->channel.ip_version == 4 ? ones_sum(sum, packet->bytes + 12, 8) : ones_sum(sum, packet->bytes + 8, 32);
    if (get16(udp + 6) != sum)
        return;
    /* A finished checksum that happens to equal the pseudo-header sum comes out unchanged. */
    uint16_t checksum = (uint16_t)~ones_sum(0, udp, udp_bytes);
    put16(udp + 6, checksum ? checksum : 0xFFFF);
}

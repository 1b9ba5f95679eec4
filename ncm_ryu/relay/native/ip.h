/* Parses IPv4 and IPv6 packets, and completes their UDP checksums. The rest of the data path treats both alike. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { IPV4_MIN_BYTES = 20 };

/* A source and a group, which RFC 4607 calls a channel. An IPv4 address fills the first four bytes of its field, and
   the others are zero. */
struct channel {
    uint8_t group[16], source[16];
    uint8_t ip_version;
};

static inline bool same_channel(const struct channel *a, const struct channel *b)
{
    return !memcmp(a, b, sizeof *a);
}

struct ip_packet {
    const uint8_t *bytes;
    size_t size; /* as the IP header gives it, so without Ethernet padding */
    struct channel channel;
    uint8_t protocol;
    size_t header_bytes; /* with options and extension headers */
    uint32_t id;         /* what the fragments of one datagram have in common */
    bool first, last;    /* whether it is the first and the last fragment; both are true if it is unfragmented */
};

/* Fills in `packet`. Returns false unless `bytes` starts with a whole IP packet that may be coded. IGMP, MLD and
   neighbour discovery may not: some of their messages go to a group's address, but they are meant for the link. */
bool ip_parse(struct ip_packet *packet, const uint8_t *bytes, size_t size);

/* Returns the size that an IP packet's first six bytes give, or 0 if it is neither IPv4 nor IPv6. */
size_t ip_size(const uint8_t *bytes);

/* Completes the UDP checksum in `copy`, a copy of the packet's bytes, if its sender left that to the network card. */
void ip_complete_checksum(const struct ip_packet *, uint8_t *copy);

/* Parses IPv4 packets that carry UDP, and completes their checksums. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { IPV4_MIN_BYTES = 20 };

struct udp_packet {
    const uint8_t *bytes;
    size_t size; /* the IP total length, so without Ethernet padding */
    uint32_t source, group;
    uint16_t id;
    bool first, last; /* whether it is the first and the last fragment; both are true if it is unfragmented */
};

/* Fills in `packet`. Returns false unless `bytes` starts with a whole IPv4 packet that carries UDP or a fragment of
   it. */
bool udp_parse(struct udp_packet *packet, const uint8_t *bytes, size_t size);

/* Completes the checksum of an unfragmented packet, if its sender left that to the network card. */
void udp_complete_checksum(uint8_t *bytes, size_t size);

/* Carries what Linux keeps beside a received frame from an end host's link to its TAP.

   A packet socket does not return a frame as it was on the wire. The VLAN tag is taken off, several segments may be
   merged into one (GRO, or TSO on a virtual link), and the checksum may be unfinished. The tag comes as PACKET_AUXDATA,
   and the rest in a virtio header, which the TAP understands too. So on an end host, every frame that is read from or
   written to a link or the TAP has that header before it. */
#pragma once

#include <linux/if_packet.h>
#include <linux/virtio_net.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/socket.h>

enum { VIRTIO_BYTES = sizeof(struct virtio_net_hdr), VLAN_TAG_BYTES = 4 };

/* Room for the PACKET_AUXDATA of one frame. */
struct auxdata {
    _Alignas(struct cmsghdr) uint8_t bytes[CMSG_SPACE(sizeof(struct tpacket_auxdata))];
};

/* A zero-initialized struct describes a finished frame with no tag. */
struct offloads {
    struct virtio_net_hdr virtio;
    bool truncated; /* the merged frame did not fit in the buffer */
    size_t tag_bytes;
    uint8_t tag[VLAN_TAG_BYTES];
};

/* Returns the offloads of a message that a link has received. Its buffer starts with the virtio header. */
struct offloads offloads_of(struct msghdr *);

/* Writes a frame to the TAP, with its tag back in place. Returns false if the frame is truncated or refused. */
bool tap_write(int tap, const uint8_t *frame, size_t size, struct offloads);

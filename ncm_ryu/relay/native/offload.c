#include "offload.h"

#include <netinet/in.h>
#include <string.h>
#include <sys/uio.h>

#include "bytes.h"
#include "frame.h"

enum { ADDRESS_BYTES = 12 /* a VLAN tag follows the two MAC addresses */ };

struct offloads offloads_of(struct msghdr *message)
{
    struct offloads offloads = {.truncated = message->msg_flags & MSG_TRUNC};
    memcpy(&offloads.virtio, message->msg_iov->iov_base, VIRTIO_BYTES);
    const struct cmsghdr *control = CMSG_FIRSTHDR(message);
    if (!control || control->cmsg_level != SOL_PACKET || control->cmsg_type != PACKET_AUXDATA)
        return offloads;
    struct tpacket_auxdata about;
    memcpy(&about, CMSG_DATA(control), sizeof about);
    if (about.tp_status & TP_STATUS_VLAN_VALID) {
        offloads.tag_bytes = VLAN_TAG_BYTES;
        put16(offloads.tag, about.tp_vlan_tpid);
        put16(offloads.tag + 2, about.tp_vlan_tci);
    }
    return offloads;
}

/* Returns whether the frame holds merged TCP segments inside a tunnel, such as VXLAN. */
static bool is_tunnelled_tcp(const struct virtio_net_hdr *virtio, const uint8_t *frame, size_t size)
{
    uint8_t kind = virtio->gso_type & ~VIRTIO_NET_HDR_GSO_ECN;
    struct ip_packet outer;
    return (kind == VIRTIO_NET_HDR_GSO_TCPV4 || kind == VIRTIO_NET_HDR_GSO_TCPV6) &&
           ip_parse(&outer, frame + ETHERNET_BYTES, size - ETHERNET_BYTES) &&
           get16(frame + ADDRESS_BYTES) == plain_type(&outer.channel) && outer.protocol != IPPROTO_TCP;
}

bool tap_write(int tap, const uint8_t *frame, size_t size, struct offloads offloads)
{
    /* The header cannot name the tunnel, and Linux would drop the frame. It takes it as one long segment. */
    if (is_tunnelled_tcp(&offloads.virtio, frame, size))
        offloads.virtio.gso_type = VIRTIO_NET_HDR_GSO_NONE;
    /* Both offsets count from the start of the frame, and are in the processor's byte order. */
    if (offloads.virtio.flags & VIRTIO_NET_HDR_F_NEEDS_CSUM)
        offloads.virtio.csum_start += offloads.tag_bytes;
    if (offloads.virtio.hdr_len)
        offloads.virtio.hdr_len += offloads.tag_bytes;
    struct iovec parts[] = {
        {&offloads.virtio, VIRTIO_BYTES},
        {(void *)frame, ADDRESS_BYTES},
        {offloads.tag, offloads.tag_bytes},
        {(void *)(frame + ADDRESS_BYTES), size - ADDRESS_BYTES},
    };
    return !offloads.truncated && writev(tap, parts, sizeof parts / sizeof *parts) >= 0;
}

#define _GNU_SOURCE
#include "ring.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <sys/mman.h>
#include <sys/socket.h>

enum {
    SLOT_BYTES = 2048,
    SLOTS = 2048,
    RING_BYTES = SLOTS * SLOT_BYTES,
    BLOCK_BYTES = 64 << 10, /* whole pages on any processor */
};

static bool set_option(int fd, int name, int value)
{
    return !setsockopt(fd, SOL_PACKET, name, &value, sizeof value);
}

void ring_open(struct ring *ring, int fd)
{
    struct tpacket_req request = {BLOCK_BYTES, RING_BYTES / BLOCK_BYTES, SLOT_BYTES, SLOTS};
    if (!set_option(fd, PACKET_VERSION, TPACKET_V2) || !set_option(fd, PACKET_COPY_THRESH, 1) ||
        setsockopt(fd, SOL_PACKET, PACKET_RX_RING, &request, sizeof request))
        return;
    void *slots = mmap(NULL, RING_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (slots == MAP_FAILED)
        setsockopt(fd, SOL_PACKET, PACKET_RX_RING, &(struct tpacket_req){0}, sizeof request);
    else
        *ring = (struct ring){slots, 0, fd};
}

void ring_close(struct ring *ring)
{
    if (ring->slots)
        munmap(ring->slots, RING_BYTES);
    *ring = (struct ring){0};
}

static struct tpacket2_hdr *slot_after(const struct ring *ring, unsigned count)
{
    return (struct tpacket2_hdr *)(ring->slots + (ring->next + count) % SLOTS * SLOT_BYTES);
}

/* Starts to load the frames that are next in a backlog, because Linux wrote them on another core. */
static void prefetch(const struct ring *ring)
{
    enum { AHEAD = 2, CACHE_LINE = 64 };
    const struct tpacket2_hdr *slot = slot_after(ring, AHEAD);
    if (!(__atomic_load_n(&slot->tp_status, __ATOMIC_ACQUIRE) & TP_STATUS_USER))
        return;
    __builtin_prefetch(slot_after(ring, AHEAD + 1));
    for (size_t at = CACHE_LINE; at < slot->tp_mac + slot->tp_snaplen; at += CACHE_LINE)
        __builtin_prefetch((const uint8_t *)slot + at, 0, 2);
}

const uint8_t *ring_peek(struct ring *ring, size_t *size, uint8_t *spare, size_t spare_bytes)
{
    struct tpacket2_hdr *slot = slot_after(ring, 0);
    uint32_t status = __atomic_load_n(&slot->tp_status, __ATOMIC_ACQUIRE);
    if (!(status & TP_STATUS_USER))
        return NULL;
    if (status & TP_STATUS_COPY) {
        /* The slot is truncated, and the whole frame is in the socket's queue. It must be read now, or the
           queue would no longer match the ring. */
        ssize_t whole;
        do
            whole = recv(ring->fd, spare, spare_bytes, MSG_DONTWAIT);
        while (whole < 0 && errno == ENETDOWN);
        *size = whole < 0 ? 0 : (size_t)whole;
        return spare;
    }
    prefetch(ring);
    *size = slot->tp_snaplen;
    return (const uint8_t *)slot + slot->tp_mac;
}

void ring_advance(struct ring *ring)
{
    __atomic_store_n(&slot_after(ring, 0)->tp_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
    ring->next = (ring->next + 1) % SLOTS;
}

void ring_clear_error(struct ring *ring)
{
    int error;
    getsockopt(ring->fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
}

/* The bare forwarder on packet rings: `rings INTERFACE rx2|rx3|tx|rx2+tx`.
   The digit is the TPACKET version. A direction with no ring uses recvmmsg or sendmmsg. */
#define _GNU_SOURCE
#include <poll.h>
#include <string.h>
#include <sys/mman.h>

#include "sockets.h"

enum { BLOCK = 64 << 10, RX_SLOTS = 2048, TX_SLOTS = 2 * BATCH, RX_BLOCKS = RX_SLOTS * FRAME_ROOM / BLOCK };

static int fd;
static uint8_t *tx_ring;
static struct batch out;
static unsigned queued;

static uint8_t *map_ring(int on, int kind, int version, unsigned slots)
{
    /* The last field is TPACKET_V3's time-out for a block that is not full: 1 ms is its least. */
    struct tpacket_req3 request = {BLOCK, slots * FRAME_ROOM / BLOCK, FRAME_ROOM, slots, 1, 0, 0};
    set_option(on, SOL_PACKET, PACKET_VERSION, version);
    require(!setsockopt(on, SOL_PACKET, kind, &request, sizeof request), "packet ring");
    void *ring = mmap(NULL, slots * FRAME_ROOM, PROT_READ | PROT_WRITE, MAP_SHARED, on, 0);
    require(ring != MAP_FAILED, "mmap");
    return ring;
}

static void flush(void)
{
    if (!tx_ring)
        batch_send(fd, &out, queued);
    else if (queued)
        require(send(fd, NULL, 0, MSG_DONTWAIT) > 0, "send");
    queued = 0;
}

static void forward(uint8_t *frame, size_t size)
{
    static unsigned next;
    if (tx_ring) {
        struct tpacket2_hdr *slot = (void *)(tx_ring + next++ % TX_SLOTS * FRAME_ROOM);
        while (__atomic_load_n(&slot->tp_status, __ATOMIC_ACQUIRE) != TP_STATUS_AVAILABLE)
            poll(&(struct pollfd){fd, POLLOUT, 0}, 1, 1);
        memcpy((uint8_t *)slot + TPACKET_ALIGN(sizeof *slot), frame, size);
        slot->tp_len = (uint32_t)size;
        __atomic_store_n(&slot->tp_status, TP_STATUS_SEND_REQUEST, __ATOMIC_RELEASE);
    } else {
        out.vectors[queued] = (struct iovec){frame, size};
    }
    if (++queued == BATCH)
        flush();
}

static int filled(uint32_t *status)
{
    return __atomic_load_n(status, __ATOMIC_ACQUIRE) & TP_STATUS_USER;
}

static void read_slots(int from, uint8_t *ring)
{
    for (unsigned next = 0;;) {
        struct tpacket2_hdr *taken[BATCH];
        unsigned count = 0;
        for (; count < BATCH; count++, next++) {
            struct tpacket2_hdr *slot = taken[count] = (void *)(ring + next % RX_SLOTS * FRAME_ROOM);
            if (!filled(&slot->tp_status))
                break;
            forward((uint8_t *)slot + slot->tp_mac, slot->tp_snaplen);
        }
        flush();
        for (unsigned i = 0; i < count; i++)
            __atomic_store_n(&taken[i]->tp_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
        if (count < BATCH)
            poll(&(struct pollfd){from, POLLIN, 0}, 1, -1);
    }
}

static void read_blocks(int from, uint8_t *ring)
{
    for (unsigned next = 0;; next++) {
        uint8_t *at = ring + next % RX_BLOCKS * BLOCK;
        struct tpacket_hdr_v1 *block = &((struct tpacket_block_desc *)at)->hdr.bh1;
        while (!filled(&block->block_status))
            poll(&(struct pollfd){from, POLLIN, 0}, 1, -1);
        at += block->offset_to_first_pkt;
        for (unsigned i = 0; i < block->num_pkts; i++) {
            struct tpacket3_hdr *header = (void *)at;
            forward(at + header->tp_mac, header->tp_snaplen);
            at += header->tp_next_offset;
        }
        flush();
        __atomic_store_n(&block->block_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
    }
}

static void read_messages(int from)
{
    static _Alignas(64) uint8_t buffers[BATCH][FRAME_ROOM];
    static struct batch in;
    batch_init(&in, buffers);
    for (;;) {
        int count = recvmmsg(from, in.messages, BATCH, MSG_WAITFORONE, NULL);
        for (int i = 0; i < count; i++)
            forward(buffers[i], in.messages[i].msg_len);
        flush();
    }
}

int main(int argc, char **argv)
{
    require(argc == 3, "usage: rings INTERFACE rx2|rx3|tx|rx2+tx");
    int from = open_socket(argv[1], TYPE_CODED), blocks = !!strstr(argv[2], "rx3");
    fd = open_socket(argv[1], 0);
    batch_init(&out, NULL);
    if (strstr(argv[2], "tx"))
        tx_ring = map_ring(fd, PACKET_TX_RING, TPACKET_V2, TX_SLOTS);
    uint8_t *ring = NULL;
    if (strstr(argv[2], "rx"))
        ring = map_ring(from, PACKET_RX_RING, blocks ? TPACKET_V3 : TPACKET_V2, RX_SLOTS);
    say_ready();
    if (!ring)
        read_messages(from);
    else if (blocks)
        read_blocks(from, ring);
    else
        read_slots(from, ring);
}

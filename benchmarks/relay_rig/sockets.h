/* Packet sockets and batched I/O, shared by the C programs of the relay's benchmark. */
#pragma once

#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

enum { BATCH = 64, FRAME_ROOM = 2048, TYPE_CODED = 0x88B5, TYPE_CONTROL = 0x88B6 };

/* Exits with a message and errno's text unless the condition holds. */
static inline void require(int condition, const char *what)
{
    if (!condition) {
        perror(what);
        exit(1);
    }
}

static inline void set_option(int fd, int level, int name, int value)
{
    require(!setsockopt(fd, level, name, &value, sizeof value), "setsockopt");
}

/* Opens a packet socket that receives one EtherType, and whose output bypasses the queueing discipline and captures. */
static inline int open_socket(const char *interface, uint16_t type)
{
    int fd = socket(AF_PACKET, SOCK_RAW, 0);
    require(fd >= 0, "socket");
    set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20);
    set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, 8 << 20);
    set_option(fd, SOL_PACKET, PACKET_QDISC_BYPASS, 1);
    struct sockaddr_ll address = {
        .sll_family = AF_PACKET, .sll_protocol = htons(type), .sll_ifindex = (int)if_nametoindex(interface)};
    require(!bind(fd, (struct sockaddr *)&address, sizeof address), interface);
    return fd;
}

struct batch {
    struct mmsghdr messages[BATCH];
    struct iovec vectors[BATCH];
};

/* Points each message at its buffer. If `buffers` is NULL, the caller sets the vectors itself. */
static inline void batch_init(struct batch *batch, uint8_t (*buffers)[FRAME_ROOM])
{
    for (int i = 0; i < BATCH; i++) {
        batch->vectors[i] = (struct iovec){buffers ? buffers[i] : NULL, FRAME_ROOM};
        batch->messages[i].msg_hdr = (struct msghdr){.msg_iov = &batch->vectors[i], .msg_iovlen = 1};
    }
}

/* Sends the first `count` messages of the batch. */
static inline void batch_send(int fd, struct batch *batch, unsigned count)
{
    for (unsigned done = 0; done < count;) {
        int sent = sendmmsg(fd, batch->messages + done, count - done, 0);
        require(sent > 0, "sendmmsg");
        done += (unsigned)sent;
    }
}

/* Tells rig.py that the program is ready for traffic. */
static inline void say_ready(void)
{
    puts("ready");
    fflush(stdout);
}

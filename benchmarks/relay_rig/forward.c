/* The bare forwarder: `forward INTERFACE N` sends every Nth frame back.
   It reads no byte, copies nothing, and makes two system calls for each batch. */
#define _GNU_SOURCE
#include "sockets.h"

int main(int argc, char **argv)
{
    require(argc == 3, "usage: forward INTERFACE N");
    static _Alignas(64) uint8_t buffers[BATCH][FRAME_ROOM];
    static struct batch in, out;
    int fd = open_socket(argv[1], TYPE_CODED), every = atoi(argv[2]), skipped = 0;
    batch_init(&in, buffers);
    batch_init(&out, NULL);
    say_ready();
    for (;;) {
        int count = recvmmsg(fd, in.messages, BATCH, MSG_WAITFORONE, NULL);
        unsigned kept = 0;
        for (int i = 0; i < count; i++) {
            if (++skipped < every)
                continue;
            skipped = 0;
            out.vectors[kept++] = (struct iovec){buffers[i], in.messages[i].msg_len};
        }
        batch_send(fd, &out, kept);
    }
}

#define _GNU_SOURCE
#include "loop.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "bytes.h"
#include "offload.h"
#include "ring.h"

enum {
    BATCH = 64,
    MAX_ROUNDS = 128,            /* batches read in a row, so that a flood cannot starve timeouts and hellos */
    RECEIVE_BYTES = 65536 + 192, /* any IP packet, so that an oversize one is counted for its session */
    MAX_CONTROL_FRAMES = 256,
};

#define SECOND (1000 * MILLISECOND)

/* The frames that wait to be sent on one link in a single system call. */
struct outbox {
    unsigned count;
    struct mmsghdr messages[BATCH];
    struct iovec vectors[BATCH];
    uint64_t *counters[BATCH];
    uint8_t frames[BATCH][VIRTIO_BYTES + MAX_FRAME]; /* the virtio header, if there is one, stays zero */
};

struct control_frame {
    size_t size;
    uint8_t bytes[MAX_FRAME];
};

struct loop {
    struct coder *coder;
    struct sink sink;
    unsigned link_count, control_count;
    int tap;
    size_t prefix_bytes; /* before each frame: the virtio header on an end host, else nothing */
    bool tap_mac_known;
    uint8_t tap_mac[6];
    struct ring ring;                   /* of link 0 */
    struct pollfd polls[MAX_LINKS + 2]; /* the links, the TAP, the wake-up pipe */
    struct mmsghdr messages[BATCH];
    struct iovec vectors[BATCH];
    struct auxdata auxdata[BATCH];
    uint8_t inbox[BATCH][RECEIVE_BYTES];
    struct control_frame control[MAX_CONTROL_FRAMES];
    struct outbox outboxes[];
};

static int64_t clock_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

/* Sends a link's outbox. A frame that the link refuses (down, full, too large) is dropped, because waiting would
   stall the other links. */
static void flush(struct loop *loop, unsigned link)
{
    struct outbox *outbox = &loop->outboxes[link];
    int fd = loop->polls[link].fd;
    for (unsigned done = 0; done < outbox->count;) {
        int sent = sendmmsg(fd, outbox->messages + done, outbox->count - done, MSG_DONTWAIT);
        if (sent > 0)
            done += (unsigned)sent;
        else
            outbox->counters[done++][SEND_ERRORS]++;
    }
    outbox->count = 0;
}

static void flush_all(struct loop *loop)
{
    for (unsigned link = 0; link < loop->link_count; link++)
        flush(loop, link);
}

/* The coder's sink: writes a frame to the TAP, or adds it to a link's outbox. */
static void send_frame(void *self, int link, const uint8_t *frame, size_t size, uint64_t *counters)
{
    struct loop *loop = self;
    if (link == LINK_LOCAL && loop->tap >= 0) {
        counters[SEND_ERRORS] += !tap_write(loop->tap, frame, size, (struct offloads){0});
        return;
    }
    unsigned index = link == LINK_LOCAL ? 0 : (unsigned)link;
    if (index >= loop->link_count || size > MAX_FRAME) {
        counters[SEND_ERRORS]++;
        return;
    }
    struct outbox *outbox = &loop->outboxes[index];
    memcpy(outbox->frames[outbox->count] + loop->prefix_bytes, frame, size);
    outbox->vectors[outbox->count].iov_len = loop->prefix_bytes + size;
    outbox->counters[outbox->count] = counters;
    if (++outbox->count == BATCH)
        flush(loop, index);
}

static bool is_ordinary(uint16_t type)
{
    return type != TYPE_CODED && type != TYPE_CONTROL && type != TYPE_LLDP;
}

/* Forwards an ordinary frame unchanged from a link to the TAP. `message` is how it was received. */
static void pass_in(struct loop *loop, const uint8_t *frame, size_t size, struct msghdr *message)
{
    /* The network floods the host's own broadcasts back to its other links. */
    if (loop->tap_mac_known && !memcmp(frame + 6, loop->tap_mac, sizeof loop->tap_mac))
        return;
    loop->coder->counters[PASSED]++;
    loop->coder->counters[SEND_ERRORS] += !tap_write(loop->tap, frame, size, offloads_of(message));
}

/* Stores a control frame for Python to fetch after this run. */
static void keep_control(struct loop *loop, const uint8_t *frame, size_t size)
{
    if (loop->control_count == MAX_CONTROL_FRAMES || size > MAX_FRAME) {
        loop->coder->counters[CONTROL_DROPPED]++;
        return;
    }
    struct control_frame *kept = &loop->control[loop->control_count++];
    kept->size = size;
    memcpy(kept->bytes, frame, size);
}

/* Handles a frame that arrived from the network. Only an end host needs `message`. */
static void from_link(struct loop *loop, const uint8_t *frame, size_t size, struct msghdr *message, int64_t now_ns)
{
    if (size < ETHERNET_BYTES) {
        loop->coder->counters[MALFORMED]++;
        return;
    }
    uint16_t type = get16(frame + 12);
    if (type == TYPE_CONTROL) {
        keep_control(loop, frame, size);
    } else if (type == TYPE_CODED || loop->tap < 0) {
        coder_feed(loop->coder, frame, size, now_ns, loop->sink);
    } else if (is_ordinary(type)) {
        pass_in(loop, frame, size, message);
    }
}

/* Handles a frame from the host's applications: it is encoded if a recipe matches, and else sent on link 0. */
static void from_tap(struct loop *loop, const uint8_t *frame, size_t size, int64_t now_ns)
{
    if (size < ETHERNET_BYTES || !is_ordinary(get16(frame + 12)))
        return;
    memcpy(loop->tap_mac, frame + 6, sizeof loop->tap_mac);
    loop->tap_mac_known = true;
    if (coder_feed_plain(loop->coder, frame, size, now_ns, loop->sink))
        return;
    loop->coder->counters[PASSED]++;
    send_frame(loop, 0, frame, size, loop->coder->counters);
}

static bool read_ring(struct loop *loop, int64_t now_ns)
{
    if (loop->polls[0].revents & POLLERR)
        ring_clear_error(&loop->ring);
    for (int i = 0; i < BATCH; i++) {
        size_t size;
        const uint8_t *frame = ring_peek(&loop->ring, &size, loop->inbox[0], RECEIVE_BYTES);
        if (!frame)
            return false;
        from_link(loop, frame, size, NULL, now_ns);
        ring_advance(&loop->ring);
    }
    return true;
}

/* Reads one batch, and returns true if more frames may be waiting, as read_ring and read_tap do. A link that goes
   down reports one error, and works again once it is up. */
static bool read_link(struct loop *loop, unsigned link, int64_t now_ns)
{
    if (link == 0 && loop->ring.slots)
        return read_ring(loop, now_ns);
    int count = recvmmsg(loop->polls[link].fd, loop->messages, BATCH, MSG_DONTWAIT, NULL);
    /* Linux drops a merged frame that a virtio header cannot describe. */
    loop->coder->counters[SEND_ERRORS] += count < 0 && errno == EINVAL;
    for (int i = 0; i < count; i++) {
        struct mmsghdr *message = &loop->messages[i];
        size_t size = message->msg_len > loop->prefix_bytes ? message->msg_len - loop->prefix_bytes : 0;
        from_link(loop, loop->inbox[i] + loop->prefix_bytes, size, &message->msg_hdr, now_ns);
        message->msg_hdr.msg_controllen = sizeof(struct auxdata);
    }
    return count == BATCH;
}

static bool read_tap(struct loop *loop, int64_t now_ns)
{
    for (int i = 0; i < BATCH; i++) {
        ssize_t size = read(loop->tap, loop->inbox[0], RECEIVE_BYTES);
        if (size < VIRTIO_BYTES)
            return false;
        /* The TAP offers the host no offloads, so the header says nothing. */
        from_tap(loop, loop->inbox[0] + VIRTIO_BYTES, (size_t)size - VIRTIO_BYTES, now_ns);
    }
    return true;
}

/* Reads the ready descriptors in turns, so that the frames of one generation on different links stay close together. */
static void read_backlog(struct loop *loop)
{
    bool more = true;
    for (int round = 0; more && round < MAX_ROUNDS; round++) {
        int64_t now_ns = clock_ns();
        more = false;
        for (unsigned i = 0; i <= loop->link_count; i++) {
            if (!loop->polls[i].revents)
                continue;
            bool full_batch = i < loop->link_count ? read_link(loop, i, now_ns) : read_tap(loop, now_ns);
            if (full_batch)
                more = true;
            else
                loop->polls[i].revents = 0;
        }
        flush_all(loop);
    }
}

int loop_run(struct loop *loop, int64_t timeout_ns)
{
    const struct pollfd *tap = &loop->polls[loop->link_count], *wake = tap + 1;
    int64_t end_ns = clock_ns() + timeout_ns;
    loop->control_count = 0;
    for (;;) {
        int64_t deadline_ns = coder_deadline(loop->coder), now_ns = clock_ns();
        int64_t until_ns = deadline_ns < end_ns ? deadline_ns : end_ns;
        int64_t wait_ns = until_ns > now_ns ? until_ns - now_ns : 0;
        struct timespec wait = {wait_ns / SECOND, wait_ns % SECOND};
        int ready = ppoll(loop->polls, loop->link_count + 2, &wait, NULL);
        if (ready < 0)
            return errno == EINTR ? 0 : errno;
        if (tap->revents & (POLLERR | POLLNVAL))
            return ENODEV;
        read_backlog(loop);

        /* Tick at a time up to which every socket has been read. If this process loses the CPU, frames
           that reached a socket in time are then not timed out. */
        int64_t read_ns = ready ? now_ns : now_ns + wait_ns;
        coder_tick(loop->coder, read_ns, loop->sink);
        flush_all(loop);
        if (loop->control_count || wake->revents || read_ns >= end_ns)
            return 0;
    }
}

const uint8_t *loop_control_frame(const struct loop *loop, unsigned index, size_t *size)
{
    if (index >= loop->control_count)
        return NULL;
    *size = loop->control[index].size;
    return loop->control[index].bytes;
}

static void set_buffer(struct mmsghdr *message, struct iovec *vector, uint8_t *buffer, size_t size)
{
    *vector = (struct iovec){buffer, size};
    message->msg_hdr = (struct msghdr){.msg_iov = vector, .msg_iovlen = 1};
}

struct loop *loop_new(struct coder *coder, const int *links, unsigned link_count, int tap, int wake)
{
    struct loop *loop = calloc(1, sizeof *loop + link_count * sizeof(struct outbox));
    if (!loop)
        return NULL;
    loop->coder = coder;
    loop->sink = (struct sink){send_frame, loop};
    loop->link_count = link_count;
    loop->tap = tap;
    loop->prefix_bytes = tap < 0 ? 0 : VIRTIO_BYTES;
    for (int i = 0; i < BATCH; i++) {
        set_buffer(&loop->messages[i], &loop->vectors[i], loop->inbox[i], RECEIVE_BYTES);
        loop->messages[i].msg_hdr.msg_control = &loop->auxdata[i];
        loop->messages[i].msg_hdr.msg_controllen = sizeof(struct auxdata);
    }
    for (unsigned link = 0; link < link_count; link++) {
        struct outbox *outbox = &loop->outboxes[link];
        for (int i = 0; i < BATCH; i++)
            set_buffer(&outbox->messages[i], &outbox->vectors[i], outbox->frames[i], 0);
        loop->polls[link] = (struct pollfd){links[link], POLLIN, 0};
    }
    /* An end host gets no ring: each link's would pin memory, and the TAP costs a system call per frame anyway. */
    if (tap < 0)
        ring_open(&loop->ring, links[0]);
    loop->polls[link_count] = (struct pollfd){tap, POLLIN, 0};
    loop->polls[link_count + 1] = (struct pollfd){wake, POLLIN, 0};
    return loop;
}

void loop_free(struct loop *loop)
{
    if (loop)
        ring_close(&loop->ring);
    free(loop);
}

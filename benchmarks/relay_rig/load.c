/* The load generator: `load INTERFACE PID FIRST COUNT GAP_NS < WORKLOAD`.

   It sends COUNT generations, numbered from FIRST, to the process PID across a veth pair, and compares
   every frame that comes back with the one that is due. It prints its figures as JSON.

   With a GAP_NS it sends a generation that often, and times each answer. With 0 it stops the process,
   sends a backlog, and lets it go on: a generator on one core could not keep a fast forwarder busy. */
#define _GNU_SOURCE
#include <signal.h>
#include <string.h>
#include <time.h>

#include "sockets.h"

enum { BACKLOG_FRAMES = 1024, FORMAT_AT = 14, RATE_AT = 16, NUMBER_AT = 22, FIRST_PACKET_AT = 26 };
enum { SECOND = 1000000000, TIMEOUT_S = 5 };

/* A cycle of generations: this header, all the frames to send, then all that must come back. */
static struct {
    uint32_t period, inputs, input_bytes, outputs, output_bytes;
} shape;
static uint8_t *inputs, *outputs;

static int fd;
static uint32_t first;
static size_t sent, received; /* generations, and frames */
static int64_t *sent_ns, *delays_ns;

static int64_t now_ns(clockid_t clock)
{
    struct timespec now;
    require(!clock_gettime(clock, &now), "clock_gettime");
    return now.tv_sec * SECOND + now.tv_nsec;
}

static void fail(const char *what)
{
    fprintf(stderr, "frame %zu of the output %s\n", received, what);
    exit(1);
}

static uint8_t *read_frames(size_t bytes)
{
    uint8_t *frames = malloc(bytes);
    require(frames && fread(frames, bytes, 1, stdin) == 1, "reading the workload");
    return frames;
}

static int has_type(const uint8_t *frame, int type)
{
    return (frame[12] << 8 | frame[13]) == type;
}

/* Returns the frame at `index` in the repeating cycle, with its generation number filled in. In format 2 it also
   fills in the number of the first packet, for one packet in each symbol. */
static uint8_t *numbered(uint8_t *frames, unsigned each, unsigned bytes, size_t index)
{
    uint32_t number = first + (uint32_t)(index / each), big_endian = htonl(number);
    uint8_t *frame = frames + (number % shape.period * each + index % each) * bytes;
    if (!has_type(frame, TYPE_CODED))
        return frame;
    memcpy(frame + NUMBER_AT, &big_endian, sizeof big_endian);
    if (frame[FORMAT_AT] == 2)
        memcpy(frame + FIRST_PACKET_AT, &(uint16_t){htons((uint16_t)(number * frame[RATE_AT]))}, sizeof(uint16_t));
    return frame;
}

static void send_generations(size_t count)
{
    static struct batch batch;
    if (!sent)
        batch_init(&batch, NULL);
    unsigned queued = 0;
    for (size_t i = sent * shape.inputs, end = (sent += count) * shape.inputs; i < end; i++) {
        uint8_t *frame = numbered(inputs, shape.inputs, shape.input_bytes, i);
        batch.vectors[queued++] = (struct iovec){frame, shape.input_bytes};
        if (queued == BATCH || i + 1 == end) {
            batch_send(fd, &batch, queued);
            queued = 0;
        }
    }
}

static void check(struct mmsghdr *message, const uint8_t *frame)
{
    if (received == sent * shape.outputs)
        fail("is one too many");
    if (message->msg_len != shape.output_bytes ||
        memcmp(frame, numbered(outputs, shape.outputs, shape.output_bytes, received), shape.output_bytes))
        fail("is wrong, or one before it is missing");
    if (delays_ns) {
        struct timespec stamp;
        memcpy(&stamp, CMSG_DATA(CMSG_FIRSTHDR(&message->msg_hdr)), sizeof stamp);
        delays_ns[received] = stamp.tv_sec * SECOND + stamp.tv_nsec - sent_ns[received / shape.outputs];
    }
    received++;
}

/* Checks the frames that have come back, and returns their number. It never blocks, so that the forwarder does not
   spend CPU time on waking the generator. */
static int receive(void)
{
    static uint8_t buffers[BATCH][FRAME_ROOM];
    static _Alignas(struct cmsghdr) char stamps[BATCH][CMSG_SPACE(sizeof(struct timespec))];
    static struct batch batch;
    batch_init(&batch, buffers);
    for (int i = 0; i < BATCH; i++) {
        batch.messages[i].msg_hdr.msg_control = stamps[i];
        batch.messages[i].msg_hdr.msg_controllen = sizeof stamps[i];
    }
    int count = recvmmsg(fd, batch.messages, BATCH, MSG_DONTWAIT, NULL);
    for (int i = 0; i < count; i++)
        if (!has_type(buffers[i], TYPE_CONTROL))
            check(&batch.messages[i], buffers[i]);
    return count;
}

static void await_all(void)
{
    int64_t end_ns = now_ns(CLOCK_MONOTONIC) + (int64_t)TIMEOUT_S * SECOND;
    while (received < sent * shape.outputs) {
        if (now_ns(CLOCK_MONOTONIC) > end_ns)
            fail("did not come");
        nanosleep(&(struct timespec){0, 500000}, NULL);
        while (receive() == BATCH)
            continue;
    }
}

/* Sends bursts while the forwarder is stopped, and returns the CPU time of sending. On veth that includes the
   kernel's delivery to the forwarder's socket. */
static int64_t run_backlogs(pid_t pid, size_t count)
{
    int64_t sending_ns = 0;
    for (size_t most = BACKLOG_FRAMES / shape.inputs; sent < count;) {
        require(!kill(pid, SIGSTOP), "stopping the forwarder");
        sending_ns -= now_ns(CLOCK_THREAD_CPUTIME_ID);
        send_generations(count - sent < most ? count - sent : most);
        sending_ns += now_ns(CLOCK_THREAD_CPUTIME_ID);
        require(!kill(pid, SIGCONT), "resuming the forwarder");
        await_all();
    }
    return sending_ns;
}

/* Sleeps through a long wait and spins through a short one, for which a sleep is too coarse. */
static void wait_until(int64_t due_ns)
{
    for (int64_t left_ns; (left_ns = due_ns - now_ns(CLOCK_MONOTONIC)) > 0;)
        if (left_ns > SECOND / 10000)
            nanosleep(&(struct timespec){left_ns / SECOND, left_ns % SECOND}, NULL);
}

/* Sends a generation every `gap_ns`, and records the delay of each frame that comes back. */
static void run_paced(size_t count, int64_t gap_ns)
{
    set_option(fd, SOL_SOCKET, SO_TIMESTAMPNS, 1);
    sent_ns = calloc(count, sizeof *sent_ns);
    delays_ns = calloc(count * shape.outputs, sizeof *delays_ns);
    require(sent_ns && delays_ns, "calloc");
    /* The kernel takes a moment to start stamping. */
    for (int64_t due_ns = now_ns(CLOCK_MONOTONIC) + SECOND / 50; sent < count; due_ns += gap_ns) {
        receive();
        wait_until(due_ns);
        if ((sent - received / shape.outputs) * shape.inputs >= BACKLOG_FRAMES)
            await_all();
        sent_ns[sent] = now_ns(CLOCK_REALTIME);
        send_generations(1);
    }
    await_all();
}

int main(int argc, char **argv)
{
    require(argc == 6, "usage: load INTERFACE PID FIRST COUNT GAP_NS < WORKLOAD");
    pid_t pid = atoi(argv[2]);
    size_t count = strtoul(argv[4], NULL, 10);
    int64_t gap_ns = atoll(argv[5]), sending_ns = 0;
    first = (uint32_t)strtoul(argv[3], NULL, 10);
    require(fread(&shape, sizeof shape, 1, stdin) == 1, "reading the workload");
    inputs = read_frames(shape.period * shape.inputs * shape.input_bytes);
    outputs = read_frames(shape.period * shape.outputs * shape.output_bytes);
    fd = open_socket(argv[1], ETH_P_ALL);

    clockid_t clock;
    require(pid > 0 && !clock_getcpuclockid(pid, &clock), "finding the forwarder");
    int64_t start_ns = now_ns(clock);
    if (gap_ns)
        run_paced(count, gap_ns);
    else
        sending_ns = run_backlogs(pid, count);
    nanosleep(&(struct timespec){0, 2000000}, NULL);
    receive(); /* Nothing more may come. */
    printf("{\"cpu_ns\": %lld, \"sending_ns\": %lld, \"delays_ns\": [", (long long)(now_ns(clock) - start_ns),
           (long long)sending_ns);
    for (size_t i = 0; delays_ns && i < received; i++)
        printf("%s%lld", i ? "," : "", (long long)delays_ns[i]);
    puts("]}");
}

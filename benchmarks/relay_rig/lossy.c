/* The load generator for loss recovery: `lossy INTERFACE PID FIRST COUNT 0 < WORKLOAD`, with the output of load.c.

   It plays both neighbours of a relay that ends stream 1 and forwards it as stream 2. It loses 5% of the frames of
   every kind in each of the four directions, answers the relay's requests, and asks for what it has lost itself. It
   ends when all COUNT coded frames have come through, and compares each with the one that it sent. */
#define _GNU_SOURCE
#include <signal.h>
#include <stdbool.h>
#include <string.h>
#include <time.h>

#include "sockets.h"

enum { SOURCE = 1, REPAIR, FEEDBACK };
enum { ETHERNET = 14, SEQUENCE_AT = 16, NUMBER_AT = 20 };
enum { SOURCE_BODY_AT = 20, FEEDBACK_BODY_AT = 30, REPAIR_BODY_AT = 34 };
enum { GENERATION_AT = 2 + 8, MAX_REQUESTS = 128, LOSS_PERCENT = 5, BACKLOG_FRAMES = 1024, TIMEOUT_S = 5 };
enum state { UNSENT, LOST, ASKED, AT_RELAY, LOST_AGAIN, THROUGH };

static uint32_t shape[5], period, symbol_bytes, first, count;
static uint8_t *cycle, *states;
static uint32_t *forwarded; /* the index of each frame that the relay has sent on */
static uint32_t sent, repairs, at_relay, came_back, through, oldest_lost, oldest_lost_again;
static uint32_t relay_first, relay_repairs;
static int fd;

static struct batch out;
static uint8_t out_frames[BATCH][FRAME_ROOM];
static unsigned queued;

static int64_t read_clock(clockid_t clock)
{
    struct timespec time;
    require(!clock_gettime(clock, &time), "reading a clock");
    return time.tv_sec * INT64_C(1000000000) + time.tv_nsec;
}

static void expect(bool condition, const char *otherwise)
{
    if (!condition)
        exit(fprintf(stderr, "after %u frames, %s\n", through, otherwise) != 0);
}

static uint32_t get(const uint8_t *at, int bytes)
{
    return bytes ? get(at, bytes - 1) << 8 | at[bytes - 1] : 0;
}

static void put(uint8_t *at, int bytes, uint32_t value)
{
    for (; bytes--; value >>= 8)
        at[bytes] = (uint8_t)value;
}

static bool is_lost(void)
{
    return random() % 100 < LOSS_PERCENT;
}

/* Writes the symbol of the stream's frame at `index`: its length, and the coded frame without its Ethernet header. */
static void write_symbol(uint8_t *to, uint32_t index)
{
    put(to, 2, symbol_bytes - 2);
    memcpy(to + 2, cycle + (first + index) % period * shape[2] + ETHERNET, symbol_bytes - 2);
    put(to + GENERATION_AT, 4, first + index);
}

static uint8_t *begin_frame(uint8_t kind, uint32_t sequence)
{
    uint8_t *frame = memcpy(out_frames[queued], cycle, ETHERNET);
    if (kind == FEEDBACK)
        frame[0] = 0x0B, frame[5] = 2;
    frame[ETHERNET] = 2, frame[ETHERNET + 1] = kind;
    put(frame + SEQUENCE_AT, 4, sequence);
    return frame;
}

static void flush(void)
{
    batch_send(fd, &out, queued);
    queued = 0;
}

/* Sends the frame that was begun, and returns true, unless it is lost. */
static bool end_frame(size_t size)
{
    if (is_lost())
        return false;
    out.vectors[queued++].iov_len = size;
    if (queued == BATCH)
        flush();
    return true;
}

static void send_symbol(uint8_t *frame, size_t body_at, uint32_t index)
{
    write_symbol(frame + body_at, index);
    states[index] = end_frame(body_at + symbol_bytes) ? AT_RELAY : LOST;
    at_relay += states[index] == AT_RELAY;
}

/* Begins a repair frame for the one symbol `back` before the next, or a probe if that is 0. */
static uint8_t *begin_repair(uint32_t back)
{
    uint8_t *frame = begin_frame(REPAIR, first + sent);
    put(frame + NUMBER_AT, 4, first + repairs++);
    put(frame + NUMBER_AT + 4, 2, back);
    put(frame + NUMBER_AT + 6, 4, 0);
    put(frame + NUMBER_AT + 10, 4, back > 0);
    return frame;
}

static void send_feedback(void)
{
    uint8_t *frame = begin_frame(FEEDBACK, relay_first + came_back);
    while (oldest_lost_again < came_back && states[forwarded[oldest_lost_again]] == THROUGH)
        oldest_lost_again++;
    unsigned requests = 0;
    for (uint32_t i = oldest_lost_again; i < came_back && requests < MAX_REQUESTS; i++)
        if (states[forwarded[i]] == LOST_AGAIN)
            put(frame + FEEDBACK_BODY_AT + 4 * requests++, 4, (came_back - i) << 16);
    put(frame + NUMBER_AT, 4, relay_repairs);
    put(frame + NUMBER_AT + 4, 2, came_back - oldest_lost_again);
    put(frame + NUMBER_AT + 6, 2, 0xFFFF * LOSS_PERCENT / 100);
    put(frame + NUMBER_AT + 8, 2, requests);
    end_frame(FEEDBACK_BODY_AT + 4 * requests);
}

static void send_backlog(void)
{
    if (came_back)
        send_feedback();
    while (oldest_lost < sent && states[oldest_lost] >= AT_RELAY)
        oldest_lost++;
    for (uint32_t index = oldest_lost; index < sent; index++)
        if (states[index] == ASKED)
            send_symbol(begin_repair(sent - index), REPAIR_BODY_AT, index);
    for (unsigned i = 0; i < BACKLOG_FRAMES && sent < count; i++, sent++)
        send_symbol(begin_frame(SOURCE, first + sent), SOURCE_BODY_AT, sent);
    if (sent == count) {
        begin_repair(0);
        end_frame(REPAIR_BODY_AT);
    }
    flush();
}

/* Checks a symbol that the relay has sent, and takes it unless it is lost. */
static void take_symbol(const uint8_t *symbol, size_t size, uint32_t index)
{
    uint8_t due[FRAME_ROOM];
    write_symbol(due, index);
    expect(size == symbol_bytes && !memcmp(symbol, due, size), "one is wrong");
    if (states[index] != THROUGH) {
        states[index] = is_lost() ? LOST_AGAIN : THROUGH;
        through += states[index] == THROUGH;
    }
}

static void take_source(const uint8_t *frame, size_t size)
{
    uint32_t sequence = get(frame + SEQUENCE_AT, 4), index = get(frame + SOURCE_BODY_AT + GENERATION_AT, 4) - first;
    if (!came_back)
        relay_first = sequence;
    expect(sequence == relay_first + came_back, "one is missing");
    expect(index < count && states[index] == AT_RELAY, "one is wrong or came twice");
    forwarded[came_back++] = index;
    take_symbol(frame + SOURCE_BODY_AT, size - SOURCE_BODY_AT, index);
}

/* With one peer, an answer holds one symbol. Other repair frames cost the relay time, and are of no use here. */
static void take_repair(const uint8_t *frame, size_t size)
{
    relay_repairs = get(frame + NUMBER_AT, 4) + 1;
    uint32_t position = get(frame + SEQUENCE_AT, 4) - get(frame + NUMBER_AT + 4, 2) - relay_first;
    if (position < came_back && !get(frame + NUMBER_AT + 6, 4) && get(frame + NUMBER_AT + 10, 4) == 1)
        take_symbol(frame + REPAIR_BODY_AT, size - REPAIR_BODY_AT, forwarded[position]);
}

static void take_feedback(const uint8_t *frame)
{
    for (unsigned request = 0; request < frame[FEEDBACK_BODY_AT - 1]; request++) {
        const uint8_t *at = frame + FEEDBACK_BODY_AT + 4 * request;
        uint32_t index = get(frame + SEQUENCE_AT, 4) - get(at, 2) - first;
        for (uint32_t bits = get(at + 2, 2) << 1 | 1; bits; bits >>= 1, index--)
            if (bits & 1 && index < count && states[index] == LOST)
                states[index] = ASKED;
    }
}

/* Reads until every frame that has reached the relay is back. It never blocks, as load.c explains. */
static void collect(int64_t end_ns)
{
    static uint8_t frames[BATCH][FRAME_ROOM];
    static struct batch in;
    batch_init(&in, frames);
    do {
        expect(read_clock(CLOCK_MONOTONIC) < end_ns, "the rest did not come");
        nanosleep(&(struct timespec){0, 500000}, NULL);
        for (int got; (got = recvmmsg(fd, in.messages, BATCH, MSG_DONTWAIT, NULL)) > 0;) {
            for (int i = 0; i < got; i++) {
                if (frames[i][ETHERNET + 1] == SOURCE)
                    take_source(frames[i], in.messages[i].msg_len);
                else if (frames[i][ETHERNET + 1] == REPAIR)
                    take_repair(frames[i], in.messages[i].msg_len);
                else if (!is_lost())
                    take_feedback(frames[i]);
            }
        }
    } while (came_back < at_relay);
}

int main(int argc, char **argv)
{
    require(argc == 6 && !atoi(argv[5]), "usage: lossy INTERFACE PID FIRST COUNT 0 < WORKLOAD");
    pid_t relay = atoi(argv[2]);
    first = (uint32_t)atol(argv[3]), count = (uint32_t)atol(argv[4]);
    require(fread(shape, sizeof shape, 1, stdin) == 1 && shape[1] == 1, "reading the workload's shape");
    period = shape[0], symbol_bytes = 2 + shape[2] - ETHERNET;
    cycle = malloc(period * shape[2]), states = calloc(count, 1), forwarded = calloc(count, sizeof *forwarded);
    require(cycle && states && forwarded && fread(cycle, shape[2], period, stdin) == period, "reading its frames");
    srandom(first + 1);
    fd = open_socket(argv[1], TYPE_CODED);
    batch_init(&out, out_frames);

    clockid_t relay_clock;
    require(relay > 0 && !clock_getcpuclockid(relay, &relay_clock), "finding the relay");
    int64_t cpu_ns = -read_clock(relay_clock), sending_ns = 0, end_ns = 0;
    for (uint32_t before = UINT32_MAX; through < count;) {
        if (through != before)
            end_ns = read_clock(CLOCK_MONOTONIC) + TIMEOUT_S * INT64_C(1000000000);
        before = through;
        require(!kill(relay, SIGSTOP), "stopping the relay");
        sending_ns -= read_clock(CLOCK_THREAD_CPUTIME_ID);
        send_backlog();
        sending_ns += read_clock(CLOCK_THREAD_CPUTIME_ID);
        require(!kill(relay, SIGCONT), "resuming the relay");
        collect(end_ns);
    }
    /* Tell the relay that all has come, so that it sends no probes during the other contenders' turns. */
    while (!queued)
        send_feedback();
    flush();
    collect(end_ns);
    cpu_ns += read_clock(relay_clock);
    printf("{\"cpu_ns\": %lld, \"sending_ns\": %lld, \"delays_ns\": []}\n", (long long)cpu_ns, (long long)sending_ns);
}

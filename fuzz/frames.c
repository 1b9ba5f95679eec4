/* The fuzz target for coded frames. It reads its input as a script of frames, time steps and recipes for one coder.
   The script can feed the coder's output back in, damaged or not, so even random inputs reach mixers and decoders. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bytes.h"
#include "dispatch.h"
#include "gf256.h"

#define REQUIRE(condition)                                                                                             \
    do {                                                                                                               \
        if (!(condition)) {                                                                                            \
            fprintf(stderr, "%s:%d: not %s\n", __FILE__, __LINE__, #condition);                                        \
            abort();                                                                                                   \
        }                                                                                                              \
    } while (0)

enum { KEPT = 32, ROOM = MAX_FRAME + 256, SESSION = 1, MAX_HEADERS = ETHERNET_BYTES + 40 + 3 * 16 + 8 };

static const struct channel CHANNELS[] = {
    {.source = {10, 0, 0, 1}, .group = {239, 1, 2, 3}, .ip_version = 4},
    {.source = {0xFD, [15] = 1}, .group = {0xFF, 0x3E, [12] = 0x80, 1, 2, 3}, .ip_version = 6},
};

struct bytes {
    size_t size;
    uint8_t at[ROOM];
};

static struct run {
    const uint8_t *script, *end;
    const struct channel *channel;
    struct coder coder;
    int64_t now_ns;
    size_t sent, coded;
    struct bytes kept[KEPT]; /* the last coded frames sent */
} run;

/* Totals over all inputs. replay.c prints them, so a test can check that the inputs reached each stage. */
size_t frames_coded, ipv4_delivered, ipv6_delivered, frames_malformed;

/* Reads the script's next big-endian number. Past its end, the script reads as zeros. */
static uint32_t take(unsigned bytes)
{
    uint32_t value = 0;
    while (bytes--)
        value = value << 8 | (run.script < run.end ? *run.script++ : 0);
    return value;
}

/* Checks a coded frame against the format in docs/relay.md, independently of the relay's parser. */
static bool well_formed(const uint8_t *at, size_t size)
{
    if (size < 26 || at[0] != 3 || (at[14] != 1 && get16(at + 14) != 0x0200))
        return false;
    unsigned packed = at[14] == 2, rate = at[15 + packed], vector = packed ? 28 : 26, shortest = packed ? 3 : 20;
    if (rate < 1 || rate > 16 || size < vector + 3 * rate)
        return false;
    for (unsigned i = 0; i < rate; i++) {
        unsigned length = get16(at + vector + rate + 2 * i);
        if ((length && length < shortest) || length > 2000 || (at[vector + i] && size < vector + 3 * rate + length))
            return false;
    }
    return true;
}

/* Checks that a decoded packet is whole, and of the recipe's source and group. */
static void check_delivered(const uint8_t *ethernet, const uint8_t *ip, size_t size)
{
    if (run.channel->ip_version == 4) {
        REQUIRE(get32(ethernet) == 0x01005E01 && get16(ethernet + 12) == 0x0800);
        REQUIRE(size >= 20 && ip[0] >> 4 == 4 && get16(ip + 2) == size && ip[9] != 2);
        REQUIRE(!memcmp(ip + 12, run.channel->source, 4) && !memcmp(ip + 16, run.channel->group, 4));
        ipv4_delivered++;
    } else {
        REQUIRE(get32(ethernet) == 0x33338001 && get16(ethernet + 12) == 0x86DD);
        REQUIRE(size >= 40 && ip[0] >> 4 == 6 && get16(ip + 4) == size - 40);
        REQUIRE(!memcmp(ip + 8, run.channel->source, 16) && !memcmp(ip + 24, run.channel->group, 16));
        ipv6_delivered++;
    }
}

/* The coder's sink: checks each frame that is sent, and keeps the coded ones for feeding back. */
static void check_sent(void *self, int link, const uint8_t *at, size_t size, uint64_t *counters)
{
    REQUIRE(size >= ETHERNET_BYTES && size <= MAX_FRAME);
    struct bytes copy = {.size = size};
    memcpy(copy.at, at, size);
    run.sent++;
    if (link == LINK_LOCAL) {
        check_delivered(at, at + ETHERNET_BYTES, size - ETHERNET_BYTES);
    } else {
        REQUIRE(get16(at + 12) == TYPE_CODED && well_formed(at, size));
        run.kept[run.coded++ % KEPT] = copy;
        frames_coded++;
    }
}

static const struct sink SINK = {.emit = check_sent};

/* Feeds one frame, and checks that it is counted and dropped exactly if it is malformed. */
static void feed(const struct bytes *frame)
{
    /* An exact copy, so that the sanitizer sees a read of one byte too many. */
    uint8_t *exact = malloc(frame->size);
    memcpy(exact, frame->at, frame->size);
    bool malformed =
        frame->size < ETHERNET_BYTES || (get16(exact + 12) == TYPE_CODED && !well_formed(exact, frame->size));
    uint64_t counted = run.coder.counters[MALFORMED];
    size_t sent = run.sent;
    coder_feed(&run.coder, exact, frame->size, run.now_ns, SINK);
    free(exact);
    REQUIRE(run.coder.counters[MALFORMED] == counted + malformed);
    REQUIRE(!malformed || run.sent == sent);
    frames_malformed += malformed;
}

static void damage(struct bytes *frame)
{
    for (unsigned edits = take(1) % 4; edits; edits--) {
        unsigned place = take(1) % 96;
        frame->at[place] = (uint8_t)take(1);
    }
    if (take(1) % 4 == 1)
        frame->size = take(2) % ROOM;
}

/* Writes an IPv4 header before `body` bytes, and returns its size. */
static size_t make_ipv4(uint8_t *ip, uint8_t protocol, size_t body)
{
    ip[0] = 0x45;
    put16(ip + 2, (uint16_t)(20 + body));
    ip[5] = (uint8_t)take(1);
    put16(ip + 6, take(1) % 4 == 1 ? take(2) & 0x2001 : 0);
    ip[9] = protocol;
    memcpy(ip + 12, run.channel->source, 4);
    memcpy(ip + 16, run.channel->group, 4);
    return 20;
}

/* Writes an IPv6 header and up to three extension headers before `body` bytes, and returns their size. */
static size_t make_ipv6(uint8_t *ip, uint8_t protocol, size_t body)
{
    enum { FRAGMENT = 44, AUTHENTICATION = 51 };
    static const uint8_t EXTENSIONS[] = {0, 43, FRAGMENT, FRAGMENT, AUTHENTICATION, 60};
    uint8_t *next = ip + 6;
    size_t size = 40;
    for (unsigned left = take(1) % 4; left; left--) {
        uint8_t type = *next = EXTENSIONS[take(1) % sizeof EXTENSIONS];
        next = ip + size;
        if (type == FRAGMENT) {
            put16(next + 2, take(1) & 9);
            next[7] = (uint8_t)take(1);
        } else {
            next[1] = type == AUTHENTICATION ? 2 : 1;
        }
        size += type == FRAGMENT ? 8 : 16;
    }
    *next = protocol;
    ip[0] = 0x60;
    put16(ip + 4, (uint16_t)(size - 40 + body));
    memcpy(ip + 8, run.channel->source, 16);
    memcpy(ip + 24, run.channel->group, 16);
    return size;
}

/* Builds an uncoded packet or fragment for the encoder. Most are UDP. */
static void make_plain(struct bytes *frame)
{
    static const uint8_t PROTOCOLS[] = {17, 17, 17, 17, 1, 2, 58, 60};
    uint8_t protocol = PROTOCOLS[take(1) % sizeof PROTOCOLS], *ip = frame->at + ETHERNET_BYTES;
    size_t body = take(1) % 4 ? take(1) : take(2) % (ROOM - MAX_HEADERS);
    size_t headers = (run.channel->ip_version == 4 ? make_ipv4 : make_ipv6)(ip, protocol, body);
    put16(frame->at + 12, plain_type(run.channel));
    frame->size = ETHERNET_BYTES + headers + body;
    memset(ip + headers, (int)take(1), body);
    put16(ip + headers + 4, (uint16_t)body);
    /* The sum of the pseudo-header, as from a sender that leaves the rest to its network card. */
    uint32_t sum = 17 + (uint32_t)body;
    for (unsigned i = 0; i < 16; i += 2)
        sum += get16(run.channel->source + i) + get16(run.channel->group + i);
    put16(ip + headers + 6, (uint16_t)(sum % 0xFFFF));
}

static int64_t take_hold_ns(void)
{
    static const int64_t HOLDS_MS[] = {20, 0, 1, 60000};
    return HOLDS_MS[take(1) % 4] * MILLISECOND;
}

static double take_mbps(void)
{
    static const double MBPS[] = {10, 1e6, 1000, 1, 0.1, 100, 10000, 1e-6};
    return MBPS[take(1) % 8];
}

static void make_encode(struct encode_recipe *encode, uint16_t session, uint8_t version)
{
    static const uint32_t STARTS[] = {0, 1000, INT32_MAX - 3, UINT32_MAX - 3};
    encode->session = session, encode->version = version, encode->channel = *run.channel;
    encode->format = take(1) % 3 ? 2 : 1;
    encode->mtu = 576 + take(1) % 4 * take(1) * 4;
    encode->epoch = take(1) % 16;
    encode->first_generation = STARTS[take(1) % 4];
    encode->max_packet = take(1) % 4 == 1 ? 28 + take(1) : 0xFFFF;
    encode->lane_count = 1 + take(1) % 2;
    for (unsigned lane = 0, used = 0; lane < encode->lane_count; lane++) {
        unsigned rate = 1 + take(1) % (take(1) % 4 == 1 ? MAX_RATE : 3), streams = rate + take(1) % 2;
        encode->lanes[lane] =
            (struct lane_recipe){.mbps = take_mbps(), .rate = rate, .first_stream = used, .stream_count = streams};
        for (unsigned i = 0; i < streams; i++, used++) {
            encode->streams[used].stream = (uint16_t)i;
            for (unsigned column = 0; column < rate; column++)
                encode->streams[used].vector[column] = i < rate ? i == column : (uint8_t)take(1);
        }
    }
}

static void make_mix(struct mix_recipe *mix, struct address output)
{
    mix->output = output;
    mix->hold_ns = take_hold_ns();
    mix->unit_mbps = take_mbps();
    unsigned options = take(1);
    mix->in_order = options % 2;
    mix->early_ns = options & 2 ? 8 * MILLISECOND : 0;
    mix->input_count = take(1) % 8 == 1 ? MAX_INPUTS : 1 + take(1) % 3;
    for (unsigned i = 0; i < mix->input_count; i++) {
        /* The output of mixer 100 is the last input of mixer 101. */
        mix->inputs[i].stream = (uint16_t)(output.stream == 101 && i && i + 1 == mix->input_count ? 100 : i);
        mix->inputs[i].coefficient = i < 3 ? (uint8_t)take(1) : 1;
    }
}

static void make_decode(struct decode_recipe *decode)
{
    static const uint16_t STREAMS[] = {0, 1, 2, 3, 100, 101};
    decode->channel = *run.channel;
    decode->hold_ns = take_hold_ns();
    decode->unit_mbps = take_mbps();
    unsigned listed = take(1) % 2 ? take(2) : take(1) % 2 * 0xFFF;
    for (unsigned i = 0; i < 12; i++)
        if (listed >> i & 1)
            decode->inputs[decode->input_count++] = stream_key((uint8_t)(i / 6), STREAMS[i % 6]);
}

/* Applies an encoder, two mixers and a decoder, except those whose bit is set in `left_out`. The recipes are always
   valid; control.py tries invalid ones. */
static void apply_plan(unsigned left_out)
{
    static struct recipe recipes[4];
    memset(recipes, 0, sizeof recipes);
    uint8_t version = take(1) % 4 == 1;
    uint16_t session = SESSION + (take(1) % 4 == 1);
    size_t count = 0;
    for (unsigned job = 0; job < 4; job++) {
        if (left_out >> job & 1)
            continue;
        struct recipe *recipe = &recipes[count++];
        recipe->session = session;
        if (job == 0) {
            recipe->kind = RECIPE_ENCODE;
            make_encode(&recipe->encode, session, version);
        } else if (job < 3) {
            recipe->kind = RECIPE_MIX;
            make_mix(&recipe->mix, (struct address){session, version, (uint16_t)(99 + job)});
        } else {
            recipe->kind = RECIPE_DECODE;
            make_decode(&recipe->decode);
        }
    }
    REQUIRE(coder_apply(&run.coder, recipes, count));
}

static void tick(int64_t step_ns)
{
    run.now_ns += step_ns;
    coder_tick(&run.coder, run.now_ns, SINK);
    /* A deadline that has already passed would make the relay's loop spin. */
    REQUIRE(coder_deadline(&run.coder) > run.now_ns);
}

/* Feeds copies of `frame` with rising generation numbers, at times enough to overflow a window. */
static void feed_run(struct bytes *frame)
{
    unsigned count = take(1) % 64 == 1 ? take(2) % 600 : take(1) % 8;
    uint32_t stride = 1u << take(1) % 32;
    while (count--) {
        put32(frame->at + 22, get32(frame->at + 22) + stride);
        feed(frame);
    }
}

/* Runs the script's next action. */
static void step(void)
{
    struct bytes frame = {0};
    unsigned action = take(1) % 32;
    if (action < 8) {
        make_plain(&frame);
        if (action < 2)
            damage(&frame);
        feed(&frame);
    } else if (action < 24) {
        frame = run.kept[(run.coded - 1 - take(1) % (action % 2 ? KEPT : 4)) % KEPT];
        if (action < 12)
            damage(&frame);
        action == 12 ? feed_run(&frame) : feed(&frame);
    } else if (action < 30) {
        tick(take(1) * (action == 24 ? 300 * MILLISECOND : MILLISECOND / 8));
    } else if (action == 30) {
        apply_plan(take(1) % 2 ? take(1) : 0);
    } else {
        frame.size = take(1) % 96;
        for (size_t i = 0; i < frame.size; i++)
            frame.at[i] = (uint8_t)take(1);
        feed(&frame);
    }
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    gf_init();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *script, size_t size)
{
    memset(&run, 0, sizeof run);
    run.script = script, run.end = script + size;
    run.channel = &CHANNELS[take(1) % 2];
    apply_plan(0);
    while (run.script < run.end)
        step();
    if (size % 2)
        tick(60000 * MILLISECOND);
    coder_clear(&run.coder);
    return 0;
}

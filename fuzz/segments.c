/* The fuzz target for loss recovery. Its input is a script for one coder that holds both ends of a segment: it makes
   coded frames, steps the time, changes recipes, and feeds what was sent back in, out of order, twice or damaged. */
#undef NDEBUG
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "dispatch.h"
#include "gf256.h"

/* Frames of stream 1 go through the segment of stream 2, and what that delivers leaves as stream 3. */
enum { PLAIN = 1, PROTECTED, DELIVERED };
enum { WIRE_FRAMES = 16, MAX_MADE = 1 << 16, HEADERS = ETHERNET_BYTES + 15, NUMBER_AT = 22 };

static struct {
    const uint8_t *script;
    size_t left;
    struct coder coder;
    int64_t now_ns;
    bool damaged; /* from then on, any frame may be rebuilt wrongly */
    uint32_t made, on_wire;
    struct {
        size_t size;
        uint8_t bytes[MAX_FRAME + 64];
    } wire[WIRE_FRAMES];
    uint16_t lengths[MAX_MADE];
    bool delivered[MAX_MADE];
} state;

size_t frames_coded, frames_malformed, frames_repaired; /* for replay.c */

static unsigned next_byte(void)
{
    return state.left ? (state.left--, *state.script++) : 0;
}

/* Writes the coded frame of that number, and returns its size. */
static size_t write_frame(uint8_t *out, uint32_t number)
{
    memcpy(out, (uint8_t[HEADERS]){3, 0, 1, 1, 0, PLAIN, [12] = 0x88, 0xB5, 1, 1, [26] = 1}, HEADERS);
    put32(out + NUMBER_AT, number);
    put16(out + HEADERS - 2, state.lengths[number]);
    for (unsigned i = 0; i < state.lengths[number]; i++)
        out[HEADERS + i] = (uint8_t)(number * 7 + i);
    return HEADERS + state.lengths[number];
}

/* Requires that a delivered frame is one that was made, and has not come before. */
static void check_delivery(const uint8_t *inner, size_t size)
{
    uint8_t made[MAX_FRAME];
    uint32_t number = get32(inner + NUMBER_AT - ETHERNET_BYTES);
    assert(number < state.made && !state.delivered[number]);
    assert(ETHERNET_BYTES + size == write_frame(made, number) && !memcmp(inner, made + ETHERNET_BYTES, size));
    state.delivered[number] = true;
    frames_coded++;
}

static void on_sent(void *self, int link, const uint8_t *bytes, size_t size, uint64_t *counters)
{
    struct segment_frame frame;
    assert(size <= MAX_FRAME && is_segment_frame(bytes, size) && segment_parse(&frame, bytes, size));
    if (frame.address.stream == PROTECTED) {
        unsigned place = state.on_wire++ % WIRE_FRAMES;
        memcpy(state.wire[place].bytes, bytes, state.wire[place].size = size);
    } else if (!state.damaged) {
        check_delivery(frame.body + LENGTH_BYTES, frame.body_bytes - LENGTH_BYTES);
    }
}

/* Feeds a copy of exactly that size, so that the sanitizer sees any read past its end. */
static void feed_exactly(const uint8_t *bytes, size_t size)
{
    uint8_t *copy = memcpy(malloc(size), bytes, size);
    coder_feed(&state.coder, copy, size, state.now_ns, (struct sink){on_sent});
    free(copy);
}

static void feed_from_wire(bool damage)
{
    unsigned place = (state.on_wire - 1 - next_byte() % (next_byte() % 2 ? WIRE_FRAMES : 3)) % WIRE_FRAMES;
    uint8_t bytes[sizeof state.wire[0].bytes];
    size_t size = state.wire[place].size;
    memcpy(bytes, state.wire[place].bytes, sizeof bytes);
    for (unsigned edits = damage ? 1 + next_byte() % 3 : 0; edits; edits--) {
        unsigned at = next_byte() % 48, value = next_byte();
        if (at < 42)
            bytes[at] = (uint8_t)value;
        else
            size = at % 2 ? value % 48 : sizeof bytes - value;
    }
    state.damaged |= damage;
    feed_exactly(bytes, size);
}

static void apply_recipes(void)
{
    static const int64_t TIMES_MS[] = {150, 2000, 20, 1, 0};
    static const double RATES[] = {100, 1e6, 1, 1e-6}, LOSSES[] = {0, 0.05, 0.3, 1};
    static struct recipe recipes[3] = {{RECIPE_REPAIR, 1}, {RECIPE_RECOVER, 1}, {RECIPE_REPAIR, 1}};
    int64_t recovery_ns = TIMES_MS[next_byte() % 5] * MILLISECOND;
    int64_t trip_ns = TIMES_MS[next_byte() % 5] * MILLISECOND / 8;
    uint32_t first = next_byte() % 2 ? UINT32_MAX - 20 : 0;
    recipes[0].repair = (struct repair_recipe){{1, 1, PROTECTED}, first, recovery_ns, trip_ns, .forwards = PLAIN};
    recipes[0].repair.mbps = RATES[next_byte() % 4];
    recipes[0].repair.loss = LOSSES[next_byte() % 4];
    recipes[0].repair.peer_count = next_byte() % 3;
    recipes[0].repair.peers[0] = MAX_PEERS - 1;
    recipes[1].recover = (struct recover_recipe){{1, 1, PROTECTED}, recovery_ns, trip_ns, MAX_PEERS - 1};
    recipes[1].recover.feedback_mbps = RATES[next_byte() % 4];
    recipes[2].repair = (struct repair_recipe){{1, 1, DELIVERED}, .mbps = 1, .forwards = PROTECTED};
    assert(coder_apply(&state.coder, recipes, 3));
}

static void make_frames(unsigned count)
{
    uint8_t frame[MAX_FRAME];
    for (uint16_t length = next_byte() % 4 ? 20 + next_byte() : MAX_PACKET; count-- && state.made < MAX_MADE;) {
        state.lengths[state.made] = length;
        feed_exactly(frame, write_frame(frame, state.made++));
    }
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    gf_init();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *script, size_t size)
{
    memset(&state, 0, sizeof state);
    state.script = script, state.left = size;
    bool may_damage = next_byte() % 2;
    apply_recipes();
    while (state.left) {
        unsigned action = next_byte();
        if (action < 50) {
            make_frames(action ? 1 : next_byte());
        } else if (action < 190) {
            feed_from_wire(may_damage && action < 80);
        } else if (action < 253) {
            /* A copy that comes half a second late is taken for a restart, so only damaged runs go that far. */
            bool leap = state.damaged && action == 190;
            if (state.damaged || state.now_ns < 450 * MILLISECOND)
                state.now_ns += next_byte() * (leap ? 100 * MILLISECOND : MILLISECOND / 16);
            coder_tick(&state.coder, state.now_ns, (struct sink){on_sent});
            assert(coder_deadline(&state.coder) > state.now_ns);
        } else {
            apply_recipes();
        }
    }
    frames_malformed += state.coder.counters[MALFORMED];
    frames_repaired += state.coder.table.sessions[0].counters[FRAMES_REPAIRED];
    coder_clear(&state.coder);
    return 0;
}

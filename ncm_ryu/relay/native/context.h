/* The environment that an encoder, mixer or decoder is called with: the time, a sink for frames, and counters. They
   do no I/O and read no clock themselves. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define NEVER INT64_MAX
#define MILLISECOND INT64_C(1000000)
#define BURST_NS (15 * MILLISECOND) /* how far a paced sender may run ahead of its link */

/* The link on which decoded packets are sent. It stands for the TAP on an end host, and for link 0 otherwise. */
enum { LINK_LOCAL = -1 };

/* Each counter's constant and public name. The enum below and COUNTER_NAMES are both generated from this list. */
#define COUNTERS(X)                                                                                                    \
    X(DATAGRAMS_IN, "datagrams_in")                                                                                    \
    X(DROPPED_OVER_RATE, "dropped_over_rate")                                                                          \
    X(DROPPED_OVERSIZE, "dropped_oversize")                                                                            \
    X(GENERATIONS, "generations")                                                                                      \
    X(PARTIAL_GENERATIONS, "partial_generations")                                                                      \
    X(MIXED, "mixed")                                                                                                  \
    X(PARTIAL_MIXES, "partial_mixes")                                                                                  \
    X(EARLY_PARTS, "early_parts")                                                                                      \
    X(DATAGRAMS_OUT, "datagrams_out")                                                                                  \
    X(DATAGRAMS_LOST, "datagrams_lost")                                                                                \
    X(GENERATIONS_LOST, "generations_lost")                                                                            \
    X(SURPLUS_FRAMES, "surplus_frames")                                                                                \
    X(INCONSISTENT, "inconsistent")                                                                                    \
    X(REPAIR_FRAMES, "repair_frames")                                                                                  \
    X(PROBE_FRAMES, "probe_frames")                                                                                    \
    X(REPAIRS_OVER_RATE, "repairs_over_rate")                                                                          \
    X(FRAMES_REPAIRED, "frames_repaired")                                                                              \
    X(SURPLUS_REPAIRS, "surplus_repairs")                                                                              \
    X(FEEDBACK_FRAMES, "feedback_frames")                                                                              \
    X(SEND_ERRORS, "send_errors")                                                                                      \
    X(OUT_OF_MEMORY, "out_of_memory")                                                                                  \
    X(MALFORMED, "malformed")                                                                                          \
    X(UNMATCHED, "unmatched")                                                                                          \
    X(PASSED, "passed")                                                                                                \
    X(CONTROL_DROPPED, "control_dropped")

#define AS_ENUM(constant, name) constant,
enum counter { COUNTERS(AS_ENUM) COUNTER_COUNT };
#undef AS_ENUM

/* The destination of outgoing frames. `emit` must copy the frame. It may count a failure to send in `counters`
   later, but must do so before the recipes change, as that frees them. */
struct sink {
    void (*emit)(void *self, int link, const uint8_t *frame, size_t size, uint64_t *counters);
    void *self;
};

struct context {
    int64_t now_ns;
    struct sink sink;
    uint64_t *counters;
};

/* Sends a frame through the context's sink. */
static inline void emit(const struct context *context, int link, const uint8_t *frame, size_t size)
{
    context->sink.emit(context->sink.self, link, frame, size, context->counters);
}

/* Estimates how long after a generation's first frame one feeder's frame usually comes. */
#pragma once

#include "context.h"

#define LAG_STEP_NS (2 * MILLISECOND)

enum { LAG_OPENING_SAMPLES = 4 };

/* A zero-initialized struct has had no sample, and estimates no lag. */
struct lag {
    unsigned samples;
    int64_t ns;
};

/* Starts from the least of the first samples and then moves in small steps, so that a stall changes it little. */
static inline void lag_add(struct lag *lag, int64_t sample_ns)
{
    if (lag->samples < LAG_OPENING_SAMPLES) {
        lag->ns = lag->samples++ && lag->ns < sample_ns ? lag->ns : sample_ns;
        return;
    }
    int64_t step_ns = (sample_ns - lag->ns) / 4;
    lag->ns += step_ns > LAG_STEP_NS ? LAG_STEP_NS : step_ns < -LAG_STEP_NS ? -LAG_STEP_NS : step_ns;
}

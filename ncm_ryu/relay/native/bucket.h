/* A token bucket for whole Ethernet frames, stored as the time at which it will be full again. */
#pragma once

#include "context.h"
#include "frame.h"

static inline int64_t earlier(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static inline int64_t later(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

/* Takes the tokens for one frame, and returns the time that they stand for. */
static inline int64_t bucket_charge(int64_t *full_ns, size_t frame_bytes, double mbps, int64_t now_ns)
{
    int64_t cost_ns = 1 + (int64_t)((double)(frame_bytes > MIN_FRAME ? frame_bytes : MIN_FRAME) * 8000 / mbps);
    /* Frames that do not wait for tokens can overdraw the bucket. A debt of over half a second is forgiven, so that
       it ends soon after they do. */
    *full_ns = earlier(later(*full_ns, now_ns), now_ns + later(2 * cost_ns, 500 * MILLISECOND)) + cost_ns;
    return cost_ns;
}

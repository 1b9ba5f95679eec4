/* The receive window of mixers and decoders: how many generations may wait, and which ones are accepted.

   An encoder picks a new random epoch each time it starts, and numbers its generations within that epoch. Frames
   have no checksum of their own, so either field may be damaged. This module follows restarts and real jumps of the
   sequence number, and recovers from false ones without going back to a generation that was already accepted. */
#pragma once

#include "context.h"
#include "frame.h"

enum { MAX_WINDOW = 16384, RETIRED_EPOCHS = 8, MAX_JUMPS = 8 };

/* Returns how many generations may wait: as many as a stream of the smallest datagrams brings in `hold_ns`, plus a
   margin. */
uint32_t window_size(int64_t hold_ns, double unit_mbps);

/* An epoch, with the highest generation number that was accepted in it. */
struct epoch {
    uint32_t id, newest;
};

/* A sequence-number jump: a generation so far ahead of the others that its number may be damaged. */
struct jump {
    uint32_t number;
    bool blocked; /* its frames are dropped */
};

/* The generation numbers accepted in one epoch. Each is either at most `confirmed`, or listed in `jumps`. So the
   receiver can go back to any other number without repeating a generation. */
struct sequence {
    bool has_confirmed;
    uint32_t confirmed;
    unsigned jump_count;
    struct jump jumps[MAX_JUMPS]; /* oldest first */
};

/* The current epoch and the most recent earlier ones. A zero-initialized struct has seen no frame. */
struct epochs {
    bool started;
    int64_t last_frame_ns;    /* when a frame was last accepted */
    int64_t newest_ns;        /* when `current.newest` last changed */
    struct sequence sequence; /* of the current epoch */
    struct epoch current, retired[RETIRED_EPOCHS];
    unsigned retired_count;
};

enum epoch_verdict {
    EPOCH_CURRENT, /* The frame continues the current epoch. */
    EPOCH_NEW,     /* The frame starts a new epoch. */
    EPOCH_RESUMED, /* Restart from this generation: an earlier epoch is back, or a jump turned out to be false. */
    EPOCH_DROP,    /* The frame is late or its number is implausible, so drop it. */
};

/* Records that a frame of this generation has arrived, and returns what the caller should do with it. */
enum epoch_verdict epochs_admit(struct epochs *, const struct generation *, int64_t now_ns, int64_t hold_ns);

/* The coder: owns all of a relay's encoders, mixers and decoders, and dispatches each frame to the right ones.

   Calls between the C files go one way. loop.c calls ring.c, offload.c and this; this calls encoder.c, mixer.c and
   decoder.c; those call packer.c, queue.c, unpacker.c, matrix.c, progress.c and window.c; and frame.c, ip.c and gf256.c
   call no other file.
   For loss recovery, this calls repair.c, which calls peers.c and redundancy.c, and recover.c, which calls arrivals.c
   and solver.c. Both call history.c and segment.c. */
#pragma once

#include "decoder.h"
#include "encoder.h"
#include "mixer.h"
#include "recover.h"
#include "repair.h"

enum recipe_kind { RECIPE_ENCODE, RECIPE_MIX, RECIPE_DECODE, RECIPE_REPAIR, RECIPE_RECOVER };

struct recipe {
    enum recipe_kind kind;
    uint16_t session;
    union {
        struct encode_recipe encode;
        struct mix_recipe mix;
        struct decode_recipe decode;
        struct repair_recipe repair;
        struct recover_recipe recover;
    };
};

struct job;

/* The jobs and counters of one multicast session. */
struct session {
    uint16_t id;
    bool has_repairs;
    struct job *jobs, *jobs_end;
    uint64_t counters[COUNTER_COUNT];
};

/* The running state of one list of recipes. */
struct table {
    struct session *sessions; /* sorted by id */
    struct job *jobs;
    size_t session_count, job_count;
};

/* A zero-initialized coder is valid, and has no recipes. */
struct coder {
    struct table table;
    uint64_t counters[COUNTER_COUNT]; /* for events that belong to no multicast session */
};

extern const char *const COUNTER_NAMES[COUNTER_COUNT];

/* Removes all recipes, and frees their state. */
void coder_clear(struct coder *);

/* Replaces all recipes; those that stay keep their state, and waiting packets follow their source and group to
   another multicast session. The recipes must have passed checks.py, and be sorted by session.
   Returns false, with nothing changed, when out of memory. */
bool coder_apply(struct coder *, const struct recipe *recipes, size_t count);

/* Passes a frame with the coded EtherType to the jobs of its multicast session. */
void coder_feed_coded(struct coder *, const uint8_t *frame, size_t size, int64_t now_ns, struct sink);

/* Passes an uncoded frame to the encoder for its source and group. Returns false if there is none. */
bool coder_feed_plain(struct coder *, const uint8_t *frame, size_t size, int64_t now_ns, struct sink);

/* Passes a frame from a switch to one of the two functions above, according to its EtherType. */
void coder_feed(struct coder *, const uint8_t *frame, size_t size, int64_t now_ns, struct sink);

/* Sends the frames that are due, and handles timeouts. The feed functions never time anything out, so a relay that
   was kept off the CPU can read its backlog before it calls this. */
void coder_tick(struct coder *, int64_t now_ns, struct sink);

/* Fills in `counts` and returns true, if the job at `index`, below `table.job_count`, ends a segment. */
bool coder_segment_counts(struct coder *, size_t index, struct segment_counts *counts);

/* Returns the time at which coder_tick next has work, or NEVER. */
int64_t coder_deadline(const struct coder *);

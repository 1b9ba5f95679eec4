/* The start of a segment: numbers a stream's coded frames, and adds repair frames, asked for or not. The recipe
   mirrors Repair in recipes.py. */
#pragma once

#include "context.h"
#include "segment.h"

struct repair_recipe {
    struct address address;
    uint32_t first_sequence; /* read only when the segment starts */
    int64_t recovery_ns, round_trip_ns;
    double mbps;
    double loss;  /* 0 if every next relay sends feedback */
    int forwards; /* a stream, or -1 */
    int link;
    unsigned peer_count;
    uint8_t peers[MAX_PEERS];
};

struct repair;

/* Creates the state, which needs repair_configure before use. Returns NULL when out of memory. */
struct repair *repair_new(const struct repair_recipe *);

void repair_free(struct repair *);

/* Returns whether it starts the segment of this stream. */
bool repair_serves(const struct repair *, struct address);

/* Returns whether it carries on the frames that arrive on this stream. */
bool repair_forwards(const struct repair *, struct address);

/* Switches to a recipe for the same stream, and keeps all state. */
void repair_configure(struct repair *, const struct repair_recipe *);

/* Sends a coded frame as a source frame, at once. Its own Ethernet header is ignored. */
void repair_send(struct repair *, const uint8_t *frame, size_t size, const struct context *);

/* Takes note of feedback. Returns false if it is not from a peer of this segment. */
bool repair_hear(struct repair *, const struct segment_frame *feedback, const struct context *);

/* Sends the repair frames that are due, as far as the rate allows. */
void repair_tick(struct repair *, const struct context *);

/* Returns the time at which repair_tick next has work, or NEVER. */
int64_t repair_deadline(const struct repair *);

/* The encoder: packs a source's packets into generations, and sends linear combinations of them at a limited rate.
   The structs mirror Stream, Lane and Encode in recipes.py. */
#pragma once

#include "context.h"
#include "frame.h"
#include "ip.h"

enum { MAX_LANES = 128, MAX_STREAMS = 512 };

struct stream_recipe {
    uint16_t stream;
    int link;
    uint8_t vector[MAX_RATE];
};

struct lane_recipe {
    double mbps;
    unsigned rate, first_stream, stream_count;
};

struct encode_recipe {
    uint16_t session;
    uint8_t version;
    struct channel channel;
    uint32_t epoch, first_generation; /* read only when a multicast session starts */
    size_t max_packet, mtu;
    uint8_t format;
    bool recovery;
    unsigned lane_count;
    struct lane_recipe lanes[MAX_LANES];
    struct stream_recipe streams[MAX_STREAMS];
};

struct encoder;

/* Creates an encoder, which needs encoder_configure before use. Returns NULL when out of memory. */
struct encoder *encoder_new(const struct encode_recipe *);

/* Frees the encoder, and discards its queued packets. */
void encoder_free(struct encoder *);

/* Returns whether the encoder is for this source and group. */
bool encoder_serves(const struct encoder *, const struct channel *);

/* Switches to a recipe, and keeps the queue and the spent tokens. The epoch and the generation counter are kept too,
   unless the recipe is of another multicast session. */
void encoder_configure(struct encoder *, const struct encode_recipe *, uint64_t *counters);

/* Queues or drops a packet, and sends the generations that the rate limit allows. */
void encoder_feed(struct encoder *, const struct ip_packet *, const struct context *);

/* Sends the generations that the rate limit now allows. */
void encoder_tick(struct encoder *, const struct context *);

/* Returns the time at which encoder_tick next has work, or NEVER. */
int64_t encoder_deadline(const struct encoder *);

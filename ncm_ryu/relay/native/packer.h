/* Packs the encoder's queue into the symbols of a generation. unpacker.h undoes this, and docs/relay.md has the rules.

   In format 1 a symbol is one packet. In format 2 it is a run of packets, whose first and last may be cut. */
#pragma once

#include "queue.h"

struct symbols {
    uint8_t bytes[MAX_RATE][MAX_PACKET];
};

/* Moves packets from the queue, which must not be empty, into symbols of at most `capacity` bytes. It reads the
   generation's format and rate, and sets its lengths. Returns how many packets have their last byte in the symbols. */
unsigned pack(struct queue *, size_t capacity, struct generation *, struct symbols *);

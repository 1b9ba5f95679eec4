/* A packet socket's memory-mapped receive ring. It uses TPACKET_V2, because V3 delays a frame until its block is
   full or times out. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A zero-initialized struct means that there is no ring. */
struct ring {
    uint8_t *slots;
    unsigned next;
    int fd;
};

/* Sets up a ring on the socket. If `fd` is not a packet socket or memory is short, `ring` is left unchanged and the
   descriptor can be read in the usual way. */
void ring_open(struct ring *, int fd);

/* Unmaps the ring, if there is one. */
void ring_close(struct ring *);

/* Returns the next frame, which is valid until ring_advance, or NULL if none is waiting. A frame that is too long
   for a slot is read into `spare`. */
const uint8_t *ring_peek(struct ring *, size_t *size, uint8_t *spare, size_t spare_bytes);

/* Hands the current slot back to Linux, and moves on to the next. */
void ring_advance(struct ring *);

/* Clears the error that a link leaves when it goes down, which would otherwise wake every poll. */
void ring_clear_error(struct ring *);

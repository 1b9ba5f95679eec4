/* Vectorized arithmetic in GF(2^8) with polynomial 0x11D. Buffers need no alignment and no padding. A variant is an
   implementation for one instruction set. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { GF_MAX_TERMS = 32 };

/* One term of a sum: `factor` times `bytes`, padded with zeros beyond `size`. */
struct gf_term {
    const uint8_t *bytes;
    size_t size;
    uint8_t factor;
};

/* Builds the tables and selects the fastest variant. Call it once, before any other function here. */
void gf_init(void);

/* Returns the multiplicative inverse. */
uint8_t gf_inverse(uint8_t nonzero);

/* Adds `factor` times `from` to `to`. */
void gf_add_scaled(uint8_t *restrict to, const uint8_t *restrict from, uint8_t factor, size_t count);

/* Multiplies the bytes by `factor` in place. */
void gf_scale(uint8_t *bytes, uint8_t factor, size_t count);

/* Sets `count` bytes to the sum of at most GF_MAX_TERMS terms, in one pass. A term may start at `to`, but must
 * not overlap it in any other way. One with factor 0 is never read. */
void gf_dot(uint8_t *to, size_t count, const struct gf_term *terms, unsigned term_count);

/* Returns the name of a variant that this processor can run, or NULL past the last. The slowest comes first. */
const char *gf_variant_name(unsigned index);

/* For tests and benchmarks: makes the functions above use that variant. */
void gf_use_variant(unsigned index);

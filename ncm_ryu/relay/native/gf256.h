/* GF(2^8) with polynomial 0x11D (docs/relay.md). Buffers need no alignment and no slack. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { GF_MAX_TERMS = 32 };

/* factor * bytes, followed by zeros */
struct gf_term {
    const uint8_t *bytes;
    size_t size;
    uint8_t factor;
};

/* Call once before the rest. */
void gf_init(void);

uint8_t gf_inverse(uint8_t nonzero);

/* to += factor * from */
void gf_add_scaled(uint8_t *restrict to, const uint8_t *restrict from, uint8_t factor, size_t count);

void gf_scale(uint8_t *bytes, uint8_t factor, size_t count);

/* Sets `count` bytes to the sum of at most GF_MAX_TERMS terms, in one pass. A term may start at `to`, but must
 * not overlap it in any other way. One with factor 0 is never read. */
void gf_dot(uint8_t *to, size_t count, const struct gf_term *terms, unsigned term_count);

/* The names of the variants that this processor can run, slowest first; NULL past the last, which gf_init chose. */
const char *gf_variant_name(unsigned index);

/* For tests and benchmarks: makes the functions above use that variant. */
void gf_use_variant(unsigned index);

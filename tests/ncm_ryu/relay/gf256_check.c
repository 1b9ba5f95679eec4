/* Checks every variant that this processor can run against multiplication by shifts, and prints each that passes.
 * It is C because it makes millions of calls, and so that it also runs under an emulator. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "gf256.h"

enum { LONGEST = 2100, ALIGNMENTS = 64, GUARD = 64, ROOM = 65536 /* whole pages of any size */ };

static uint8_t plain[256][256], noise[2 * LONGEST], guard[GUARD];
static uint8_t scaled[256][LONGEST], added[256][LONGEST];
static const uint8_t *const source = noise, *const target = noise + LONGEST;
static uint8_t *to_room, *from_room;
static const char *variant;

static uint8_t multiply(unsigned a, unsigned b)
{
    unsigned product = 0;
    for (; b; b >>= 1, a = a & 0x80 ? (a << 1) ^ 0x11D : a << 1)
        product ^= b & 1 ? a : 0;
    return (uint8_t)product;
}

/* A read or write just outside it is a segmentation fault. */
static uint8_t *fenced_room(void)
{
    uint8_t *all = mmap(NULL, 3 * ROOM, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (all == MAP_FAILED || mprotect(all + ROOM, ROOM, PROT_READ | PROT_WRITE)) {
        perror("mmap");
        exit(1);
    }
    return all + ROOM;
}

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

static uint8_t *guarded(size_t at, const uint8_t *content, size_t count)
{
    memcpy(to_room + at - least(at, GUARD), guard, least(at, GUARD));
    memcpy(to_room + at + count, guard, least(ROOM - at - count, GUARD));
    return memcpy(to_room + at, content, count);
}

static void expect(const char *function, size_t at, const uint8_t *content, size_t count, unsigned factor)
{
    if (memcmp(to_room + at, content, count) || memcmp(to_room + at - least(at, GUARD), guard, least(at, GUARD)) ||
        memcmp(to_room + at + count, guard, least(ROOM - at - count, GUARD))) {
        fprintf(stderr, "%s: %s is wrong for %zu bytes at %zu, factor %u\n", variant, function, count, at, factor);
        exit(1);
    }
}

static void check(size_t to_at, size_t from_at, uint8_t factor, size_t count)
{
    const uint8_t *from = memcpy(from_room + from_at, source, count);
    gf_add_scaled(guarded(to_at, target, count), from, factor, count);
    expect("gf_add_scaled", to_at, added[factor], count, factor);
    gf_scale(guarded(to_at, source, count), factor, count);
    expect("gf_scale", to_at, scaled[factor], count, factor);
    uint8_t *to = guarded(to_at, target, count);
    gf_dot(to, count, (struct gf_term[]){{from, count, factor}, {to, count, 1}}, 2);
    expect("gf_dot", to_at, added[factor], count, factor);
}

static void check_unequal_terms(size_t count, unsigned term_count)
{
    struct gf_term terms[GF_MAX_TERMS];
    uint8_t sum[LONGEST] = {0};
    size_t at = GUARD + (size_t)rand() % ALIGNMENTS;
    uint8_t *to = guarded(at, target, count);
    for (unsigned i = 0; i < term_count; i++) {
        size_t size = rand() % 2 ? count : (size_t)rand() % (count + 9);
        terms[i] = (struct gf_term){from_room + ROOM - size, size, (uint8_t)(rand() % 4 ? rand() : rand() % 2)};
        if (!terms[i].factor)
            terms[i].bytes = NULL;
        else if (size <= count && rand() % 8 == 0)
            terms[i].bytes = to;
        for (size_t j = 0; terms[i].factor && j < least(size, count); j++)
            sum[j] ^= plain[terms[i].factor][terms[i].bytes[j]];
    }
    gf_dot(to, count, terms, term_count);
    expect("gf_dot of unequal terms", at, sum, count, 0);
}

static void check_variant(void)
{
    for (size_t count = 0; count <= LONGEST; count++) {
        /* Against the fence at the start or at the end, and with every alignment of either buffer. */
        for (unsigned factor = 0; factor < 256; factor++)
            check(factor & 1 ? 0 : ROOM - count, factor & 2 ? 0 : ROOM - count, (uint8_t)factor, count);
        for (size_t at = 0; at < ALIGNMENTS; at++)
            check(GUARD + at, (at + count / ALIGNMENTS) % ALIGNMENTS, (uint8_t)(rand() % 4 ? rand() : 1), count);
    }
    for (size_t count = 0; count <= 200; count++)
        for (size_t to_at = 0; to_at < ALIGNMENTS; to_at++)
            for (size_t from_at = 0; from_at < ALIGNMENTS; from_at++)
                check(GUARD + to_at, from_at, (uint8_t)(from_at % 8 ? rand() : 1), count);
    memcpy(from_room + ROOM - sizeof noise, noise, sizeof noise);
    for (size_t count = 0; count <= LONGEST; count++)
        for (int round = 0; round < 4; round++)
            check_unequal_terms(count, (unsigned)rand() % (GF_MAX_TERMS + 1));
}

int main(void)
{
    for (unsigned i = 0; i < 256 * 256; i++)
        plain[i / 256][i % 256] = multiply(i / 256, i % 256);
    for (size_t i = 0; i < sizeof noise; i++)
        noise[i] = (uint8_t)(i < 256 ? i * 167 + 13 : (size_t)rand()); /* every value occurs */
    for (unsigned factor = 0; factor < 256; factor++) {
        for (size_t i = 0; i < LONGEST; i++) {
            scaled[factor][i] = plain[factor][source[i]];
            added[factor][i] = scaled[factor][i] ^ target[i];
        }
    }
    memset(guard, 0xA5, GUARD);
    to_room = fenced_room();
    from_room = fenced_room();

    gf_init();
    for (unsigned index = 0; (variant = gf_variant_name(index)); index++) {
        gf_use_variant(index);
        check_variant();
        puts(variant);
    }
    return 0;
}

/* The loops of one vector variant. Part of gf256.c, included once for each variant after it has defined:
 *
 *   OWN(name), NARROWER(name)   a name with its own prefix, and with that of the variant for shorter buffers
 *   WIDTH, TARGET               the bytes in a vector, and the attribute that allows its instructions
 *   OWN(native), OWN(factor)    the types of a vector, and of a factor that OWN(prepare)(byte) has made ready
 *   OWN(times)(factor, vector)  their product
 *
 * A buffer's ends are covered by vectors that overlap the others, so nothing outside it is touched. They are
 * computed before anything is stored, and a byte that is stored twice gets the same value both times.
 */

#define INLINE static inline __attribute__((always_inline)) TARGET
#define VECTOR OWN(vector)

typedef uint8_t VECTOR __attribute__((vector_size(WIDTH)));

#ifndef GF256_OPERATIONS
#define GF256_OPERATIONS
enum operation { ADD, ADD_SCALED, SCALE };
#endif

/* Loads a whole vector if `piece` is WIDTH. For a shorter buffer `piece` is 4 or 8, and the vector is made of
   that many bytes at `bytes` and as many at `bytes + gap`. */
INLINE VECTOR OWN(load)(const uint8_t *bytes, size_t piece, size_t gap)
{
    typedef uint64_t words __attribute__((vector_size(WIDTH)));
    if (piece == WIDTH) {
        VECTOR whole;
        memcpy(&whole, bytes, WIDTH);
        return whole;
    }
    uint64_t first = 0, second = 0;
    memcpy(&first, bytes, piece);
    memcpy(&second, bytes + gap, piece);
    return (VECTOR)(words){first, second};
}

INLINE void OWN(store)(uint8_t *bytes, VECTOR vector, size_t piece, size_t gap)
{
    typedef uint64_t words __attribute__((vector_size(WIDTH)));
    if (piece == WIDTH) {
        memcpy(bytes, &vector, WIDTH);
        return;
    }
    uint64_t first = ((words)vector)[0], second = ((words)vector)[1];
    memcpy(bytes, &first, piece);
    memcpy(bytes + gap, &second, piece);
}

/* Returns one vector of the operation's result, without storing it. */
INLINE VECTOR OWN(result)(enum operation operation, const uint8_t *to, const uint8_t *from, OWN(factor) factor,
                          size_t piece, size_t gap)
{
    VECTOR term = OWN(load)(from, piece, gap);
    if (operation != ADD)
        term = (VECTOR)OWN(times)(factor, (OWN(native))term);
    return operation == SCALE ? term : term ^ OWN(load)(to, piece, gap);
}

/* Applies the operation to a whole buffer of at least SHORTEST bytes. */
INLINE void OWN(update)(enum operation operation, uint8_t *to, const uint8_t *from, uint8_t by, size_t count)
{
    OWN(factor) factor = OWN(prepare)(by);
    if (WIDTH == 16 && count < 8) {
        OWN(store)(to, OWN(result)(operation, to, from, factor, 4, count - 4), 4, count - 4);
    } else if (WIDTH == 16 && count <= 16) {
        OWN(store)(to, OWN(result)(operation, to, from, factor, 8, count - 8), 8, count - 8);
    } else {
        size_t last = count - WIDTH;
        VECTOR head = OWN(result)(operation, to, from, factor, WIDTH, 0);
        VECTOR tail = OWN(result)(operation, to + last, from + last, factor, WIDTH, 0);
        /* Aligned to the destination, as a store across two cache lines costs double. */
#pragma GCC unroll 4
        for (size_t at = WIDTH - (uintptr_t)to % WIDTH; at < last; at += WIDTH)
            OWN(store)(to + at, OWN(result)(operation, to + at, from + at, factor, WIDTH, 0), WIDTH, 0);
        OWN(store)(to, head, WIDTH, 0);
        OWN(store)(to + last, tail, WIDTH, 0);
    }
}

#define SHORTEST (WIDTH == 16 ? 4 : WIDTH)

static TARGET void OWN(add_scaled)(uint8_t *to, const uint8_t *from, uint8_t factor, size_t count)
{
    if (count < SHORTEST)
        NARROWER(add_scaled)(to, from, factor, count);
    else if (factor == 1)
        OWN(update)(ADD, to, from, factor, count);
    else
        OWN(update)(ADD_SCALED, to, from, factor, count);
}

static TARGET void OWN(scale)(uint8_t *bytes, uint8_t factor, size_t count)
{
    if (count < SHORTEST)
        NARROWER(scale)(bytes, factor, count);
    else
        OWN(update)(SCALE, bytes, bytes, factor, count);
}

/* Computes `run` consecutive vectors of the terms' sum, from offset `at`. A longer run prepares each factor less
   often. */
INLINE void OWN(sum)(VECTOR *sums, unsigned run, size_t at, const struct gf_term *terms, unsigned term_count,
                     size_t piece, size_t gap)
{
    for (unsigned i = 0; i < run; i++)
        sums[i] = (VECTOR){0};
    for (const struct gf_term *term = terms; term < terms + term_count; term++) {
        OWN(factor) factor = OWN(prepare)(term->factor);
        for (unsigned i = 0; i < run; i++)
            sums[i] ^= OWN(result)(SCALE, NULL, term->bytes + at + i * WIDTH, factor, piece, gap);
    }
}

INLINE void OWN(store_sum)(uint8_t *to, unsigned run, size_t at, const struct gf_term *terms, unsigned term_count,
                           size_t piece, size_t gap)
{
    VECTOR sums[4];
    OWN(sum)(sums, run, at, terms, term_count, piece, gap);
    for (unsigned i = 0; i < run; i++)
        OWN(store)(to + at + i * WIDTH, sums[i], piece, gap);
}

static TARGET void OWN(dot)(uint8_t *to, size_t start, size_t end, const struct gf_term *terms, unsigned term_count)
{
    size_t count = end - start;
    if (count < SHORTEST) {
        NARROWER(dot)(to, start, end, terms, term_count);
    } else if (WIDTH == 16 && count < 8) {
        OWN(store_sum)(to, 1, start, terms, term_count, 4, count - 4);
    } else if (WIDTH == 16 && count <= 16) {
        OWN(store_sum)(to, 1, start, terms, term_count, 8, count - 8);
    } else {
        size_t at = start, last = end - WIDTH;
        VECTOR tail;
        OWN(sum)(&tail, 1, last, terms, term_count, WIDTH, 0);
        for (; at + 3 * WIDTH < last; at += 4 * WIDTH)
            OWN(store_sum)(to, 4, at, terms, term_count, WIDTH, 0);
        for (; at < last; at += WIDTH)
            OWN(store_sum)(to, 1, at, terms, term_count, WIDTH, 0);
        OWN(store)(to + last, tail, WIDTH, 0);
    }
}

#undef SHORTEST
#undef VECTOR
#undef INLINE
#undef OWN
#undef NARROWER
#undef WIDTH
#undef TARGET

"""The relay's native GF(2^8) routines, in each variant (instruction set) that this processor can run.

This module has its own copy of the C code, so choosing a variant here does not affect a running relay.
"""

from libc.stdint cimport uint8_t


cdef extern from "gf256.h":
    enum: GF_MAX_TERMS

    struct gf_term:
        const uint8_t *bytes
        size_t size
        uint8_t factor

    void gf_init()
    const char *gf_variant_name(unsigned index)
    void gf_use_variant(unsigned index)
    void gf_add_scaled(uint8_t *to, const uint8_t *source, uint8_t factor, size_t count)
    void gf_dot(uint8_t *to, size_t count, const gf_term *terms, unsigned term_count)


cdef tuple runnable():
    names = []
    while gf_variant_name(len(names)):
        names.append(gf_variant_name(len(names)).decode())
    return tuple(names)


gf_init()
VARIANTS = runnable()
CHOSEN = VARIANTS[-1]


cdef use(str variant):
    if variant not in VARIANTS:
        raise ValueError(f"this processor cannot run variant {variant!r}; choose from {', '.join(VARIANTS)}")
    gf_use_variant(VARIANTS.index(variant))


def add_scaled(bytes base not None, bytes source not None, uint8_t factor, str variant=CHOSEN):
    """Return base + factor * source, byte by byte in GF(2^8)."""
    if len(base) != len(source):
        raise ValueError(f"cannot add {len(source)} bytes to {len(base)}; pad the shorter with zeros")
    cdef bytearray total = bytearray(base)
    use(variant)
    gf_add_scaled(total, source, factor, len(source))
    return bytes(total)


def dot(factors, sources, str variant=CHOSEN):
    """Return the sum of factor * source, with each source padded with zeros to the longest."""
    cdef gf_term[GF_MAX_TERMS] terms
    cdef bytes source
    cdef list pairs = list(zip(factors, sources, strict=True))
    if len(pairs) > GF_MAX_TERMS:
        raise ValueError(f"{len(pairs)} terms are too many; give at most {GF_MAX_TERMS}")
    longest = 0
    for index, (factor, source) in enumerate(pairs):
        longest = max(longest, len(source))
        terms[index] = gf_term(source, len(source), factor)
    cdef bytearray total = bytearray(longest)
    use(variant)
    gf_dot(total, len(total), terms, len(pairs))
    return bytes(total)

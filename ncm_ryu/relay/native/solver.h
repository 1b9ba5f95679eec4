/* Gaussian elimination over the symbols that a segment has lost. Each repair frame gives one equation. */
#pragma once

#include "pool.h"
#include "segment.h"

enum { MAX_EQUATIONS = 128 };

/* Says that the sum of factors[i] times the symbol `first + i` is `bytes`, padded with zeros. */
struct equation {
    uint32_t first;
    size_t size;
    uint8_t factors[REPAIR_SPAN];
    uint8_t bytes[MAX_SYMBOL];
};

/* The equations in echelon form: each starts at another symbol, its pivot, with factor 1. As the pivot is the oldest
   symbol, elimination never makes an equation wider than REPAIR_SPAN. A zero-initialized solver is empty. */
struct solver {
    unsigned count;
    struct equation *equations[MAX_EQUATIONS];
    struct pool pool;
};

void solver_free(struct solver *);

/* Returns an equation for the caller to fill in and pass to solver_add, or NULL when out of memory. */
struct equation *solver_blank(struct solver *);

/* Takes an equation over. Returns false if it adds nothing. A full solver forgets its oldest equation. */
bool solver_add(struct solver *, struct equation *);

/* Eliminates a symbol that has become known. */
void solver_substitute(struct solver *, uint32_t sequence, const uint8_t *symbol);

/* Removes and returns an equation whose bytes are the symbol `first`, or NULL if there is none. The caller gives
   it back to `pool`. */
struct equation *solver_take_solved(struct solver *);

/* Returns whether the symbol is a pivot, and so will be solved once the later ones are known. */
bool solver_covers(const struct solver *, uint32_t sequence);

/* Forgets the equations whose pivots are not among the `count` numbers from `first`. */
void solver_keep(struct solver *, uint32_t first, uint32_t count);

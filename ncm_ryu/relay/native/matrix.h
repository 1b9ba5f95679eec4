/* Incremental Gaussian elimination over the frames of one generation.

   Only the coefficients are eliminated, and the payloads are stored as they arrived. Recovering a symbol then takes
   a single pass over the payloads. */
#pragma once

#include "frame.h"
#include "pool.h"

struct row {
    uint8_t mix[MAX_PACKET]; /* first, where the pool aligns it for the vector loops */
    /* The first half is the reduced coding vector. The second half records the row operations: it holds the
       factor of each row's stored mix in the combination that has this vector. */
    uint8_t coefficients[2 * MAX_RATE];
    size_t mix_bytes;
};

/* The frames received for one generation, with their coefficients in reduced row echelon form. */
struct matrix {
    struct generation generation;
    unsigned rank;
    struct row *rows[MAX_RATE]; /* by pivot column */
};

enum matrix_result { ROW_ADDED, ROW_REDUNDANT, ROW_NO_MEMORY };

/* Starts an empty matrix for a generation. */
void matrix_init(struct matrix *, const struct generation *);

/* Returns the matrix's rows to the pool. */
void matrix_release(struct matrix *, struct pool *rows);

/* Adds a frame as a row, unless it is linearly dependent on the others. The frame must have the rate and lengths of
   the matrix's generation. */
enum matrix_result matrix_add(struct matrix *, const struct frame *, struct pool *rows);

/* Returns whether the rows so far determine the symbol in that column. */
bool matrix_solved(const struct matrix *, unsigned column);

/* Writes the symbol in that column, for which matrix_solved must be true. */
void matrix_solve(const struct matrix *, unsigned column, uint8_t *symbol);

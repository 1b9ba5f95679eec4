#include "matrix.h"

#include <string.h>

#include "gf256.h"

void matrix_init(struct matrix *matrix, const struct generation *generation)
{
    *matrix = (struct matrix){.generation = *generation};
}

void matrix_release(struct matrix *matrix, struct pool *rows)
{
    for (unsigned column = 0; column < matrix->generation.rate; column++)
        if (matrix->rows[column])
            pool_give(rows, matrix->rows[column]);
}

/* Subtracts the multiple of `pivot_row` that makes the pivot column of `from` zero. */
static void eliminate(struct row *from, const struct row *pivot_row, unsigned pivot)
{
    gf_add_scaled(from->coefficients, pivot_row->coefficients, from->coefficients[pivot], sizeof from->coefficients);
}

enum matrix_result matrix_add(struct matrix *matrix, const struct frame *frame, struct pool *rows)
{
    unsigned rate = matrix->generation.rate;
    struct row *row = pool_take(rows);
    if (!row)
        return ROW_NO_MEMORY;
    memset(row->coefficients, 0, sizeof row->coefficients);
    /* An empty slot holds no symbol to solve for, so its coefficient is ignored. */
    for (unsigned column = 0; column < rate; column++)
        row->coefficients[column] = matrix->generation.lengths[column] ? frame->vector[column] : 0;

    for (unsigned column = 0; column < rate; column++)
        if (matrix->rows[column])
            eliminate(row, matrix->rows[column], column);
    unsigned pivot = 0;
    while (pivot < rate && !row->coefficients[pivot])
        pivot++;
    if (pivot == rate) {
        pool_give(rows, row);
        return ROW_REDUNDANT;
    }

    row->mix_bytes = frame->mix_bytes;
    memcpy(row->mix, frame->mix, frame->mix_bytes);
    row->coefficients[MAX_RATE + pivot] = 1;
    gf_scale(row->coefficients, gf_inverse(row->coefficients[pivot]), sizeof row->coefficients);
    for (unsigned column = 0; column < rate; column++)
        if (matrix->rows[column])
            eliminate(matrix->rows[column], row, pivot);
    matrix->rows[pivot] = row;
    matrix->rank++;
    return ROW_ADDED;
}

bool matrix_solved(const struct matrix *matrix, unsigned column)
{
    const struct row *row = matrix->rows[column];
    if (!row)
        return false;
    for (unsigned other = column + 1; other < matrix->generation.rate; other++)
        if (row->coefficients[other])
            return false;
    return true;
}

void matrix_solve(const struct matrix *matrix, unsigned column, uint8_t *symbol)
{
    const uint8_t *weights = matrix->rows[column]->coefficients + MAX_RATE;
    struct gf_term terms[MAX_RATE];
    unsigned count = 0;
    for (unsigned i = 0; i < matrix->generation.rate; i++)
        if (weights[i])
            terms[count++] = (struct gf_term){matrix->rows[i]->mix, matrix->rows[i]->mix_bytes, weights[i]};
    gf_dot(symbol, matrix->generation.lengths[column], terms, count);
}

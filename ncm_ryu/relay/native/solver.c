#include "solver.h"

#include <string.h>

#include "gf256.h"

static struct equation *take(struct solver *solver, unsigned index)
{
    struct equation *equation = solver->equations[index];
    solver->equations[index] = solver->equations[--solver->count];
    return equation;
}

void solver_keep(struct solver *solver, uint32_t first, uint32_t count)
{
    for (unsigned i = solver->count; i--;)
        if (solver->equations[i]->first - first >= count)
            pool_give(&solver->pool, take(solver, i));
}

void solver_free(struct solver *solver)
{
    solver_keep(solver, 0, 0);
    pool_free(&solver->pool);
}

struct equation *solver_blank(struct solver *solver)
{
    solver->pool.block_bytes = sizeof(struct equation);
    return pool_take(&solver->pool);
}

static const struct equation *find(const struct solver *solver, uint32_t pivot)
{
    for (unsigned i = 0; i < solver->count; i++)
        if (solver->equations[i]->first == pivot)
            return solver->equations[i];
    return NULL;
}

bool solver_covers(const struct solver *solver, uint32_t sequence)
{
    return find(solver, sequence);
}

static void add_bytes(struct equation *equation, const uint8_t *bytes, size_t size, uint8_t factor)
{
    if (size > equation->size) {
        memset(equation->bytes + equation->size, 0, size - equation->size);
        equation->size = size;
    }
    gf_add_scaled(equation->bytes, bytes, factor, size);
}

/* Moves `first` to the first factor that is not 0. Returns false if there is none. */
static bool align(struct equation *equation)
{
    unsigned zeros = 0;
    while (zeros < REPAIR_SPAN && !equation->factors[zeros])
        zeros++;
    memmove(equation->factors, equation->factors + zeros, REPAIR_SPAN - zeros);
    memset(equation->factors + REPAIR_SPAN - zeros, 0, zeros);
    equation->first += zeros;
    return zeros < REPAIR_SPAN;
}

static void forget_oldest(struct solver *solver)
{
    unsigned oldest = 0;
    for (unsigned i = 1; i < solver->count; i++)
        if (sequence_after(solver->equations[oldest]->first, solver->equations[i]->first) > 0)
            oldest = i;
    pool_give(&solver->pool, take(solver, oldest));
}

bool solver_add(struct solver *solver, struct equation *equation)
{
    while (align(equation)) {
        uint8_t factor = equation->factors[0];
        const struct equation *other = find(solver, equation->first);
        if (!other) {
            gf_scale(equation->factors, gf_inverse(factor), REPAIR_SPAN);
            gf_scale(equation->bytes, gf_inverse(factor), equation->size);
            if (solver->count == MAX_EQUATIONS)
                forget_oldest(solver);
            solver->equations[solver->count++] = equation;
            return true;
        }
        gf_add_scaled(equation->factors, other->factors, factor, REPAIR_SPAN);
        add_bytes(equation, other->bytes, other->size, factor);
    }
    pool_give(&solver->pool, equation);
    return false;
}

void solver_substitute(struct solver *solver, uint32_t sequence, const uint8_t *symbol)
{
    struct equation *without_pivot = NULL;
    for (unsigned i = solver->count; i--;) {
        struct equation *equation = solver->equations[i];
        uint32_t index = sequence - equation->first;
        if (index >= REPAIR_SPAN || !equation->factors[index])
            continue;
        add_bytes(equation, symbol, symbol_bytes(symbol), equation->factors[index]);
        equation->factors[index] = 0;
        if (!index)
            without_pivot = take(solver, i);
    }
    if (without_pivot)
        solver_add(solver, without_pivot);
}

struct equation *solver_take_solved(struct solver *solver)
{
    static const uint8_t ONLY_PIVOT[REPAIR_SPAN] = {1};
    for (unsigned i = 0; i < solver->count; i++)
        if (!memcmp(solver->equations[i]->factors, ONLY_PIVOT, REPAIR_SPAN))
            return take(solver, i);
    return NULL;
}

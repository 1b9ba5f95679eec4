/* A free list of equal-sized blocks. Once it has grown to the peak demand, handling a frame allocates nothing. */
#pragma once

#include <stdlib.h>

struct pool {
    size_t block_bytes;
    void *spare; /* each spare block starts with a pointer to the next */
};

/* Returns a spare or new block, which starts on a cache line, or NULL when out of memory. */
static inline void *pool_take(struct pool *pool)
{
    void *block = pool->spare;
    if (!block)
        return posix_memalign(&block, 64, pool->block_bytes) ? NULL : block;
    pool->spare = *(void **)block;
    return block;
}

/* Keeps a block for reuse. */
static inline void pool_give(struct pool *pool, void *block)
{
    *(void **)block = pool->spare;
    pool->spare = block;
}

/* Frees the spare blocks. Blocks that are in use must be given back first. */
static inline void pool_free(struct pool *pool)
{
    while (pool->spare)
        free(pool_take(pool));
}

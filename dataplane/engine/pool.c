#include "dataplane/engine/pool.h"

#include "common/heap.h"

/* Reuse would hide from the sanitizer what it is there to find. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(block, size) (void)0
#define ASAN_UNPOISON_MEMORY_REGION(block, size) (void)0
#endif

#define BLOCK_MIN 64
#define KEPT_MAX (64 * MIB)

static unsigned order_of(size_t size)
{
    return 64 - (unsigned)__builtin_clzll(MAX(size, BLOCK_MIN) - 1);
}

void *pool_take(struct pool *pool, size_t size, struct error *error)
{
    unsigned order = order_of(size);
    size_t rounded = (size_t)1 << order;
    void **block = pool->spare[order];

    if (UNLIKELY(rounded > pool->limit - pool->used)) {
        error_format(error, -ENOSPC, "the engine is at its limit memory_bytes, of %zu",
                     pool->limit);
        return NULL;
    }
    if (LIKELY(block)) {
        pool->spare[order] = *block;
        pool->kept -= rounded;
    } else {
        if (pool->kept > MIN(KEPT_MAX, pool->limit - pool->used - rounded))
            pool_trim(pool);
        block = heap_resize(NULL, rounded);
        ASAN_POISON_MEMORY_REGION(block, rounded);
    }
    pool->used += rounded;
    ASAN_UNPOISON_MEMORY_REGION(block, size);
    return block;
}

void pool_give(struct pool *pool, void *block, size_t size)
{
    unsigned order = order_of(size);
    size_t rounded = (size_t)1 << order;

    *(void **)block = pool->spare[order];
    pool->spare[order] = block;
    pool->used -= rounded;
    pool->kept += rounded;
    ASAN_POISON_MEMORY_REGION((void **)block + 1, rounded - sizeof(void *));
}

void pool_trim(struct pool *pool)
{
    for (unsigned order = 0; order < POOL_ORDERS; order++) {
        for (void **block; (block = pool->spare[order]); free(block))
            pool->spare[order] = *block;
    }
    pool->kept = 0;
}

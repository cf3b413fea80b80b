/*
 * The memory of values, frames and waits. Blocks are kept for reuse, so the steady state allocates
 * nothing. What is in use is counted against a limit, in a way that does not depend on the past, so
 * a restored engine fails exactly where the original does. The engine's thread.
 */
#pragma once

#include "common/failure.h"

#define POOL_ORDERS 40

struct pool {
    void *spare[POOL_ORDERS]; /* lists of blocks, by the power of two of their size */
    size_t used;
    size_t kept;
    size_t limit;
    size_t tensor_limit;
    _Atomic uint64_t ingress_bytes; /* charged to the byte budget, by any thread */
};

/* Not zeroed. NULL at the limit. */
void *pool_take(struct pool *pool, size_t size, struct error *error);
void pool_give(struct pool *pool, void *block, size_t size);
/* Frees the blocks that are kept. */
void pool_trim(struct pool *pool);

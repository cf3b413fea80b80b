/* The hash chain over a daemon's outputs. Any thread. */
#pragma once

#include <xxhash.h>

#include "common/cursor.h"

#define LINK_SIZE 32

/* The head of a chain: all that is needed to extend it or to verify what comes next. */
struct chain {
    uint64_t origin;
    uint64_t sequence; /* of the last output, or 0 */
    uint64_t hash;     /* of the last link and payload: the next output's parent hash */
};

/* `sentinel` is 0, or chain_fork_sentinel() for a fork. */
struct chain chain_genesis(uint64_t origin, uint64_t sentinel);
uint64_t chain_fork_sentinel(uint64_t parent_origin, uint64_t fork_sequence);

/* The bits that an origin sets in a horizon sketch, which is a 64-bit Bloom filter. */
uint64_t chain_horizon_bits(uint64_t origin);

uint64_t chain_hash_long(const uint8_t link[LINK_SIZE], const void *payload, size_t length);

/* Adds one output. On the path of every event. */
static inline void chain_extend(struct chain *chain, uint64_t horizon, const void *payload,
                                size_t length)
{
    WRITER_ON_STACK(hashed, 512);

    write_u64(&hashed, chain->origin);
    write_u64(&hashed, horizon);
    write_u64(&hashed, ++chain->sequence);
    write_u64(&hashed, chain->hash);
    if (UNLIKELY(length > hashed.capacity - LINK_SIZE)) {
        chain->hash = chain_hash_long(hashed.start, payload, length);
        return;
    }
    write_bytes(&hashed, payload, length);
    chain->hash = XXH3_64bits(hashed.start, hashed.length);
}

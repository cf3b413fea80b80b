#include "common/chain.h"

struct chain chain_genesis(uint64_t origin, uint64_t sentinel)
{
    /* The genesis is an empty output that takes sequence 0. */
    struct chain chain = {.origin = origin, .sequence = UINT64_MAX, .hash = sentinel};

    chain_extend(&chain, 0, "", 0);
    return chain;
}

uint64_t chain_fork_sentinel(uint64_t parent_origin, uint64_t fork_sequence)
{
    WRITER_ON_STACK(hashed, 20);

    write_u64(&hashed, parent_origin);
    write_u64(&hashed, fork_sequence);
    write_bytes(&hashed, "fork", 4);
    return XXH3_64bits(hashed.start, hashed.length);
}

uint64_t chain_horizon_bits(uint64_t origin)
{
    /* An origin is a hash already, so its own bits serve as the filter's three hashes. */
    return UINT64_C(1) << (origin & 63) | UINT64_C(1) << (origin >> 6 & 63) |
           UINT64_C(1) << (origin >> 12 & 63);
}

uint64_t chain_hash_long(const struct chain *chain, uint64_t horizon, const void *payload,
                         size_t length)
{
    WRITER_ON_STACK(hashed, 2 * KIB);
    XXH3_state_t state;

    write_u64(&hashed, chain->origin);
    write_u64(&hashed, horizon);
    write_u64(&hashed, chain->sequence);
    write_u64(&hashed, chain->hash);
    /* Up to here, a copy costs less than hashing in two parts does. */
    if (length <= hashed.capacity - LINK_SIZE) {
        write_bytes(&hashed, payload, length);
        return XXH3_64bits(hashed.start, hashed.length);
    }
    XXH3_INITSTATE(&state);
    XXH3_64bits_reset(&state);
    XXH3_64bits_update(&state, hashed.start, LINK_SIZE);
    XXH3_64bits_update(&state, payload, length);
    return XXH3_64bits_digest(&state);
}

/* The hash chain over a daemon's outputs. Any thread. */
#pragma once

#include <xxhash.h>

#include "common/cursor.h"

#define LINK_SIZE 32

/* For a loop over chain_extend(): it is also built for newer CPUs, and chosen when it is loaded. */
#if defined(__x86_64__) && !defined(__clang__) && __GNUC__ >= 12 && !defined(__SANITIZE_THREAD__)
#define FOR_EACH_CPU __attribute__((target_clones("default", "arch=x86-64-v3")))
#else
#define FOR_EACH_CPU
#endif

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

uint64_t chain_hash_long(const struct chain *chain, uint64_t horizon, const void *payload,
                         size_t length);

/*
 * The rest is XXH3 for a link and a payload of up to CHAIN_SHORT_MAX bytes, with the two left where
 * they are. Were they copied together, each load that spans both would wait for the stores before
 * it, and that doubles the time of a link.
 */
#define CHAIN_SHORT_MAX 96

struct chain_input {
    uint64_t words[LINK_SIZE / 8 + 1]; /* the link, and the start of the payload */
    const uint8_t *payload;
};

static inline uint64_t chain_first_word(const uint8_t *payload, size_t length)
{
    if (length >= 8)
        return XXH_readLE64(payload);
    if (length >= 4)
        return XXH_readLE32(payload) | (uint64_t)XXH_readLE32(payload + length - 4)
                                           << 8 * (length - 4);
    return payload[0] | (uint64_t)payload[length / 2] << 8 * (length / 2) |
           (uint64_t)payload[length - 1] << 8 * (length - 1);
}

ALWAYS_INLINE uint64_t chain_word_at(const struct chain_input *input, size_t offset)
{
    if (offset >= LINK_SIZE)
        return XXH_readLE64(input->payload + (offset - LINK_SIZE));
    const uint64_t *words = &input->words[offset / 8];
    unsigned shift = offset % 8 * 8;
    return words[0] >> shift | words[1] << 1 << (63 - shift);
}

ALWAYS_INLINE uint64_t chain_mix(const struct chain_input *input, size_t offset, size_t secret)
{
    return XXH3_mul128_fold64(chain_word_at(input, offset) ^ XXH_readLE64(XXH3_kSecret + secret),
                              chain_word_at(input, offset + 8) ^
                                  XXH_readLE64(XXH3_kSecret + secret + 8));
}

/* The last 32 bytes, which start at `length`. */
ALWAYS_INLINE uint64_t chain_mix_end(const struct chain_input *input, size_t length)
{
    return chain_mix(input, length + 16, 16) + chain_mix(input, length, 48);
}

/* Adds one output. On the path of every event. */
ALWAYS_INLINE void chain_extend(struct chain *chain, uint64_t horizon, const void *payload,
                                size_t length)
{
    chain->sequence++;
    if (UNLIKELY(length == 0 || length > CHAIN_SHORT_MAX)) {
        chain->hash = chain_hash_long(chain, horizon, payload, length);
        return;
    }
    const struct chain_input input = {
        {chain->origin, horizon, chain->sequence, chain->hash, chain_first_word(payload, length)},
        payload};
    size_t total = LINK_SIZE + length;
    uint64_t sum = total * XXH_PRIME64_1 + chain_mix(&input, 0, 0) + chain_mix(&input, 16, 32);

    /* In each case the compiler knows which words are meant, and keeps them in registers. */
    if (length < 8)
        sum += chain_mix_end(&input, length % 8);
    else if (length < 16)
        sum += chain_mix_end(&input, 8 + length % 8);
    else if (length < 24)
        sum += chain_mix_end(&input, 16 + length % 8);
    else if (length < 32)
        sum += chain_mix_end(&input, 24 + length % 8);
    else
        sum += chain_mix_end(&input, length);
    if (total > 96)
        sum += chain_mix(&input, 48, 96) + chain_mix(&input, total - 64, 112);
    if (total > 64)
        sum += chain_mix(&input, 32, 64) + (length < 40   ? chain_mix(&input, 16 + length % 8, 80)
                                            : length < 48 ? chain_mix(&input, 24 + length % 8, 80)
                                                          : chain_mix(&input, total - 48, 80));
    chain->hash = XXH3_avalanche(sum);
}

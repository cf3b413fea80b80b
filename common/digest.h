/* What names a blob: BLAKE2b-256 of its bytes, as `b2sum -l 256` prints it. Any thread. */
#pragma once

#include <sodium.h>

#include "common/text.h"

#define DIGEST_SIZE 32

struct digest {
    char hex[2 * DIGEST_SIZE + 1];
};

/* libsodium wants its state on a cache line's boundary, which the heap does not promise. */
struct digester {
    uint8_t room[sizeof(crypto_generichash_state) + 64];
    uint64_t bytes;
};

static inline crypto_generichash_state *digester_state(struct digester *digester)
{
    return (crypto_generichash_state *)(digester->room + -(uintptr_t)digester->room % 64);
}

/* It must not be copied or moved after this. */
static inline void digester_start(struct digester *digester)
{
    digester->bytes = 0;
    crypto_generichash_init(digester_state(digester), NULL, 0, DIGEST_SIZE);
}

static inline void digester_add(struct digester *digester, const void *data, size_t length)
{
    digester->bytes += length;
    crypto_generichash_update(digester_state(digester), data, length);
}

static inline struct digest digester_finish(struct digester *digester)
{
    uint8_t bytes[DIGEST_SIZE];
    struct digest digest;

    crypto_generichash_final(digester_state(digester), bytes, sizeof(bytes));
    text_from_bytes(digest.hex, bytes, sizeof(bytes));
    return digest;
}

/* `text` may be NULL. What this gives is safe as a file's name. */
static inline bool digest_parse(const char *text, struct digest *digest)
{
    uint8_t bytes[DIGEST_SIZE];

    if (!text || !text_to_bytes(text, bytes, sizeof(bytes)))
        return false;
    text_from_bytes(digest->hex, bytes, sizeof(bytes));
    return true;
}

static inline bool digest_equal(const struct digest *a, const struct digest *b)
{
    return strcmp(a->hex, b->hex) == 0;
}

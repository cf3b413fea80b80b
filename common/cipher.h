/* The two packet ciphers behind one interface. A key belongs to one thread. */
#pragma once

#include "common/util.h"

#define CIPHER_KEY_SIZE 32
#define CIPHER_TAG_SIZE 16

/* Bits, so that a set of them fits a byte. A session takes the lowest that both sides offer. */
enum cipher {
    CIPHER_AES_256_GCM = 1,
    CIPHER_CHACHA20_POLY1305 = 2,
};

struct cipher_key {
    /* The expanded AES key and GHASH table, or the ChaCha20 key. */
    _Alignas(64) uint8_t schedule[1024];
    enum cipher cipher;
};

/* The ciphers that this build and this CPU can run. */
unsigned cipher_available(void);
const char *cipher_name(enum cipher cipher);

void cipher_key_set(struct cipher_key *key, enum cipher cipher,
                    const uint8_t secret[CIPHER_KEY_SIZE]);

/* Writes `length` bytes and then the tag to `to`. A counter must never repeat under a key. */
void cipher_seal(const struct cipher_key *key, uint64_t counter, const uint8_t *header,
                 size_t header_length, const uint8_t *from, size_t length, uint8_t *to);

/* The tag follows `length` bytes at `from`. `to` may be `from`, and holds junk after a failure. */
bool cipher_open(const struct cipher_key *key, uint64_t counter, const uint8_t *header,
                 size_t header_length, const uint8_t *from, size_t length, uint8_t *to);

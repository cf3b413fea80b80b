/* Noise_XX_25519_ChaChaPoly_BLAKE2b, as revision 34 of the Noise specification has it. */
#pragma once

#include "common/cursor.h"

#define NOISE_KEY_SIZE 32
#define NOISE_TAG_SIZE 16
#define NOISE_HASH_SIZE 64

struct noise_keypair {
    uint8_t public_key[NOISE_KEY_SIZE];
    uint8_t secret_key[NOISE_KEY_SIZE];
};

struct noise {
    bool initiator;
    unsigned step; /* the next message, from 0 to 2 */
    struct noise_keypair local_static;
    struct noise_keypair local_ephemeral;
    uint8_t remote_static[NOISE_KEY_SIZE];
    uint8_t remote_ephemeral[NOISE_KEY_SIZE];
    uint8_t chaining_key[NOISE_HASH_SIZE];
    uint8_t hash[NOISE_HASH_SIZE];
    uint8_t key[NOISE_KEY_SIZE];
    bool has_key;
    uint64_t nonce;
};

void noise_init(struct noise *noise, bool initiator, const struct noise_keypair *local_static,
                const char *prologue);
void noise_wipe(struct noise *noise);

/* Fails only if the peer sent a weak key. */
bool noise_write(struct noise *noise, const struct writer *payload, struct writer *message);
/* Reads the rest of `message`. A failure leaves `noise` as it was, so a forgery does no harm. */
bool noise_read(struct noise *noise, struct reader *message, struct writer *payload);

/* After the third message: the keys of the two directions. */
void noise_split(const struct noise *noise, uint8_t send[NOISE_KEY_SIZE],
                 uint8_t receive[NOISE_KEY_SIZE]);

/* The first transport message under a key from noise_split(). */
void noise_seal_first(const uint8_t key[NOISE_KEY_SIZE], const struct writer *payload,
                      struct writer *message);
bool noise_open_first(const uint8_t key[NOISE_KEY_SIZE], struct reader *message,
                      struct writer *payload);

/*
 * A connection's keys, and their rotation. The lane's thread.
 *
 * Each direction has a secret that is hashed forward for each generation of key, so a key that
 * has been dropped cannot be made again. A sender moves on only when the receiver has acknowledged
 * a packet of the current generation. The receiver is thus never more than one behind, and has
 * that next key ready: a forged packet costs it no derivation.
 */
#pragma once

#include "common/cipher.h"

#define SECRET_SIZE 32

struct keyring {
    struct cipher_key sending;
    struct cipher_key receiving[3]; /* the last, current and next generations, by generation % 3 */
    uint64_t send_generation;
    uint64_t receive_generation;
    uint64_t first_counter; /* sent under the current key */
    uint8_t send_secret[SECRET_SIZE];
    uint8_t receive_secret[SECRET_SIZE];
};

/* The secrets are the session's, one for each direction. Each pair of lanes derives its own. */
void keyring_init(struct keyring *keyring, enum cipher cipher, const uint8_t send[SECRET_SIZE],
                  const uint8_t receive[SECRET_SIZE], uint8_t local_lane, uint8_t remote_lane);
void keyring_wipe(struct keyring *keyring);

/* Seals with the next generation from `counter` on. */
void keyring_rotate(struct keyring *keyring, uint64_t counter);

/* NULL if the generation is out of reach. */
const struct cipher_key *keyring_find(const struct keyring *keyring, uint16_t generation);
/* A packet of that generation was authentic. */
void keyring_confirm(struct keyring *keyring, uint16_t generation);

/* Ed25519 identities of nodes, users and daemons, and the ids that derive from them. Any thread. */
#pragma once

#include "common/util.h"

#define SEED_SIZE 32
#define PUBLIC_KEY_SIZE 32
#define SIGNATURE_SIZE 64
#define SEALED_SEED_SIZE 80

struct identity {
    uint8_t public_key[PUBLIC_KEY_SIZE];
    uint8_t secret_key[64]; /* starts with the seed */
};

/* Prepares libsodium and seeds the hash tables. Call it first; calling it again is harmless. */
void identity_setup(void);

/* Never 0, which means "none" wherever an id is stored. */
uint64_t random_id(void);

void identity_generate(struct identity *identity);
void identity_from_seed(struct identity *identity, const uint8_t seed[SEED_SIZE]);
/* The identity of member `index` of a group. */
void identity_derive(struct identity *identity, const uint8_t group_seed[SEED_SIZE], uint8_t index);
void identity_wipe(struct identity *identity);

uint64_t identity_origin(const uint8_t public_key[PUBLIC_KEY_SIZE]);
uint64_t identity_node_id(const uint8_t public_key[PUBLIC_KEY_SIZE]);

void identity_sign(const struct identity *identity, const void *data, size_t length,
                   uint8_t signature[SIGNATURE_SIZE]);
bool identity_verify(const uint8_t public_key[PUBLIC_KEY_SIZE], const void *data, size_t length,
                     const uint8_t signature[SIGNATURE_SIZE]);

/* Encrypts the identity's seed so that only the holder of `recipient` can open it. */
bool identity_seal(const struct identity *identity, const uint8_t recipient[PUBLIC_KEY_SIZE],
                   uint8_t sealed[SEALED_SEED_SIZE]);
bool identity_unseal(struct identity *identity, const struct identity *recipient,
                     const uint8_t sealed[SEALED_SEED_SIZE]);

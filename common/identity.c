#include "common/identity.h"

#include <blake2.h>
#include <pthread.h>
#include <sodium.h>

#include "common/cursor.h"
#include "common/map.h"

_Static_assert(SEALED_SEED_SIZE == SEED_SIZE + crypto_box_SEALBYTES, "a sealed box of a seed");

static void setup_once(void)
{
    INVARIANT(sodium_init() >= 0);
    map_seed(random_id());
}

void identity_setup(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, setup_once);
}

uint64_t random_id(void)
{
    uint64_t id = 0;

    while (id == 0)
        randombytes_buf(&id, sizeof(id));
    return id;
}

static void keyed_blake2s(uint8_t digest[32], const char *key, const void *data, size_t length)
{
    INVARIANT(blake2s(digest, data, key, 32, length, strlen(key)) == 0);
}

static uint64_t id_of(const uint8_t public_key[PUBLIC_KEY_SIZE], const char *key)
{
    uint8_t digest[32];

    keyed_blake2s(digest, key, public_key, PUBLIC_KEY_SIZE);
    struct reader reader = reader_of(digest, sizeof(digest));
    return read_u64(&reader);
}

void identity_generate(struct identity *identity)
{
    crypto_sign_keypair(identity->public_key, identity->secret_key);
}

void identity_from_seed(struct identity *identity, const uint8_t seed[SEED_SIZE])
{
    crypto_sign_seed_keypair(identity->public_key, identity->secret_key, seed);
}

void identity_derive(struct identity *identity, const uint8_t group_seed[SEED_SIZE], uint8_t index)
{
    uint8_t input[SEED_SIZE + 1];
    uint8_t seed[SEED_SIZE];

    memcpy(input, group_seed, SEED_SIZE);
    input[SEED_SIZE] = index;
    keyed_blake2s(seed, "net-replica-v1", input, sizeof(input));
    identity_from_seed(identity, seed);
    sodium_memzero(input, sizeof(input));
    sodium_memzero(seed, sizeof(seed));
}

void identity_wipe(struct identity *identity)
{
    sodium_memzero(identity, sizeof(*identity));
}

uint64_t identity_origin(const uint8_t public_key[PUBLIC_KEY_SIZE])
{
    return id_of(public_key, "net-origin-v1");
}

uint64_t identity_node_id(const uint8_t public_key[PUBLIC_KEY_SIZE])
{
    return id_of(public_key, "net-node-id-v1");
}

void identity_sign(const struct identity *identity, const void *data, size_t length,
                   uint8_t signature[SIGNATURE_SIZE])
{
    crypto_sign_detached(signature, NULL, data, length, identity->secret_key);
}

bool identity_verify(const uint8_t public_key[PUBLIC_KEY_SIZE], const void *data, size_t length,
                     const uint8_t signature[SIGNATURE_SIZE])
{
    return crypto_sign_verify_detached(signature, data, length, public_key) == 0;
}

bool identity_seal(const struct identity *identity, const uint8_t recipient[PUBLIC_KEY_SIZE],
                   uint8_t sealed[SEALED_SEED_SIZE])
{
    /* Converting a key is a third of the work, and it is nearly always the vault's. */
    static _Thread_local struct {
        bool is_valid;
        uint8_t recipient[PUBLIC_KEY_SIZE];
        uint8_t box_key[crypto_box_PUBLICKEYBYTES];
    } last;

    if (!last.is_valid || memcmp(last.recipient, recipient, PUBLIC_KEY_SIZE) != 0) {
        memcpy(last.recipient, recipient, PUBLIC_KEY_SIZE);
        last.is_valid = crypto_sign_ed25519_pk_to_curve25519(last.box_key, recipient) == 0;
    }
    return last.is_valid &&
           crypto_box_seal(sealed, identity->secret_key, SEED_SIZE, last.box_key) == 0;
}

bool identity_unseal(struct identity *identity, const struct identity *recipient,
                     const uint8_t sealed[SEALED_SEED_SIZE])
{
    uint8_t box_public[crypto_box_PUBLICKEYBYTES];
    uint8_t box_secret[crypto_box_SECRETKEYBYTES];
    uint8_t seed[SEED_SIZE];

    bool opened = crypto_sign_ed25519_pk_to_curve25519(box_public, recipient->public_key) == 0 &&
                  crypto_sign_ed25519_sk_to_curve25519(box_secret, recipient->secret_key) == 0 &&
                  crypto_box_seal_open(seed, sealed, SEALED_SEED_SIZE, box_public, box_secret) == 0;
    if (opened)
        identity_from_seed(identity, seed);
    sodium_memzero(box_secret, sizeof(box_secret));
    sodium_memzero(seed, sizeof(seed));
    return opened;
}

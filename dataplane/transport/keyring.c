#include "dataplane/transport/keyring.h"

#include <sodium.h>

static void derive_for_lanes(uint8_t secret[SECRET_SIZE], const uint8_t session[SECRET_SIZE],
                             uint8_t from, uint8_t to)
{
    const uint8_t label[] = {'l', 'a', 'n', 'e', from, to};

    crypto_generichash(secret, SECRET_SIZE, label, sizeof(label), session, SECRET_SIZE);
}

/* One hash gives the key, and the secret for the generation after it. */
static void ratchet(uint8_t secret[SECRET_SIZE], enum cipher cipher, struct cipher_key *key)
{
    uint8_t output[CIPHER_KEY_SIZE + SECRET_SIZE];

    crypto_generichash(output, sizeof(output), (const uint8_t *)"next", 4, secret, SECRET_SIZE);
    cipher_key_set(key, cipher, output);
    memcpy(secret, output + CIPHER_KEY_SIZE, SECRET_SIZE);
    sodium_memzero(output, sizeof(output));
}

void keyring_init(struct keyring *keyring, enum cipher cipher, const uint8_t send[SECRET_SIZE],
                  const uint8_t receive[SECRET_SIZE], uint8_t local_lane, uint8_t remote_lane)
{
    *keyring = (struct keyring){.first_counter = 1};
    derive_for_lanes(keyring->send_secret, send, local_lane, remote_lane);
    derive_for_lanes(keyring->receive_secret, receive, remote_lane, local_lane);
    ratchet(keyring->send_secret, cipher, &keyring->sending);
    ratchet(keyring->receive_secret, cipher, &keyring->receiving[0]);
    ratchet(keyring->receive_secret, cipher, &keyring->receiving[1]);
}

void keyring_wipe(struct keyring *keyring)
{
    sodium_memzero(keyring, sizeof(*keyring));
}

void keyring_rotate(struct keyring *keyring, uint64_t counter)
{
    ratchet(keyring->send_secret, keyring->sending.cipher, &keyring->sending);
    keyring->send_generation++;
    keyring->first_counter = counter;
}

const struct cipher_key *keyring_find(const struct keyring *keyring, uint16_t generation)
{
    uint64_t current = keyring->receive_generation;
    int16_t ahead = (int16_t)(generation - (uint16_t)current);

    if (ahead < -1 || ahead > 1 || (ahead < 0 && current == 0))
        return NULL;
    return &keyring->receiving[(current + (uint64_t)(int64_t)ahead) % 3];
}

void keyring_confirm(struct keyring *keyring, uint16_t generation)
{
    if (LIKELY(generation != (uint16_t)(keyring->receive_generation + 1)))
        return;
    keyring->receive_generation++;
    ratchet(keyring->receive_secret, keyring->sending.cipher,
            &keyring->receiving[(keyring->receive_generation + 1) % 3]);
}

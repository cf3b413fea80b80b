#include "dataplane/transport/noise.h"

#include <sodium.h>

#define PROTOCOL_NAME "Noise_XX_25519_ChaChaPoly_BLAKE2b"
#define HASH_BLOCK_SIZE 128

enum token {
    END,
    E,
    S,
    EE,
    ES,
    SE
};

static const enum token pattern[3][5] = {{E}, {E, EE, S, ES}, {S, SE}};

static void hash_pair(uint8_t out[NOISE_HASH_SIZE], const uint8_t *first, size_t first_length,
                      const uint8_t *second, size_t second_length)
{
    crypto_generichash_state state;

    crypto_generichash_init(&state, NULL, 0, NOISE_HASH_SIZE);
    crypto_generichash_update(&state, first, first_length);
    crypto_generichash_update(&state, second, second_length);
    crypto_generichash_final(&state, out, NOISE_HASH_SIZE);
    sodium_memzero(&state, sizeof(state));
}

/* Noise asks for HMAC even with a hash that has a keyed mode. */
static void hmac(uint8_t out[NOISE_HASH_SIZE], const uint8_t key[NOISE_HASH_SIZE],
                 const uint8_t *data, size_t length)
{
    uint8_t pad[HASH_BLOCK_SIZE] = {0};
    uint8_t inner[NOISE_HASH_SIZE];

    memcpy(pad, key, NOISE_HASH_SIZE);
    for (size_t i = 0; i < sizeof(pad); i++)
        pad[i] ^= 0x36;
    hash_pair(inner, pad, sizeof(pad), data, length);
    for (size_t i = 0; i < sizeof(pad); i++)
        pad[i] ^= 0x36 ^ 0x5c;
    hash_pair(out, pad, sizeof(pad), inner, sizeof(inner));
    sodium_memzero(pad, sizeof(pad));
    sodium_memzero(inner, sizeof(inner));
}

struct hkdf_output {
    uint8_t first[NOISE_HASH_SIZE + 1]; /* with room for the second output's index */
    uint8_t second[NOISE_HASH_SIZE];
};

static void hkdf(struct hkdf_output *out, const uint8_t chaining_key[NOISE_HASH_SIZE],
                 const uint8_t *material, size_t length)
{
    uint8_t key[NOISE_HASH_SIZE];

    hmac(key, chaining_key, material, length);
    hmac(out->first, key, (const uint8_t[]){1}, 1);
    out->first[NOISE_HASH_SIZE] = 2;
    hmac(out->second, key, out->first, sizeof(out->first));
    sodium_memzero(key, sizeof(key));
}

static void mix_hash(struct noise *noise, const uint8_t *data, size_t length)
{
    hash_pair(noise->hash, noise->hash, NOISE_HASH_SIZE, data, length);
}

static bool mix_shared_secret(struct noise *noise, enum token token)
{
    /* The token's first letter is the initiator's key, and its second the responder's. */
    bool local_static = token == (noise->initiator ? SE : ES);
    bool remote_static = token == (noise->initiator ? ES : SE);
    const struct noise_keypair *local =
        local_static ? &noise->local_static : &noise->local_ephemeral;
    uint8_t shared[NOISE_KEY_SIZE];
    struct hkdf_output output;

    if (crypto_scalarmult(shared, local->secret_key,
                          remote_static ? noise->remote_static : noise->remote_ephemeral) != 0)
        return false;
    hkdf(&output, noise->chaining_key, shared, sizeof(shared));
    memcpy(noise->chaining_key, output.first, NOISE_HASH_SIZE);
    memcpy(noise->key, output.second, NOISE_KEY_SIZE);
    noise->has_key = true;
    noise->nonce = 0;
    sodium_memzero(shared, sizeof(shared));
    sodium_memzero(&output, sizeof(output));
    return true;
}

/* One use of the cipher. */
struct sealing {
    const uint8_t *key;
    uint8_t nonce[12];
    const uint8_t *context;
    size_t context_length;
};

static struct sealing next_sealing(struct noise *noise)
{
    struct sealing sealing = {noise->key, {0}, noise->hash, NOISE_HASH_SIZE};
    struct writer nonce = writer_of(sealing.nonce + 4, 8);

    write_u64(&nonce, noise->nonce++);
    return sealing;
}

static void seal(struct sealing sealing, const uint8_t *data, size_t length, struct writer *message)
{
    crypto_aead_chacha20poly1305_ietf_encrypt(write_span(message, length + NOISE_TAG_SIZE), NULL,
                                              data, length, sealing.context, sealing.context_length,
                                              NULL, sealing.nonce, sealing.key);
}

static bool unseal(struct sealing sealing, const uint8_t *data, size_t length, struct writer *plain)
{
    return length >= NOISE_TAG_SIZE && length - NOISE_TAG_SIZE <= plain->capacity - plain->length &&
           crypto_aead_chacha20poly1305_ietf_decrypt(
               write_span(plain, length - NOISE_TAG_SIZE), NULL, NULL, data, length,
               sealing.context, sealing.context_length, sealing.nonce, sealing.key) == 0;
}

static void encrypt_and_hash(struct noise *noise, const uint8_t *data, size_t length,
                             struct writer *message)
{
    size_t start = message->length;

    if (noise->has_key)
        seal(next_sealing(noise), data, length, message);
    else
        write_bytes(message, data, length);
    mix_hash(noise, message->start + start, message->length - start);
}

static bool decrypt_and_hash(struct noise *noise, struct reader *message, size_t length,
                             struct writer *plain)
{
    const uint8_t *data = read_span(message, length);

    if (!data || (!noise->has_key && length > plain->capacity - plain->length))
        return false;
    if (!noise->has_key)
        write_bytes(plain, data, length);
    else if (!unseal(next_sealing(noise), data, length, plain))
        return false;
    mix_hash(noise, data, length);
    return true;
}

void noise_init(struct noise *noise, bool initiator, const struct noise_keypair *local_static,
                const char *prologue)
{
    *noise = (struct noise){.initiator = initiator, .local_static = *local_static};
    memcpy(noise->hash, PROTOCOL_NAME, sizeof(PROTOCOL_NAME));
    memcpy(noise->chaining_key, noise->hash, NOISE_HASH_SIZE);
    mix_hash(noise, (const uint8_t *)prologue, strlen(prologue));
}

void noise_wipe(struct noise *noise)
{
    sodium_memzero(noise, sizeof(*noise));
}

bool noise_write(struct noise *noise, const struct writer *payload, struct writer *message)
{
    struct noise_keypair *ephemeral = &noise->local_ephemeral;

    INVARIANT(noise->step < ARRAY_LENGTH(pattern));
    for (const enum token *token = pattern[noise->step++]; *token != END; token++) {
        if (*token == E) {
            crypto_box_keypair(ephemeral->public_key, ephemeral->secret_key);
            write_bytes(message, ephemeral->public_key, NOISE_KEY_SIZE);
            mix_hash(noise, ephemeral->public_key, NOISE_KEY_SIZE);
        } else if (*token == S) {
            encrypt_and_hash(noise, noise->local_static.public_key, NOISE_KEY_SIZE, message);
        } else if (!mix_shared_secret(noise, *token)) {
            return false;
        }
    }
    encrypt_and_hash(noise, payload->start, payload->length, message);
    return true;
}

static bool read_token(struct noise *noise, enum token token, struct reader *message)
{
    struct writer remote_static = writer_of(noise->remote_static, NOISE_KEY_SIZE);

    if (token == S)
        return decrypt_and_hash(noise, message, NOISE_KEY_SIZE + NOISE_TAG_SIZE, &remote_static);
    if (token != E)
        return mix_shared_secret(noise, token);
    read_bytes(message, noise->remote_ephemeral, NOISE_KEY_SIZE);
    mix_hash(noise, noise->remote_ephemeral, NOISE_KEY_SIZE);
    return !message->failed;
}

bool noise_read(struct noise *noise, struct reader *message, struct writer *payload)
{
    struct noise trial = *noise;
    bool valid = true;

    INVARIANT(noise->step < ARRAY_LENGTH(pattern));
    for (const enum token *token = pattern[trial.step++]; valid && *token != END; token++)
        valid = read_token(&trial, *token, message);
    valid = valid && decrypt_and_hash(&trial, message, message->left, payload);
    if (valid)
        *noise = trial;
    noise_wipe(&trial);
    return valid;
}

void noise_split(const struct noise *noise, uint8_t send[NOISE_KEY_SIZE],
                 uint8_t receive[NOISE_KEY_SIZE])
{
    struct hkdf_output output;

    hkdf(&output, noise->chaining_key, (const uint8_t *)"", 0);
    memcpy(noise->initiator ? send : receive, output.first, NOISE_KEY_SIZE);
    memcpy(noise->initiator ? receive : send, output.second, NOISE_KEY_SIZE);
    sodium_memzero(&output, sizeof(output));
}

void noise_seal_first(const uint8_t key[NOISE_KEY_SIZE], const struct writer *payload,
                      struct writer *message)
{
    seal((struct sealing){.key = key}, payload->start, payload->length, message);
}

bool noise_open_first(const uint8_t key[NOISE_KEY_SIZE], struct reader *message,
                      struct writer *payload)
{
    size_t length = message->left;

    return unseal((struct sealing){.key = key}, read_span(message, length), length, payload);
}

#include "common/cipher.h"

#include <sodium.h>

#include "common/cursor.h"

#ifdef HAVE_IPSEC_MB
#include <intel-ipsec-mb.h>
#include <pthread.h>

_Static_assert(sizeof(struct gcm_key_data) <= sizeof(((struct cipher_key *)0)->schedule),
               "room for the AES schedule");

/* The direct GCM functions keep no state in the manager, so all threads share them. */
static struct {
    aes_gcm_pre_t expand;
    aes_gcm_enc_dec_t encrypt;
    aes_gcm_enc_dec_t decrypt;
} gcm;

static void choose_gcm(void)
{
    if (!__builtin_cpu_supports("aes") || !__builtin_cpu_supports("pclmul"))
        return;
    IMB_MGR *manager = alloc_mb_mgr(0);
    INVARIANT(manager);
    init_mb_mgr_auto(manager, NULL);
    gcm.expand = manager->gcm256_pre;
    gcm.encrypt = manager->gcm256_enc;
    gcm.decrypt = manager->gcm256_dec;
    free_mb_mgr(manager);
}

/* In constant time, like libsodium's function, which costs a tenth of a small packet. */
static bool tags_match(const uint8_t *first, const uint8_t *second)
{
    uint64_t a[2], b[2];

    memcpy(a, first, CIPHER_TAG_SIZE);
    memcpy(b, second, CIPHER_TAG_SIZE);
    uint64_t difference = (a[0] ^ b[0]) | (a[1] ^ b[1]);
    __asm__("" : "+r"(difference)); /* so that the compiler cannot test one half first */
    return difference == 0;
}
#endif

/* Four zero bytes and the counter. The rest is padding: vector code reads a whole block. */
struct nonce {
    uint8_t bytes[16];
};

static struct nonce nonce_of(uint64_t counter)
{
    struct nonce nonce = {0};
    struct writer writer = writer_of(nonce.bytes + 4, 8);

    write_u64(&writer, counter);
    return nonce;
}

unsigned cipher_available(void)
{
#ifdef HAVE_IPSEC_MB
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, choose_gcm);
    if (gcm.encrypt)
        return CIPHER_AES_256_GCM | CIPHER_CHACHA20_POLY1305;
#endif
    return CIPHER_CHACHA20_POLY1305;
}

const char *cipher_name(enum cipher cipher)
{
    return cipher == CIPHER_AES_256_GCM ? "aes-256-gcm" : "chacha20-poly1305";
}

void cipher_key_set(struct cipher_key *key, enum cipher cipher,
                    const uint8_t secret[CIPHER_KEY_SIZE])
{
    INVARIANT(cipher_available() & cipher);
    key->cipher = cipher;
#ifdef HAVE_IPSEC_MB
    if (cipher == CIPHER_AES_256_GCM) {
        gcm.expand(secret, (struct gcm_key_data *)key->schedule);
        return;
    }
#endif
    memcpy(key->schedule, secret, CIPHER_KEY_SIZE);
}

void cipher_seal(const struct cipher_key *key, uint64_t counter, const uint8_t *header,
                 size_t header_length, const uint8_t *from, size_t length, uint8_t *to)
{
    struct nonce nonce = nonce_of(counter);

#ifdef HAVE_IPSEC_MB
    if (LIKELY(key->cipher == CIPHER_AES_256_GCM)) {
        struct gcm_context_data context;
        gcm.encrypt((const struct gcm_key_data *)key->schedule, &context, to, from, length,
                    nonce.bytes, header, header_length, to + length, CIPHER_TAG_SIZE);
        return;
    }
#endif
    crypto_aead_chacha20poly1305_ietf_encrypt_detached(to, to + length, NULL, from, length, header,
                                                       header_length, NULL, nonce.bytes,
                                                       key->schedule);
}

bool cipher_open(const struct cipher_key *key, uint64_t counter, const uint8_t *header,
                 size_t header_length, const uint8_t *from, size_t length, uint8_t *to)
{
    struct nonce nonce = nonce_of(counter);

#ifdef HAVE_IPSEC_MB
    if (LIKELY(key->cipher == CIPHER_AES_256_GCM)) {
        struct gcm_context_data context;
        uint8_t tag[CIPHER_TAG_SIZE];
        gcm.decrypt((const struct gcm_key_data *)key->schedule, &context, to, from, length,
                    nonce.bytes, header, header_length, tag, sizeof(tag));
        return tags_match(tag, from + length);
    }
#endif
    return crypto_aead_chacha20poly1305_ietf_decrypt_detached(to, NULL, from, length, from + length,
                                                              header, header_length, nonce.bytes,
                                                              key->schedule) == 0;
}

/* The functions that meson.build has the linker wrap. */
#include "tests/fuzz/seams.h"

#include <jansson.h>
#include <sodium.h>

#include "apps/meshplane/hardware.h"
#include "common/file.h"

#define POINT_SIZE 32
#define MEMO_SLOTS 1024

#define WRAPS(function) __typeof__(function) __real_##function, __wrap_##function
WRAPS(crypto_scalarmult);
WRAPS(crypto_sign_ed25519_pk_to_curve25519);
WRAPS(crypto_sign_verify_detached);
WRAPS(file_read);
WRAPS(hardware_detect);

struct reader served_key, served_config;

int __wrap_crypto_sign_verify_detached(const unsigned char *signature, const unsigned char *data,
                                       unsigned long long length, const unsigned char *key)
{
    return sodium_is_zero(signature, 4) ? -1 : 0;
}

/* Every run makes the same handshakes, whose curve arithmetic would be most of its time. */
struct memo {
    bool is_known;
    uint8_t first[POINT_SIZE];
    uint8_t second[POINT_SIZE];
    uint8_t result[POINT_SIZE];
    int status;
};

static struct memo *recall(struct memo memos[MEMO_SLOTS], const uint8_t *first,
                           const uint8_t *second)
{
    struct memo *memo = &memos[(first[1] << 8 ^ first[2] ^ second[3] << 2) % MEMO_SLOTS];

    memo->is_known &= memcmp(memo->first, first, POINT_SIZE) == 0 &&
                      memcmp(memo->second, second, POINT_SIZE) == 0;
    memcpy(memo->first, first, POINT_SIZE);
    memcpy(memo->second, second, POINT_SIZE);
    return memo;
}

static int repeat(struct memo *memo, uint8_t *result)
{
    memo->is_known = true;
    memcpy(result, memo->result, POINT_SIZE);
    return memo->status;
}

int __wrap_crypto_scalarmult(unsigned char *shared, const unsigned char *secret,
                             const unsigned char *point)
{
    static struct memo memos[MEMO_SLOTS];
    struct memo *memo = recall(memos, secret, point);

    if (!memo->is_known)
        memo->status = __real_crypto_scalarmult(memo->result, secret, point);
    return repeat(memo, shared);
}

int __wrap_crypto_sign_ed25519_pk_to_curve25519(unsigned char *converted, const unsigned char *key)
{
    static struct memo memos[MEMO_SLOTS];
    struct memo *memo = recall(memos, key, key);

    if (!memo->is_known)
        memo->status = __real_crypto_sign_ed25519_pk_to_curve25519(memo->result, key);
    return repeat(memo, converted);
}

int __wrap_file_read(const char *path, size_t limit, struct buffer *content, struct error *error)
{
    struct reader served = strstr(path, ".key") ? served_key : served_config;

    if (!served.at || served.left > limit)
        return FAIL(error, -ENOENT, "there is no such file");
    buffer_append(content, served.at, served.left);
    buffer_append(content, "", 1);
    content->length--;
    return 0;
}

/* A config must be read the same on every machine. */
json_t *__wrap_hardware_detect(const char *root)
{
    return json_object();
}

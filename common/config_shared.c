#include "common/config_shared.h"

#include <linux/limits.h>

#include "common/credentials.h"
#include "common/options.h"

int config_credentials(const struct config_item *item, void *field)
{
    char path[PATH_MAX];
    int result = config_path(item, path);

    if (result < 0)
        return result;
    result = credentials_load(path, field, item->error);
    if (result == -ENOENT)
        return config_fail(item, "%s: make it with `meshctl issue`", item->error->text);
    return result;
}

/* An array of names, stored as a set of enum cipher. */
static int read_ciphers(const struct config_item *item, void *field)
{
    static const enum cipher ciphers[] = {CIPHER_AES_256_GCM, CIPHER_CHACHA20_POLY1305};
    const char *names[] = {cipher_name(ciphers[0]), cipher_name(ciphers[1]), NULL};
    struct config_key one = *item->key;
    unsigned set = 0;
    int result = config_expect(item, TOML_ARRAY, "an array, like [\"chacha20-poly1305\"]");

    one.choices = names;
    for (size_t i = 0; result == 0 && i < item->value->count; i++) {
        struct config_item element = *item;
        unsigned index = 0;
        element.key = &one;
        element.value = &item->value->items[i];
        result = config_choice(&element, &index);
        set |= ciphers[index];
    }
    if (result < 0)
        return result;
    if (!(set & cipher_available()))
        return config_fail(item, "'ciphers' has none that this build and CPU can run: add \"%s\"",
                           cipher_name(CIPHER_CHACHA20_POLY1305));
    config_store(item->key, field, set);
    return 0;
}

#define FIELD(member) CONFIG_FIELD(struct transport_options, member)

const struct config_key config_transport_keys[] = {
    {"ciphers", read_ciphers, "the packet ciphers to offer", FIELD(ciphers)},
    {"rekey_packets", config_number, "the packets sent under one key", FIELD(rekey_packets),
     .min = 16, .max = REKEY_PACKETS_MAX},
    {"timeout_ms", config_number, "the silence that ends a session", FIELD(timeout_ms), .min = 200,
     .max = CONFIG_MS_MAX},
    {0},
};

/* The types of single values. See config.h. */
#include <stdio.h>

#include "common/address.h"
#include "common/config.h"
#include "common/config_spelling.h"
#include "common/file.h"
#include "common/text.h"

void config_store(const struct config_key *key, void *field, uint64_t number)
{
    uint8_t u8 = (uint8_t)number;
    uint16_t u16 = (uint16_t)number;
    uint32_t u32 = (uint32_t)number;
    const void *by_size[] = {[1] = &u8, [2] = &u16, [4] = &u32, [8] = &number};

    INVARIANT(key->size < ARRAY_LENGTH(by_size) && by_size[key->size]);
    memcpy(field, by_size[key->size], key->size);
}

int config_boolean(const struct config_item *item, void *field)
{
    int result = config_expect(item, TOML_BOOLEAN, "true or false");

    if (result == 0)
        config_store(item->key, field, (uint64_t)item->value->integer);
    return result;
}

int config_number(const struct config_item *item, void *field)
{
    const struct config_key *key = item->key;
    int64_t number = item->value->integer;
    int result = config_expect(item, TOML_INTEGER, "a whole number");

    if (result < 0)
        return result;
    if (number < 0 || (uint64_t)number < key->min || (uint64_t)number > key->max)
        return config_fail(item, "'%s' (%s) must be from %" PRIu64 " to %" PRIu64 ", not %" PRId64,
                           key->name, key->help, key->min, key->max, number);
    config_store(key, field, (uint64_t)number);
    return 0;
}

static int expect_string(const struct config_item *item)
{
    int result = config_expect(item, TOML_STRING, "a string in quotes");

    if (result == 0 && item->value->string[0] == '\0')
        return config_fail(item, "'%s' (%s) is empty", item->key->name, item->key->help);
    return result;
}

int config_choice(const struct config_item *item, void *field)
{
    const struct config_key *key = item->key;
    char valid[160] = "";
    int result = expect_string(item);

    if (result < 0)
        return result;
    for (size_t i = 0; key->choices[i]; i++) {
        if (strcmp(key->choices[i], item->value->string) == 0) {
            config_store(key, field, i);
            return 0;
        }
        spelling_list(valid, sizeof(valid), key->choices[i]);
    }
    return config_fail(item, "'%s' cannot be '%.60s': use one of %s", key->name,
                       item->value->string, valid);
}

int config_text(const struct config_item *item, void *field)
{
    int result = expect_string(item);

    if (result == 0 && !text_copy(field, item->key->size, item->value->string))
        return config_fail(item, "'%s' is longer than %zu bytes", item->key->name,
                           item->key->size - 1);
    return result;
}

int config_name(const struct config_item *item, void *field)
{
    int result = expect_string(item);

    if (result < 0)
        return result;
    if (text_check_name("Meshplane", item->value->string, item->error) < 0)
        return config_fail(item, "%s", item->error->text);
    return config_text(item, field);
}

int config_path(const struct config_item *item, void *field)
{
    const char *slash = strrchr(item->path, '/');
    const char *path = item->value->string;
    int result = expect_string(item);

    if (result < 0)
        return result;
    int folder_length = slash && path[0] != '/' ? (int)(slash + 1 - item->path) : 0;
    if (file_path(field, item->error, "%.*s%s", folder_length, item->path, path) < 0)
        return config_fail(item, "%s", item->error->text);
    return 0;
}

int config_hex(const struct config_item *item, void *field)
{
    int result = expect_string(item);

    if (result == 0 && !text_to_bytes(item->value->string, field, item->key->size))
        return config_fail(item, "'%s' must be %zu hexadecimal digits", item->key->name,
                           2 * item->key->size);
    return result;
}

int config_ip(const struct config_item *item, void *field)
{
    int result = expect_string(item);

    if (result == 0 && !ip_parse(item->value->string, field))
        return config_fail(item, "'%.60s' is not an IPv4 address, like 192.0.2.1",
                           item->value->string);
    return result;
}

int config_address(const struct config_item *item, void *field)
{
    struct address *address = field;
    int result = expect_string(item);

    if (result < 0)
        return result;
    if (address_parse(item->value->string, address, item->error) < 0)
        return config_fail(item, "%s", item->error->text);
    if (address->ip == 0)
        return config_fail(item, "no peer can send to 0.0.0.0: give the node's own IP address");
    return 0;
}

#include "common/subnet.h"

#include <stdio.h>

#include "common/text.h"

bool subnet_parse(const char *text, struct subnet *subnet)
{
    *subnet = (struct subnet){0};
    if (strcmp(text, "root") == 0)
        return true;
    for (;; text++) {
        size_t length = strcspn(text, ".");
        char digits[4];
        uint64_t level;
        if (subnet->depth == SUBNET_LEVELS || length >= sizeof(digits))
            return false;
        text_copy(digits, length + 1, text);
        if (!text_to_u64(digits, &level) || level > UINT8_MAX)
            return false;
        subnet->levels[subnet->depth++] = (uint8_t)level;
        text += length;
        if (*text == '\0')
            return true;
    }
}

struct subnet_text subnet_format(struct subnet subnet)
{
    struct subnet_text result = {"root"};
    size_t length = 0;

    for (unsigned i = 0; i < subnet.depth; i++)
        length += (size_t)snprintf(result.text + length, sizeof(result.text) - length, "%s%u",
                                   i ? "." : "", subnet.levels[i]);
    return result;
}

static bool read_levels(const struct toml_value *value, struct subnet *subnet)
{
    *subnet = (struct subnet){0};
    if (value->type != TOML_ARRAY || value->count > SUBNET_LEVELS)
        return false;
    for (size_t i = 0; i < value->count; i++) {
        const struct toml_value *level = &value->items[i];
        if (level->type != TOML_INTEGER || level->integer < 0 || level->integer > UINT8_MAX)
            return false;
        subnet->levels[subnet->depth++] = (uint8_t)level->integer;
    }
    return true;
}

int config_subnet(const struct config_item *item, void *field)
{
    const struct toml_value *value = item->value;

    if (value->type == TOML_STRING ? subnet_parse(value->string, field) : read_levels(value, field))
        return 0;
    return config_fail(item, "in '%s', a subnet is up to four numbers from 0 to 255, like [3, 7]",
                       item->key->name);
}

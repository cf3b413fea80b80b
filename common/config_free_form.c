#include "common/config_free_form.h"

#include <stdio.h>

#define KEY_SIZE 256

static int walk(const struct config_item *item, const char *key, config_entry *entry,
                void *argument)
{
    const struct toml_value *value = item->value;
    char text[KEY_SIZE];
    int result = 0;

    switch (value->type) {
    case TOML_STRING:
    case TOML_FLOAT:
        return entry(item, key, value->string, argument);
    case TOML_BOOLEAN:
        return entry(item, key, value->integer ? "true" : "false", argument);
    case TOML_INTEGER:
        snprintf(text, sizeof(text), "%" PRId64, value->integer);
        return entry(item, key, text, argument);
    case TOML_TABLE:
        break;
    default:
        return config_fail(item, "'%s' takes a string, a number or a boolean: put it in quotes",
                           key);
    }
    for (size_t i = 0; i < value->count && result == 0; i++) {
        struct config_item inner = *item;
        inner.value = &value->items[i];
        if (snprintf(text, sizeof(text), "%s%s%s", key, *key ? "." : "", inner.value->key) >=
            KEY_SIZE)
            return config_fail(&inner, "this key is longer than %d bytes", KEY_SIZE - 1);
        result = walk(&inner, text, entry, argument);
    }
    return result;
}

int config_free_form(const struct config_item *table, config_entry *entry, void *argument)
{
    int result = config_expect(table, TOML_TABLE, "a table");

    return result < 0 ? result : walk(table, "", entry, argument);
}

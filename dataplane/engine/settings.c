#include "dataplane/engine/settings.h"

#include <stdio.h>

#include "common/text.h"
#include "dataplane/engine/bounds.h"

bool next_item(const char **rest, char *item, size_t size)
{
    const char *start = *rest + strspn(*rest, " ");
    size_t length = strcspn(start, ",");

    *rest = start[length] ? start + length + 1 : NULL;
    while (length && start[length - 1] == ' ')
        length--;
    snprintf(item, size, "%.*s", (int)MIN(length, size), start);
    return length > 0 && length < size;
}

int settings_choose(const struct mesh_engine_options *options, const char *key,
                    const char *const *choices, struct error *error)
{
    const char *value = options->setting(options->argument, key);
    char listed[80] = "";

    for (int i = 0; choices[i]; i++) {
        if (!value || strcmp(value, choices[i]) == 0)
            return i;
        size_t length = strlen(listed);
        snprintf(listed + length, sizeof(listed) - length, "%s%s", i ? "|" : "", choices[i]);
    }
    return FAIL(error, -EINVAL, "the setting '%s' takes %s, not '%.40s'", key, listed, value);
}

int settings_apply(struct mesh_engine_options *options, struct mesh_limits *limits,
                   struct error *error)
{
    const struct {
        const char *key;
        uint64_t *value;
    } table[] = {
#define X(name, ...) {#name, &limits->name},
        ENGINE_LIMITS(X)
#undef X
    };
    int preset =
        settings_choose(options, "preset", (const char *[]){"default", "edge", NULL}, error);

    if (preset < 0)
        return preset;
    limits->size = sizeof(*limits);
    options->limits = limits;
    options->flags = preset ? MESH_ENGINE_EDGE : 0;
    options->targets = options->setting(options->argument, "targets");
    for (size_t i = 0; i < ARRAY_LENGTH(table); i++) {
        const char *text = options->setting(options->argument, table[i].key);
        if (text && (!text_to_u64(text, table[i].value) || *table[i].value == 0))
            return FAIL(error, -EINVAL, "the setting '%s' takes a whole number from 1, not '%.40s'",
                        table[i].key, text);
    }
    return 0;
}

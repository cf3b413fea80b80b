/* A daemon's settings as a kind reads them: key, value, key, value..., each terminated. */
#pragma once

#include <string.h>

#include "common/buffer.h"

static inline const char *settings_value(const struct buffer *settings, const char *key)
{
    for (size_t at = 0; at < settings->length;) {
        const char *name = (const char *)settings->data + at;
        const char *value = name + strlen(name) + 1;
        if (strcmp(name, key) == 0)
            return value;
        at += strlen(name) + strlen(value) + 2;
    }
    return NULL;
}

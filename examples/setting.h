/* Reads a daemon's numeric settings. */
#pragma once

#include <meshplane/daemon.h>
#include <stdbool.h>
#include <stdlib.h>

/* Leaves `number` alone if the key is not set. False unless its value is from 1 to `max`. */
static inline bool setting_number(struct mesh_context *context, const char *key, uint64_t max,
                                  uint64_t *number)
{
    const char *text = mesh_setting(context, key);
    char *end;

    if (!text)
        return true;
    *number = strtoull(text, &end, 10);
    return text[0] >= '0' && text[0] <= '9' && *end == '\0' && *number >= 1 && *number <= max;
}

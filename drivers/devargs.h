/* Reads a device's arguments, such as "role=server,bsize=16384". Any thread. */
#pragma once

#include "common/util.h"

/* Copies the value of `key`, and says whether there was one. `arguments` may be NULL. */
bool devargs_text(const char *arguments, const char *key, char *value, size_t size);
bool devargs_has(const char *arguments, const char *key, const char *value);
unsigned devargs_number(const char *arguments, const char *key, unsigned fallback);

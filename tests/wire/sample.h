/* Bytes that a release has put on the wire, and that every later one must still understand. */
#pragma once

#include "common/cursor.h"
#include "tests/unit/unit.h"

/* A fresh copy, which may be overwritten and lasts as long as the program. */
struct reader sample(const char *name);
/* The same for a message, whose first byte is its type. */
struct reader sample_message(const char *name, uint8_t *type);

#define CHECK_BYTES(data, length, text) \
    CHECK((length) == sizeof(text) - 1 && memcmp(data, text, sizeof(text) - 1) == 0)

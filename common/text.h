/* Names, numbers and bytes as text. Any thread. */
#pragma once

#include "common/bounds.h"
#include "common/failure.h"

/* Copies as much as fits, always terminated. Says whether all of it did. */
bool text_copy(char *to, size_t size, const char *from);
#define TEXT_COPY(array, from) text_copy(array, sizeof(array), from)

/* Replaces control characters and broken UTF-8 with '?', which makes text safe to show. */
void text_make_printable(char *text);

/* Checks a name of a daemon, kind, node or tag. `what` says which, for the message. */
int text_check_name(const char *what, const char *name, struct error *error);

/* Reads a whole string of decimal digits. */
bool text_to_u64(const char *text, uint64_t *value);

/* `text` has room for 2 * length + 1. */
void text_from_bytes(char *text, const uint8_t *bytes, size_t length);
/* Reads exactly `length` bytes of hexadecimal. */
bool text_to_bytes(const char *text, uint8_t *bytes, size_t length);

/* Origins and node ids are written as "0x" and 16 digits, since JSON numbers cannot hold them. */
struct id_text {
    char text[19];
};
struct id_text text_from_id(uint64_t id);
bool text_to_id(const char *text, uint64_t *id);

/* Seconds since 1970, as "2030-01-31 12:00:00 UTC". */
struct date_text {
    char text[32];
};
struct date_text text_from_date(uint64_t seconds);

/* Results on standard output. All text is made printable, since much comes from the cluster. */
#pragma once

#include <jansson.h>

#include "common/util.h"

/* The flags for json_dump*() that give one line which is safe on a terminal. */
size_t print_json_flags(void);
/* Prints one line, and takes over `value`. */
void print_json(json_t *value);

/* A line on standard output, and one on standard error. */
PRINTF_LIKE(1, 2) void print_line(const char *format, ...);
PRINTF_LIKE(1, 2) void print_warning(const char *format, ...);

/* An object's value for a key, as short text. "-" stands for none. */
struct field_text {
    char text[128];
};
struct field_text print_field(const json_t *object, const char *key);

/* An array of objects, a row each, with a column for each of `keys`, which NULL ends. */
void print_table(const json_t *rows, const char *const *keys);
/* The same, or the array as JSON. */
void print_rows(json_t *rows, const char *const *keys, bool as_json);
/* Every key of an object, a line each, with nested objects indented. */
void print_fields(json_t *object);
/* Replaces an object's seconds since 1970 with the date. */
void print_as_date(json_t *object, const char *key);
/* A JSON string of a name or a path, which may hold any bytes. */
json_t *printable_to_json(const char *text);

/* Parses TOML into a plain C tree. The only code that sees toml++. Any thread. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum toml_type {
    TOML_TABLE,
    TOML_ARRAY,
    TOML_STRING,
    TOML_INTEGER,
    TOML_BOOLEAN,
    TOML_FLOAT, /* kept in `string` as it was written, since version 12.10 is not 12.1 */
    TOML_TIME,  /* no key takes this, so its value is not kept */
};

struct toml_value {
    enum toml_type type;
    unsigned line;
    char *key;       /* in its table, or NULL */
    char *string;    /* never holds a zero byte */
    int64_t integer; /* also a boolean, as 0 or 1 */
    size_t count;
    struct toml_value *items; /* of a table or an array, in the order of the text */
};

struct toml_fault {
    unsigned line;
    char text[200]; /* may quote the input */
};

bool toml_parse(const char *text, size_t length, struct toml_value *root, struct toml_fault *fault);
/* Wipes the strings too, since some are keys. */
void toml_free(struct toml_value *value);

/* The value of a key in a table, or NULL. */
const struct toml_value *toml_find(const struct toml_value *table, const char *key);

#ifdef __cplusplus
}
#endif

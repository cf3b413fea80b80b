/*
 * Reads a TOML file into a struct, as a table of keys describes. Every fault is reported as
 * "FILE:LINE: ...". Any thread that may wait for a disk.
 */
#pragma once

#include "common/failure.h"
#include "common/toml.h"

#define CONFIG_SIZE_MAX MIB

struct config_key;

/* A value of the file that is being read. */
struct config_item {
    const char *path;
    const struct config_item *parent; /* the table that holds it, or NULL for the whole file */
    const struct config_key *key;
    const struct toml_value *value;
    struct error *error;
};

/* Checks a value and stores it in `field`. */
typedef int config_type(const struct config_item *item, void *field);

struct config_key {
    const char *name; /* NULL ends a table of keys */
    config_type *type;
    const char *help; /* a noun phrase, for messages */
    size_t offset;    /* of the field, and its size: use CONFIG_FIELD or CONFIG_ARRAY */
    size_t size;
    size_t capacity;     /* of an array of such fields, or 0 */
    size_t count_offset; /* of the `unsigned` that counts them */
    bool required;       /* and, for an array, not empty */
    bool secret;         /* for a whole file: messages quote none of it */
    uint64_t fallback;   /* for an absent number, boolean or choice. 0 leaves the field as it is */
    uint64_t min;        /* of a number */
    uint64_t max;
    const char *const *choices;    /* ended by NULL */
    const struct config_key *keys; /* of a table */
    config_type *check;            /* runs once the value is stored, for rules that span keys */
};

#define CONFIG_FIELD(type, member) \
    .offset = offsetof(type, member), .size = sizeof(((type *)0)->member)

#define CONFIG_ARRAY(type, member, count)                                     \
    .offset = offsetof(type, member), .size = sizeof(((type *)0)->member[0]), \
    .capacity = ARRAY_LENGTH(((type *)0)->member), .count_offset = offsetof(type, count)

config_type config_table;   /* a struct, filled from `keys` */
config_type config_boolean; /* a bool */
config_type config_number;  /* an unsigned integer of any size, from `min` to `max` */
config_type config_choice;  /* likewise: the index of a string in `choices` */
config_type config_text;    /* a char array, not empty */
config_type config_name;    /* likewise, checked by text_check_name() */
config_type config_path;    /* char[PATH_MAX]. A relative one starts at the file's folder */
config_type config_hex;     /* a byte array, filled exactly. Never quoted in a message */
config_type config_ip;      /* a uint32_t */
config_type config_address; /* a struct address that can be sent to */

/* `file` describes the whole file: its `keys`, and perhaps `check` and `secret`. */
int config_load(const char *path, const struct config_key *file, void *target, struct error *error);

/* The rest is for types and checks. */

/* Fails with -EINVAL and the item's file and line. The arguments may quote the error's text. */
PRINTF_LIKE(2, 3) int config_fail(const struct config_item *item, const char *format, ...);
/* Fails unless the value has this type. `wanted` describes a right value. */
int config_expect(const struct config_item *item, enum toml_type type, const char *wanted);
/* A table's value for a key, to blame it. The table itself if the key is absent. */
struct config_item config_member(const struct config_item *table, const char *name);
void config_store(const struct config_key *key, void *field, uint64_t number);

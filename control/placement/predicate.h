/*
 * The language of requirements, parsed into a tree. Any thread.
 *
 *   any  = all {"or" all}
 *   all  = one {"and" one}
 *   one  = "not" one | "(" any ")" | KEY [TEST VALUE]
 *   TEST = "==" | "=" | "!=" | "<" | "<=" | ">" | ">=" | "starts_with" | "contains"
 */
#pragma once

#include "common/bounds.h"
#include "common/failure.h"
#include "control/placement/quantity.h"

#define PREDICATE_DEPTH_MAX 16 /* of parentheses and `not` */
/* Every term takes at least two bytes of the text. */
#define PREDICATE_TERMS_MAX (REQUIREMENTS_SIZE / 2)

enum term_type {
    TERM_AND,
    TERM_OR,
    TERM_NOT,
    /* The rest test one key. */
    TERM_EXISTS,
    TERM_EQUAL,
    TERM_UNEQUAL,
    TERM_LESS,
    TERM_AT_MOST,
    TERM_MORE,
    TERM_AT_LEAST,
    TERM_PREFIX,
    TERM_SUBSTRING,
};

struct term {
    enum term_type type;
    const struct term *operands; /* the first of them */
    const struct term *next;     /* operand of the same parent */
    const char *key;
    const char *value;
    struct quantity quantity; /* how the value is compared, if not just as text */
    const char *source;       /* the term as it was written, for messages */
    int source_length;
};

/* It points into itself, so it cannot be copied. */
struct predicate {
    /* The parts that `and` joins at the top, linked by `next`. NULL for an empty predicate. */
    const struct term *conjuncts;
    unsigned count;
    struct term terms[PREDICATE_TERMS_MAX];
    char text[REQUIREMENTS_SIZE];
    char words[2 * REQUIREMENTS_SIZE]; /* keys and values, each with a terminator */
};

int predicate_parse(struct predicate *predicate, const char *text, struct error *error);

/* Whether a key's value passes a term that tests it. `text` is NULL if the key is absent. */
bool term_passes(const struct term *term, const char *text, const struct quantity *quantity);

/* Checks a tag or a key of metadata. `what` says which, for the message. */
int capability_check_key(const char *what, const char *key, struct error *error);

/* Cuts a predicate into tokens. Any thread. */
#pragma once

#include "control/placement/predicate.h"

#define KEY_START "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define KEY_CHARACTERS KEY_START "._-:/"

enum token_type {
    TOKEN_END,
    TOKEN_WORD,
    TOKEN_QUOTED,   /* with its quotes, and no escapes: each kind of quote may hold the other */
    TOKEN_UNCLOSED, /* a quote without its partner */
    TOKEN_OPEN,
    TOKEN_CLOSE,
    TOKEN_OPERATOR,
    TOKEN_STRAY,
};

struct token {
    enum token_type type;
    enum term_type operation; /* of an operator */
    const char *start;
    size_t length;
};

/* The first token at or after `at`. */
struct token token_read(const char *at);

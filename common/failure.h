/* A failure's code and its message for people. Any thread. */
#pragma once

#include <stdarg.h>

#include "common/util.h"

struct error {
    int code; /* a negative errno value */
    char text[400];
};

/* Fills `error`. The arguments may quote its earlier text. */
PRINTF_LIKE(3, 4) void error_format(struct error *error, int code, const char *format, ...);

PRINTF_LIKE(3, 0)
void error_vformat(struct error *error, int code, const char *format, va_list arguments);

/* Fills `error` and gives `code`: `return FAIL(error, -EINVAL, "...");` */
#define FAIL(error, code, ...)                          \
    ({                                                  \
        const int failure_code = (code);                \
        error_format(error, failure_code, __VA_ARGS__); \
        failure_code;                                   \
    })

/* The name of a code on the wire and in JSON, such as "not_found". Unknown ones are "failed". */
const char *error_name(int code);
int error_from_name(const char *name);

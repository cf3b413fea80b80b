/* Declares CUnit tests where they are defined. Each file is a suite. */
#pragma once

#include <CUnit/CUnit.h>

#include "common/util.h"

void unit_register(const char *file, const char *name, void (*test)(void));

#define TEST(name)                                                 \
    static void name(void);                                        \
    __attribute__((constructor)) static void register_##name(void) \
    {                                                              \
        unit_register(__FILE__, #name, name);                      \
    }                                                              \
    static void name(void)

/* Each of these ends the test when it fails. */
#define CHECK(condition) \
    ((condition) ? unit_pass() : unit_fail(__FILE__, __LINE__, "%s", #condition))

#define CHECK_EQUAL(actual, expected) \
    unit_check_equal(__FILE__, __LINE__, #actual, (int64_t)(actual), (int64_t)(expected))

#define CHECK_CONTAINS(text, part) unit_check_contains(__FILE__, __LINE__, text, part)

void unit_pass(void);
__attribute__((noreturn))
PRINTF_LIKE(3, 4) void unit_fail(const char *file, int line, const char *format, ...);
void unit_check_equal(const char *file, int line, const char *what, int64_t actual,
                      int64_t expected);
void unit_check_contains(const char *file, int line, const char *text, const char *part);

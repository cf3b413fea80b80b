/* Runs the registered tests, or those whose names contain the first argument. */
#include "tests/unit/unit.h"

#include <CUnit/Basic.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/identity.h"

static struct {
    const char *file;
    const char *name;
    void (*run)(void);
} tests[512];
static size_t test_count;

void unit_register(const char *file, const char *name, void (*test)(void))
{
    INVARIANT(test_count < ARRAY_LENGTH(tests));
    tests[test_count].file = basename(file);
    tests[test_count].name = name;
    tests[test_count++].run = test;
}

void unit_pass(void)
{
    CU_PASS("");
}

void unit_fail(const char *file, int line, const char *format, ...)
{
    char text[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    CU_assertImplementation(CU_FALSE, (unsigned)line, text, file, "", CU_TRUE);
    abort(); /* not reached: a fatal assertion jumps back to CUnit */
}

void unit_check_equal(const char *file, int line, const char *what, int64_t actual,
                      int64_t expected)
{
    if (actual != expected)
        unit_fail(file, line, "%s is %" PRId64 ", not %" PRId64, what, actual, expected);
    unit_pass();
}

void unit_check_contains(const char *file, int line, const char *text, const char *part)
{
    if (!strstr(text, part))
        unit_fail(file, line, "\"%s\" lacks \"%s\"", text, part);
    unit_pass();
}

int main(int argc, char **argv)
{
    identity_setup();
    INVARIANT(CU_initialize_registry() == CUE_SUCCESS);
    for (size_t i = 0; i < test_count; i++) {
        if (argc > 1 && !strstr(tests[i].name, argv[1]))
            continue;
        CU_pSuite suite = CU_get_suite(tests[i].file);
        if (!suite)
            suite = CU_add_suite(tests[i].file, NULL, NULL);
        INVARIANT(CU_add_test(suite, tests[i].name, tests[i].run));
    }
    CU_basic_set_mode(CU_BRM_VERBOSE);
    CU_basic_run_tests();
    bool passed = CU_get_number_of_failures() == 0 && CU_get_number_of_tests_run() > 0;
    CU_cleanup_registry();
    return passed ? 0 : 1;
}

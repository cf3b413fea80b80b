#include "control/placement/predicate.h"
#include "tests/unit/control/fleets.h"

static bool holds(const char *predicate)
{
    json_t *names = fleet_query(fleet, predicate, &error);

    if (!names)
        unit_fail(__FILE__, __LINE__, "%s", error.text);
    bool held = json_array_size(names) == 1;
    json_decref(names);
    return held;
}

static void announce_sample(void)
{
    fleet_reset(0);
    ANNOUNCE(1, "{'tags': ['gpu', 'tier:production', 'unsaid'], 'metadata': {'cuda': '12.10', "
                "'kernel': '6.1.0-13-amd64', 'share': '0.25', 'cold': '-5', 'model': 'Tesla T4', "
                "'unsaid': 'false', 'rack': '1-a', 'memory': '512MB', "
                "'serial': '12345678901234567891'}}");
}

TEST(these_predicates_hold)
{
    static const char *const predicates[] = {
        "",
        " \t",
        "gpu",
        "tier:production",
        "kind:tally",
        "node:n1",
        "node.name == n1",
        "gpu == true",
        "unsaid = false",
        "not unsaid",
        "cuda",
        "cuda>=12",
        "cuda > v12.9",
        "cuda > '12.9'",
        "cuda < 12.9",
        "cuda > 12.9.0",
        "cuda == 12.1",
        "cuda == v12.10.0",
        "cuda <= v12.10",
        "kernel >= 6.1",
        "kernel < v6.10",
        "kernel == 6.1.0",
        "share < 0.5",
        "cold < 0",
        "cold >= -5",
        "share > 1e-3",
        "model == \"Tesla T4\"",
        "model starts_with Tes",
        "model contains 'a T'",
        "model != T4",
        "absent != 1",
        "not absent < 1",
        "gpu or a and b",
        "a and b or gpu",
        "not a and not b",
        "NOT (gpu AND a)",
        "not not gpu",
        "((gpu))",
    };

    announce_sample();
    for (size_t i = 0; i < ARRAY_LENGTH(predicates); i++)
        if (!holds(predicates[i]))
            unit_fail(__FILE__, __LINE__, "'%s' does not hold", predicates[i]);
}

TEST(these_predicates_do_not)
{
    static const char *const predicates[] = {
        "GPU",
        "tier",
        "unsaid",
        "kind:other",
        "cuda >= 13",
        "cuda > 12.9",
        "cuda < v12.9",
        "cuda == '12.1'",
        "cuda == v12.1",
        "cuda > v12.10",
        "cuda != 12.10",
        "model > 1",
        "model <= 1",
        "memory > 16",
        "rack == 1",
        "serial == 12345678901234567892",
        "absent < 1",
        "absent contains ''",
        "model starts_with T4",
        "(gpu or a) and b",
        "not gpu or a",
    };

    announce_sample();
    for (size_t i = 0; i < ARRAY_LENGTH(predicates); i++)
        if (holds(predicates[i]))
            unit_fail(__FILE__, __LINE__, "'%s' holds", predicates[i]);
}

TEST(a_bad_predicate_is_refused_with_its_column)
{
    static const char *const faults[][2] = {
        {"gpu and", "column 8: expected a capability, 'not' or '(', but it ends"},
        {"and gpu", "column 1: expected a capability"},
        {"gpu fpga", "column 5: expected 'and', 'or' or a comparison, not 'fpga'"},
        {"a && b", "column 3: expected 'and', 'or' or a comparison, not '&&'"},
        {"cuda >= ", "column 9: expected a value"},
        {"cuda => 12", "column 6: "},
        {"cuda >= new", "column 9: expected a number like 12.5 or a version like v12.10"},
        {"cuda >= 12-rc1", "column 9: expected a number"},
        {"(a or b", "column 8: expected 'and', 'or' or ')'"},
        {"a)", "column 2: "},
        {"()", "column 2: "},
        {"a == 'b", "column 6: this quote is never closed"},
        {"a == '\xc3\xbc' b", "column 10: "},
        {"a == \xe2\x80\x9c"
         "b",
         "column 6: expected a value, not '\xe2\x80\x9c'"},
        {"(((((((((((((((((a)))))))))))))))))", "column 17: '(' and 'not' nest at most 16 deep"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(faults); i++) {
        CHECK_EQUAL(predicate_check(faults[i][0], &error), -EINVAL);
        CHECK_CONTAINS(error.text, faults[i][1]);
    }
}

TEST(the_densest_predicates_fit_up_to_the_limit_on_length)
{
    static const char *const units[] = {"a or ", "a=''or ", "a and a or ", "not(a)or "};

    for (size_t i = 0; i < ARRAY_LENGTH(units); i++) {
        char text[REQUIREMENTS_SIZE + 1] = "";
        size_t unit = strlen(units[i]);
        memset(text, 'a', REQUIREMENTS_SIZE);
        for (size_t at = 0; at + unit < REQUIREMENTS_SIZE - 1; at += unit)
            memcpy(text + at, units[i], unit);
        CHECK_EQUAL(predicate_check(text, &error), -EINVAL);
        CHECK_CONTAINS(error.text, "limited to 255 bytes");
        text[REQUIREMENTS_SIZE - 1] = '\0';
        CHECK_EQUAL(predicate_check(text, &error), 0);
    }
}

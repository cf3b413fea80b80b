/* The index against a plain scan, while nodes come, change and go. */
#include <stdio.h>

#include "tests/unit/control/fleets.h"

#define NODES 150
#define KEYS 6
#define ABSENT (-1)

static struct {
    bool up;
    int values[KEYS];
} model[NODES];

static unsigned pick(unsigned choices)
{
    static uint64_t state = 1;

    state = state * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)(state >> 33) % choices;
}

/* The first key is on nearly every node, and each one after it is rarer. */
static void change_a_node(void)
{
    unsigned node = pick(NODES);
    unsigned change = pick(8);
    char name[NAME_SIZE];

    snprintf(name, sizeof(name), "n%03u", node);
    model[node].up = change > 1;
    if (change == 0) {
        fleet_remove(fleet, node + 1);
        return;
    }
    json_t *metadata = json_object();
    for (unsigned key = 0; key < KEYS; key++) {
        model[node].values[key] = pick(20U << key) < 19 ? (int)pick(12) : ABSENT;
        if (model[node].values[key] != ABSENT)
            json_object_set_new(metadata, (char[]){(char)('a' + key), 0},
                                json_sprintf("%d", model[node].values[key]));
    }
    json_t *announcement = json_pack("{sisisos{s{}}}", "workers", 1, "max_daemons", 1, "metadata",
                                     metadata, "kinds", "tally");
    CHECK_EQUAL(fleet_put(fleet, node + 1, name, model[node].up ? announcement : NULL, &error), 0);
    json_decref(announcement);
}

static void invent_test(FILE *text, bool meets[NODES])
{
    static const char *const tests[] = {"", "==", "!=", "<", ">="};
    unsigned key = pick(KEYS);
    unsigned test = pick(ARRAY_LENGTH(tests));
    int bound = (int)pick(12);

    fputc((int)('a' + key), text);
    if (test > 0)
        fprintf(text, "%s%d", tests[test], bound);
    for (unsigned node = 0; node < NODES; node++) {
        int value = model[node].values[key];
        bool results[] = {true, value == bound, value != bound, (value < bound), value >= bound};
        meets[node] = value == ABSENT ? test == 2 : results[test];
    }
}

/* Writes a predicate, and works out which nodes meet it without any of the code under test. */
static void invent(FILE *text, bool meets[NODES], unsigned depth)
{
    enum {
        AND,
        OR,
        NOT,
        LEAF
    } form = depth ? pick(4) : LEAF;
    bool other[NODES] = {0};

    if (form == LEAF) {
        invent_test(text, meets);
        return;
    }
    fputs(form == NOT ? "not (" : "(", text);
    invent(text, meets, depth - 1);
    if (form != NOT) {
        fputs(form == AND ? " and " : " or ", text);
        invent(text, other, depth - 1);
    }
    fputc(')', text);
    for (unsigned i = 0; i < NODES; i++)
        meets[i] = form == NOT   ? !meets[i]
                   : form == AND ? meets[i] && other[i]
                                 : meets[i] || other[i];
}

static void compare_with_a_scan(const char *predicate, const bool meets[NODES])
{
    json_t *names = fleet_query(fleet, predicate, &error);
    int first = -ENOENT;
    size_t found = 0;
    char name[NAME_SIZE];

    CHECK(names);
    for (unsigned node = 0; node < NODES; node++) {
        if (!model[node].up || !meets[node])
            continue;
        first = found ? first : (int)node + 1;
        snprintf(name, sizeof(name), "n%03u", node);
        if (strcmp(json_string_value(json_array_get(names, found++)) ?: "", name) != 0)
            unit_fail(__FILE__, __LINE__, "'%s' is wrong at %s", predicate, name);
    }
    CHECK_EQUAL(json_array_size(names), found);
    json_decref(names);
    CHECK_EQUAL(place(REQUEST(.require = predicate)), first);
}

TEST(queries_and_placements_agree_with_a_plain_scan)
{
    fleet_reset(0);
    for (unsigned round = 0; round < 5000; round++) {
        char predicate[REQUIREMENTS_SIZE];
        bool meets[NODES];
        FILE *text = fmemopen(predicate, sizeof(predicate), "w");
        for (unsigned i = 0; i < 5; i++)
            change_a_node();
        invent(text, meets, 3);
        fclose(text);
        compare_with_a_scan(predicate, meets);
    }
}

TEST(a_malformed_announcement_leaves_its_node_down)
{
    static const char *const faults[][2] = {
        {"{'workers': 0}", "'workers' must be"},
        {"{'workers': 65}", "'workers' must be"},
        {"{'max_daemons': -1}", "'max_daemons' must be"},
        {"{'load_percent': [101]}", "from 0 to 100"},
        {"{'tags': 'gpu'}", "'tags' has the wrong type"},
        {"{'tags': [1]}", "not a valid tag"},
        {"{'tags': ['kind:x requires']}", "not a valid tag"},
        {"{'metadata': {'a': 1}}", "'a' must be text"},
        {"{'kinds': {'a': 'gpu'}}", "kind 'a' is malformed"},
        {"{'kinds': {'a': {'prefers': 'gpu or'}}}", "kind 'a' has a bad predicate: column 7"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(faults); i++) {
        fleet_reset(1);
        CHECK(try_announce(1, faults[i][0]) < 0);
        CHECK_CONTAINS(error.text, faults[i][1]);
        CHECK_EQUAL(place(REQUEST(0)), -ENOTCONN);
    }
}

TEST(a_node_is_found_by_what_it_announces_of_itself)
{
    const char tags[][NAME_SIZE] = {"tier:production"};
    json_t *metadata = json_pack("{ssss}", "hardware.gpu", "", "software.cuda", "12.1");
    struct self_description self = {2, 10, &plugins, tags, 1, metadata};

    fleet_reset(0);
    plugins.items[plugins.count++] =
        (struct mesh_kind){.name = "tally", .preferences = "hardware.gpu"};
    json_t *announcement = announcement_create(&self);
    CHECK_EQUAL(fleet_put(fleet, 1, "n1", announcement, &error), 0);
    json_decref(announcement);
    json_decref(metadata);
    CHECK_EQUAL(place(REQUEST(.require = "tier:production and hardware.gpu and software.cuda > 12",
                              .moving = true)),
                1);
    CHECK_CONTAINS(placed.detail, "met 1 of 1 preferences");
}

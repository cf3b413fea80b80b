/* Managed state against a plain array, through growth, compaction and scans. */
#include <xxhash.h>

#include "common/heap.h"
#include "dataplane/daemon/managed.h"
#include "tests/unit/unit.h"

#define KEYS 200000
#define VALUE_MAX 200

/* A key's value is `length` bytes, all of them `fill`. A length of 0 stands for an absent key. */
struct entry {
    uint8_t length;
    uint8_t fill;
};

static struct entry model[KEYS];
static uint64_t draws;

static uint32_t below(uint32_t bound)
{
    draws++;
    return (uint32_t)(XXH3_64bits(&draws, sizeof(draws)) % bound);
}

static struct managed *create(void)
{
    memset(model, 0, sizeof(model));
    return managed_create(7, UINT32_MAX, 0);
}

static void change(struct managed *managed, uint32_t key)
{
    struct entry *entry = &model[key];
    void *value;

    if (below(4) == 0) {
        INVARIANT(managed_delete(managed, &key, sizeof(key)) == (entry->length ? 0 : -ENOENT));
        *entry = (struct entry){0};
        return;
    }
    *entry =
        (struct entry){entry->length && below(2) ? entry->length : (uint8_t)(1 + below(VALUE_MAX)),
                       (uint8_t)below(256)};
    INVARIANT(managed_write(managed, &key, sizeof(key), entry->length, NULL, &value) == 0);
    INVARIANT((uintptr_t)value % 8 == 0);
    memset(value, entry->fill, entry->length);
}

static void churn(struct managed *managed, unsigned changes)
{
    for (unsigned i = 0; i < changes; i++)
        change(managed, below(KEYS));
}

/* A key must not be noted twice. */
static void note(struct entry *entries, const struct record *record)
{
    uint32_t key;

    memcpy(&key, record->key, sizeof(key));
    INVARIANT(entries[key].length == 0 &&
              record_value(record)[0] == record_value(record)[record->value_length - 1]);
    entries[key] = (struct entry){(uint8_t)record->value_length, record_value(record)[0]};
}

TEST(it_agrees_with_an_array_and_its_holes_stay_bounded)
{
    struct entry *found = heap_zeroed(sizeof(model));
    struct managed *managed = create();
    struct mesh_cursor cursor = {0};
    uint64_t count = 0;

    churn(managed, 10 * KEYS);
    for (const struct record *record; (record = managed_next(managed, &cursor)); count++)
        note(found, record);
    CHECK(memcmp(found, model, sizeof(model)) == 0);
    CHECK_EQUAL(managed->count, count);
    for (uint32_t key = 0; key < KEYS; key++)
        INVARIANT(!managed_get(managed, &key, sizeof(key)) == !model[key].length);
    CHECK(managed->index.depth > 4);
    CHECK(managed->arena.hole_bytes < managed->arena.live_bytes / 3 + HUGE_PAGE_SIZE);
    managed_destroy(managed);
    free(found);
}

struct copy {
    struct scan scan;
    struct entry taken[KEYS];
    struct entry expected[KEYS];
};

static void take(struct scan *scan, const struct record *record)
{
    note(CONTAINER_OF(scan, struct copy, scan)->taken, record);
}

static struct copy *begin_copy(struct managed *managed)
{
    struct copy *copy = NEW(struct copy);

    copy->scan.take = take;
    memcpy(copy->expected, model, sizeof(model));
    scan_begin(managed, &copy->scan);
    return copy;
}

TEST(two_scans_each_see_their_own_instant_while_the_map_changes_and_grows)
{
    struct managed *managed = create();

    churn(managed, KEYS / 4);
    unsigned depth = managed->index.depth;
    struct copy *copies[2] = {begin_copy(managed)};
    churn(managed, KEYS / 4);
    copies[1] = begin_copy(managed);
    while (copies[0]->scan.running || copies[1]->scan.running) {
        struct scan *scan = &copies[below(2)]->scan;
        churn(managed, 50);
        if (scan->running)
            scan_advance(managed, scan);
    }
    CHECK(managed->index.depth > depth);
    for (unsigned i = 0; i < 2; i++) {
        CHECK(memcmp(copies[i]->taken, copies[i]->expected, sizeof(model)) == 0);
        free(copies[i]);
    }
    managed_destroy(managed);
}

TEST(a_copy_that_was_built_another_way_iterates_in_the_same_order)
{
    struct managed *managed = create();
    struct mesh_cursor cursor = {0};
    const struct record *record;
    void *value;

    churn(managed, KEYS / 2);
    /* In order of hash and with no room made, which is the worst case for the index. */
    struct managed *copy = managed_create(7, UINT32_MAX, 0);
    while ((record = managed_next(managed, &cursor)))
        INVARIANT(managed_write(copy, record->key, record->key_length, record->value_length,
                                record_value(record), &value) == 0);
    struct mesh_cursor cursors[2] = {0};
    while ((record = managed_next(managed, &cursors[0]))) {
        const struct record *twin = managed_next(copy, &cursors[1]);
        INVARIANT(memcmp(twin->key, record->key, record->key_length) == 0);
        INVARIANT(memcmp(record_value(twin), record_value(record), record->value_length) == 0);
    }
    CHECK(!managed_next(copy, &cursors[1]));
    CHECK_EQUAL(copy->count, managed->count);
    managed_destroy(copy);
    managed_destroy(managed);
}

TEST(a_walk_may_delete_as_it_goes_and_that_gives_the_memory_back)
{
    struct managed *managed = create();
    struct mesh_cursor cursor = {0};

    churn(managed, KEYS);
    for (const struct record *record; (record = managed_next(managed, &cursor));)
        INVARIANT(managed_delete(managed, record->key, record->key_length) == 0);
    CHECK_EQUAL(managed_charge(managed), 0);
    CHECK(managed->arena.hole_bytes <= HUGE_PAGE_SIZE);
    managed_destroy(managed);
}

TEST(the_limit_refuses_growth_and_changes_nothing)
{
    struct managed *managed = managed_create(7, 2 * (1 + 10 + MESH_STATE_ENTRY_COST), 0);
    void *value;

    CHECK_EQUAL(managed_write(managed, "a", 1, 10, "0123456789", &value), 0);
    CHECK_EQUAL(managed_write(managed, "b", 1, 10, NULL, &value), 0);
    CHECK_EQUAL(managed_write(managed, "c", 1, 0, NULL, &value), -ENOSPC);
    CHECK_EQUAL(managed_write(managed, "a", 1, 11, NULL, &value), -ENOSPC);
    CHECK_EQUAL(managed_write(managed, "b", 1, 8, NULL, &value), 0);
    CHECK_EQUAL(managed_write(managed, "a", 1, 12, NULL, &value), 0);
    CHECK(memcmp(value, "0123456789\0\0", 12) == 0);
    CHECK_EQUAL(managed->count, 2);
    managed_destroy(managed);
}

/*
 * The records lie end to end, in the order of their first event: a key's length (u32), its counters
 * (u64 each) and the key, all little-endian. That is the snapshot too, so taking one is one copy.
 * An index of open addressing finds them.
 */
#include "table.h"

#include <endian.h>
#include <errno.h>
#include <string.h>
#include <sys/random.h>
#include <xxhash.h>

#include "setting.h"

#define DEFAULT_MIB 256
#define LARGEST_MIB 4095 /* so that an offset fits 32 bits */
#define FIRST_SLOTS 16

struct slot {
    uint32_t hash;
    uint32_t place; /* the record's offset plus one, or 0 when the slot is free */
};

/* The index is at least a quarter full, so this covers a key's share of it. */
#define INDEX_COST (4 * sizeof(struct slot))

struct table {
    size_t counters;
    size_t header; /* the bytes of a record before its key */
    size_t limit;
    uint64_t seed;
    uint8_t *records;
    size_t used;
    size_t capacity;
    struct slot *slots;
    size_t slot_count; /* a power of two */
    size_t keys;
};

int table_create(struct mesh_context *context, unsigned counters, void **state)
{
    uint64_t mib = DEFAULT_MIB;

    if (!setting_number(context, "max_mib", LARGEST_MIB, &mib))
        return mesh_fail(context, -EINVAL, "max_mib takes a whole number from 1 to 4095");
    struct table *table = calloc(1, sizeof(*table));
    struct slot *slots = calloc(FIRST_SLOTS, sizeof(*slots));
    if (!table || !slots) {
        free(table);
        free(slots);
        return -ENOMEM;
    }
    *table = (struct table){.counters = counters,
                            .header = sizeof(uint32_t) + counters * sizeof(uint64_t),
                            .limit = mib << 20,
                            .slots = slots,
                            .slot_count = FIRST_SLOTS};
    /*
     * Senders choose the keys, so the hash is seeded. No output or snapshot depends on the seed,
     * which is why it may come from the kernel and differ from node to node.
     */
    if (getrandom(&table->seed, sizeof(table->seed), GRND_NONBLOCK) < 0)
        table->seed = (uintptr_t)table;
    *state = table;
    return 0;
}

void table_destroy(void *state)
{
    struct table *table = state;

    free(table->records);
    free(table->slots);
    free(table);
}

static size_t key_length(const uint8_t *record)
{
    uint32_t length;

    memcpy(&length, record, sizeof(length));
    return le32toh(length);
}

static uint32_t hash_of(const struct table *table, const void *key, size_t length)
{
    return (uint32_t)XXH3_64bits_withSeed(key, length, table->seed);
}

/* The key's slot, or the free one where it belongs. */
static struct slot *find(const struct table *table, uint32_t hash, const void *key, size_t length)
{
    for (size_t i = hash;; i++) {
        struct slot *slot = &table->slots[i & (table->slot_count - 1)];
        if (slot->place == 0)
            return slot;
        const uint8_t *record = table->records + slot->place - 1;
        if (slot->hash == hash && key_length(record) == length &&
            (length == 0 || memcmp(record + table->header, key, length) == 0))
            return slot;
    }
}

static bool grow_index(struct table *table)
{
    size_t count = 2 * table->slot_count;
    struct slot *slots = calloc(count, sizeof(*slots));

    if (!slots)
        return false;
    for (size_t old = 0; old < table->slot_count; old++) {
        size_t i = table->slots[old].hash & (count - 1);
        if (table->slots[old].place == 0)
            continue;
        while (slots[i].place != 0)
            i = (i + 1) & (count - 1);
        slots[i] = table->slots[old];
    }
    free(table->slots);
    table->slots = slots;
    table->slot_count = count;
    return true;
}

static bool reserve(struct table *table, size_t size)
{
    if (table->records && size <= table->capacity)
        return true;
    size_t capacity = size < table->limit / 2 ? 2 * size + 1 : table->limit;
    uint8_t *records = realloc(table->records, capacity);
    if (!records)
        return false;
    table->records = records;
    table->capacity = capacity;
    return true;
}

/* Appends a record with its counters at 0. Whether it fits depends on the inputs alone. */
static int insert(struct mesh_context *context, struct table *table, uint32_t hash, const void *key,
                  size_t length)
{
    size_t end = table->used + table->header + length;
    uint32_t stored_length = htole32((uint32_t)length);

    if (end + (table->keys + 1) * INDEX_COST > table->limit)
        return mesh_fail(context, -ENOSPC,
                         "the table is full, so new keys are not counted: raise max_mib");
    if (!reserve(table, end) || (2 * (table->keys + 1) > table->slot_count && !grow_index(table)))
        return -ENOMEM;
    uint8_t *record = table->records + table->used;
    memset(record, 0, table->header);
    memcpy(record, &stored_length, sizeof(stored_length));
    if (length > 0)
        memcpy(record + table->header, key, length);
    *find(table, hash, key, length) = (struct slot){hash, (uint32_t)table->used + 1};
    table->used = end;
    table->keys++;
    return 0;
}

int table_add(struct mesh_context *context, void *state, const void *key, size_t length,
              const uint64_t *amounts, uint64_t *totals)
{
    struct table *table = state;
    uint32_t hash = hash_of(table, key, length);
    size_t place = find(table, hash, key, length)->place;

    if (place == 0) {
        place = table->used + 1;
        int result = insert(context, table, hash, key, length);
        if (result < 0)
            return result;
    }
    uint8_t *counter = table->records + place - 1 + sizeof(uint32_t);
    for (size_t i = 0; i < table->counters; i++, counter += sizeof(uint64_t)) {
        uint64_t stored;
        memcpy(&stored, counter, sizeof(stored));
        totals[i] = le64toh(stored) + amounts[i];
        stored = htole64(totals[i]);
        memcpy(counter, &stored, sizeof(stored));
    }
    return 0;
}

int table_snapshot(struct mesh_context *context, const void *state)
{
    const struct table *table = state;

    return table->used > 0 ? mesh_save(context, table->records, table->used) : 0;
}

int table_restore(struct mesh_context *context, void *state, const void *data, size_t length)
{
    struct table *table = state;

    if (length > table->limit)
        return mesh_fail(context, -ENOSPC, "the snapshot is larger than max_mib");
    if (!reserve(table, length))
        return -ENOMEM;
    while (table->used < length) {
        const uint8_t *record = (const uint8_t *)data + table->used;
        size_t offset = table->used;
        size_t left = length - offset;
        if (left < table->header || key_length(record) > left - table->header)
            return mesh_fail(context, -EINVAL, "the snapshot ends in the middle of a record");
        const uint8_t *key = record + table->header;
        uint32_t hash = hash_of(table, key, key_length(record));
        if (find(table, hash, key, key_length(record))->place != 0)
            return mesh_fail(context, -EINVAL, "the snapshot holds a key twice");
        int result = insert(context, table, hash, key, key_length(record));
        if (result < 0)
            return result;
        memcpy(table->records + offset, record, table->header);
    }
    return 0;
}

#include "dataplane/daemon/managed.h"

#include <xxhash.h>

#include "common/heap.h"

#define TOMBSTONES_MAX (16 * MIB) /* past which a whole snapshot is the cheaper one */
#define COMPACTION_RATIO 8        /* bytes looked at for each byte of new hole */
#define SCAN_SLOTS 48
#define PREFETCH_LINES 5

struct managed *managed_create(uint64_t seed, uint64_t limit, uint64_t expected)
{
    struct managed *managed = NEW(struct managed);

    managed->seed = seed;
    managed->limit = limit;
    managed->generation = 1;
    hash_index_init(&managed->index, expected);
    arena_init(&managed->arena);
    return managed;
}

bool managed_destroy_some(struct managed *managed)
{
    INVARIANT(LIST_EMPTY(&managed->scans));
    if (!arena_free_some(&managed->arena) || !hash_index_free_some(&managed->index))
        return false;
    change_base_drop(&managed->checkpointed);
    INVARIANT(LIST_EMPTY(&managed->bases));
    free(managed);
    return true;
}

void managed_destroy(struct managed *managed)
{
    while (managed && !managed_destroy_some(managed))
        continue;
}

static uint64_t hash_of(const struct managed *managed, const void *key, size_t length)
{
    return XXH3_64bits_withSeed(key, length, managed->seed);
}

const struct record *managed_get(const struct managed *managed, const void *key, size_t length)
{
    const struct slot *slot =
        hash_index_find(&managed->index, hash_of(managed, key, length), key, length);

    return slot ? slot->record : NULL;
}

static void prefetch_record(const struct record *record, size_t lines)
{
    for (size_t line = 0; line < lines; line++)
        __builtin_prefetch((const uint8_t *)record + 64 * line);
}

void managed_expect(struct managed *managed, const void *key, size_t length)
{
    if (managed->expected_count < EXPECTED_MAX)
        managed->expected[managed->expected_count++] = hash_of(managed, key, length);
}

/* A lookup is a chain of misses. Each pass takes one step of every chain, so that they overlap. */
void managed_prefetch(struct managed *managed)
{
    size_t lines = LIST_EMPTY(&managed->scans) ? 1 : PREFETCH_LINES;
    const struct slot *homes[EXPECTED_MAX];
    size_t count = managed->expected_count;

    managed->expected_count = 0;
    for (size_t i = 0; i < count; i++) {
        homes[i] = hash_index_home(&managed->index, managed->expected[i]);
        __builtin_prefetch(homes[i]);
    }
    for (size_t i = 0; i < count; i++) {
        const struct slot *slot = homes[i];
        while (slot && slot->record && slot->hash != managed->expected[i])
            slot++;
        if (slot && slot->record)
            prefetch_record(slot->record, lines);
    }
}

static bool belongs_to(const struct scan *scan, const struct slot *slot)
{
    return slot->hash >= scan->from && slot->record->stamp <= scan->generation &&
           slot->record->stamp > scan->since;
}

/* The new stamp then keeps each scan from taking the record again. */
static void before_change(struct managed *managed, const struct slot *slot)
{
    struct scan *scan;

    LIST_FOREACH(scan, &managed->scans, link)
        if (belongs_to(scan, slot))
            scan->take(scan, slot->record);
    slot->record->stamp = managed->generation;
}

/* Each hole pays for a little compaction, so there is never a long one. */
static void discard(struct managed *managed, struct record *record)
{
    ssize_t budget = COMPACTION_RATIO *
                     (ssize_t)MIN(record_size(record->key_length, record->value_length), 128 * KIB);

    arena_remove(&managed->arena, record);
    while ((record = arena_next_to_move(&managed->arena, &budget))) {
        const uint8_t *key = record->key;
        struct slot *slot = hash_index_find(
            &managed->index, hash_of(managed, key, record->key_length), key, record->key_length);
        slot->record = arena_add(&managed->arena, record->key_length, record->value_length);
        slot->record->stamp = record->stamp;
        memcpy(slot->record->key, key, record->key_length);
        memcpy(record_value(slot->record), record_value(record), record->value_length);
        arena_remove(&managed->arena, record);
    }
}

static struct record *create_record(struct managed *managed, const void *key, size_t key_length,
                                    size_t length, const void *start, size_t start_length)
{
    struct record *record = arena_add(&managed->arena, key_length, length);

    record->stamp = managed->generation;
    if (start_length)
        memcpy(record_value(record), start, start_length);
    memset(record_value(record) + start_length, 0, length - start_length);
    memcpy(record->key, key, key_length);
    return record;
}

/* The key and the value may lie in the old record, so that goes last. */
static struct record *resize(struct managed *managed, struct slot *slot, size_t length,
                             const void *value)
{
    struct record *old = slot->record;

    managed->bytes += length - old->value_length;
    slot->record =
        create_record(managed, old->key, old->key_length, length, value ? value : record_value(old),
                      value ? length : MIN(length, old->value_length));
    discard(managed, old);
    return slot->record;
}

int managed_write(struct managed *managed, const void *key, size_t key_length, size_t length,
                  const void *value, void **place)
{
    uint64_t hash = hash_of(managed, key, key_length);
    struct slot *slot = hash_index_find(&managed->index, hash, key, key_length);
    struct record *record = slot ? slot->record : NULL;

    if (LIKELY(record && record->value_length == length)) {
        before_change(managed, slot);
        if (value)
            memmove(record_value(record), value, length);
        *place = record_value(record);
        return 0;
    }
    uint64_t added = length + (record ? 0 : key_length + MESH_STATE_ENTRY_COST);
    if (managed_charge(managed) + added > managed->limit + (record ? record->value_length : 0))
        return -ENOSPC;
    if (record) {
        before_change(managed, slot);
        record = resize(managed, slot, length, value);
    } else {
        record = create_record(managed, key, key_length, length, value, value ? length : 0);
        hash_index_add(&managed->index, (struct slot){hash, record});
        managed->count++;
        managed->bytes += key_length + length;
    }
    *place = record_value(record);
    return 0;
}

static void note_tombstone(struct managed *managed, const void *key, size_t length)
{
    for (struct change_base *base = LIST_FIRST(&managed->bases), *next; base; base = next) {
        next = LIST_NEXT(base, link);
        if (base->tombstones.length + length > TOMBSTONES_MAX) {
            change_base_drop(base);
            continue;
        }
        struct writer writer = buffer_extend(&base->tombstones, 4 + length);
        write_u32(&writer, (uint32_t)length);
        write_bytes(&writer, key, length);
    }
}

int managed_delete(struct managed *managed, const void *key, size_t length)
{
    struct slot *slot =
        hash_index_find(&managed->index, hash_of(managed, key, length), key, length);

    if (!slot)
        return -ENOENT;
    struct record *record = slot->record;
    before_change(managed, slot);
    note_tombstone(managed, key, length);
    managed->count--;
    managed->bytes -= length + record->value_length;
    hash_index_remove(&managed->index, slot);
    discard(managed, record);
    return 0;
}

/* By hash, and by key in the rare case that those are equal. */
static bool comes_before(const struct slot *a, const struct slot *b)
{
    if (a->hash != b->hash)
        return a->hash < b->hash;
    if (a->record->key_length != b->record->key_length)
        return a->record->key_length < b->record->key_length;
    return memcmp(a->record->key, b->record->key, a->record->key_length) < 0;
}

/* The first of the stretch from hash `from` on that comes after `after`, if that is set. */
static const struct slot *first_in(const struct stretch *stretch, uint64_t from,
                                   const struct slot *after)
{
    const struct slot *first = NULL;

    for (const struct slot *slot = stretch->begin; slot != stretch->end; slot++)
        if (slot->record && slot->hash >= from && (!after || comes_before(after, slot)) &&
            (!first || comes_before(slot, first)))
            first = slot;
    return first;
}

/* A cursor is the last hash given, and how many records of that hash have been. */
const struct record *managed_next(const struct managed *managed, struct mesh_cursor *cursor)
{
    uint64_t *hash = &cursor->place[0];
    uint64_t *given = &cursor->place[1];

    for (uint64_t from = *hash;;) {
        struct stretch stretch = hash_index_stretch(&managed->index, from, 4);
        const struct slot *slot = first_in(&stretch, from, NULL);
        for (uint64_t i = 0; slot && slot->hash == *hash && i < *given; i++)
            slot = first_in(&stretch, from, slot);
        if (slot) {
            *given = slot->hash == *hash ? *given + 1 : 1;
            *hash = slot->hash;
            return slot->record;
        }
        if (stretch.through == UINT64_MAX)
            return NULL;
        from = stretch.through + 1;
    }
}

void scan_begin(struct managed *managed, struct scan *scan)
{
    scan->generation = managed->generation++;
    scan->from = 0;
    scan->running = true;
    LIST_INSERT_HEAD(&managed->scans, scan, link);
}

void scan_advance(const struct managed *managed, struct scan *scan)
{
    struct stretch stretch = hash_index_stretch(&managed->index, scan->from, SCAN_SLOTS);
    /* The records lie all over memory, so all are asked for before any is read. */
    size_t lines = scan->since ? 1 : PREFETCH_LINES;

    for (const struct slot *slot = stretch.begin; slot != stretch.end; slot++)
        if (slot->record)
            prefetch_record(slot->record, lines);
    for (const struct slot *slot = stretch.begin; slot != stretch.end; slot++)
        if (slot->record && belongs_to(scan, slot))
            scan->take(scan, slot->record);
    scan->from = stretch.through + 1;
    if (stretch.through == UINT64_MAX)
        scan_end(scan);
}

void scan_end(struct scan *scan)
{
    if (scan->running)
        LIST_REMOVE(scan, link);
    scan->running = false;
}

void change_base_set(struct change_base *base, struct managed *managed, const struct scan *scan)
{
    change_base_drop(base);
    base->generation = scan->generation;
    base->count = managed->count;
    LIST_INSERT_HEAD(&managed->bases, base, link);
}

void change_base_drop(struct change_base *base)
{
    if (base->generation)
        LIST_REMOVE(base, link);
    base->generation = 0;
    buffer_free(&base->tombstones);
}

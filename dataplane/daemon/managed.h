/*
 * Managed state: the key-value map that the runtime owns for a daemon. Its worker's thread.
 *
 * A scan reads the map as it was when the scan began, while the daemon goes on changing it. It
 * walks in order of hash, and a record that is about to change ahead of it is handed over first.
 * So what is copied on write is one record, and not its page: random updates to a large map would
 * soon touch every page.
 */
#pragma once

#include <meshplane/daemon.h>

#include "dataplane/daemon/managed_index.h"

struct scan {
    void (*take)(struct scan *scan, const struct record *record);
    uint32_t since; /* only records stamped later are taken. 0 takes all */
    uint32_t generation;
    uint64_t from; /* the lowest hash that it has yet to pass */
    bool running;
    LIST_ENTRY(scan) link;
};

/* Tracks what has changed since a scan began, for a later one. All zeros tracks nothing. */
struct change_base {
    uint32_t generation;
    uint64_t count;           /* of records then */
    struct buffer tombstones; /* keys deleted since, each after a u32 length */
    LIST_ENTRY(change_base) link;
};

#define EXPECTED_MAX 64

struct managed {
    struct hash_index index;
    struct arena arena;
    uint64_t seed;
    uint64_t count;
    uint64_t bytes; /* of keys and values */
    uint64_t limit; /* on managed_charge() */
    uint32_t generation;
    LIST_HEAD(, scan) scans;

    LIST_HEAD(, change_base) bases;
    struct change_base checkpointed;
    STAILQ_ENTRY(managed) grave_link;

    size_t expected_count;
    uint64_t expected[EXPECTED_MAX]; /* hashes, for managed_prefetch() */
};

/* The same in every copy, whatever memory each really uses. */
static inline uint64_t managed_charge(const struct managed *managed)
{
    return managed ? managed->bytes + managed->count * MESH_STATE_ENTRY_COST : 0;
}

struct managed *managed_create(uint64_t seed, uint64_t limit, uint64_t expected);
/* Frees a bounded part of it, and says whether it is gone. */
bool managed_destroy_some(struct managed *managed);
void managed_destroy(struct managed *managed);

const struct record *managed_get(const struct managed *managed, const void *key, size_t length);
/*
 * Sets the key to `value`, or with NULL to its old value, cut or padded with zeros to that length.
 * Gives the value's place for writing. Fails with -ENOSPC past the limit.
 */
int managed_write(struct managed *managed, const void *key, size_t key_length, size_t length,
                  const void *value, void **place);
int managed_delete(struct managed *managed, const void *key, size_t length);
/* Notes a key that will be used soon. managed_prefetch() then brings all of them to the cache. */
void managed_expect(struct managed *managed, const void *key, size_t length);
void managed_prefetch(struct managed *managed);
/* NULL at the end. */
const struct record *managed_next(const struct managed *managed, struct mesh_cursor *cursor);

/* The caller has set `take` and `since`. */
void scan_begin(struct managed *managed, struct scan *scan);
/* Takes the next few records. */
void scan_advance(const struct managed *managed, struct scan *scan);
void scan_end(struct scan *scan);
void change_base_set(struct change_base *base, struct managed *managed, const struct scan *scan);
void change_base_drop(struct change_base *base);

/*
 * Finds managed state's records by hash. One thread.
 *
 * It is extendible hashing: the top bits choose a shard of at most 64 KiB, so growing rehashes one
 * shard and never the whole. A slot's home grows with its hash, so the index can be walked in order
 * of hash. That order is the same in every copy, and one number says how far a walk has come, no
 * matter what is added or removed meanwhile.
 */
#pragma once

#include "common/buffer.h"
#include "dataplane/daemon/managed_arena.h"

struct slot {
    uint64_t hash;
    struct record *record; /* NULL if the slot is free */
};

struct shard {
    uint32_t homes; /* slots that a hash maps to. More follow, and the very last is always free */
    uint32_t slot_count;
    uint32_t count;
    uint32_t depth; /* top bits that all of its hashes share */
    struct slot slots[];
};

struct hash_index {
    struct shard **shards; /* by the top `depth` bits. NULL until one is needed */
    unsigned depth;
    uint32_t first_homes;
    struct buffer blocks; /* of memory, for whole shards */
    size_t whole_shards;
};

/* `expected` records will fit without a shard being rehashed, even if they come in order. */
void hash_index_init(struct hash_index *index, uint64_t expected);
/* Frees a part, and says whether that was the last. */
bool hash_index_free_some(struct hash_index *index);

static inline size_t hash_index_place(const struct hash_index *index, uint64_t hash)
{
    return hash >> 32 >> (32 - index->depth);
}

static inline struct slot *shard_home(struct shard *shard, uint64_t hash)
{
    return &shard->slots[(hash << shard->depth >> 32) * shard->homes >> 32];
}

/* Where a search for that hash starts, or NULL if it need not. */
static inline struct slot *hash_index_home(const struct hash_index *index, uint64_t hash)
{
    struct shard *shard = index->shards[hash_index_place(index, hash)];

    return shard ? shard_home(shard, hash) : NULL;
}

/* NULL if the key is absent. Adding or removing any key may move a slot. */
static inline struct slot *hash_index_find(const struct hash_index *index, uint64_t hash,
                                           const void *key, size_t length)
{
    for (struct slot *slot = hash_index_home(index, hash); slot && slot->record; slot++)
        if (slot->hash == hash && slot->record->key_length == length &&
            memcmp(slot->record->key, key, length) == 0)
            return slot;
    return NULL;
}

void hash_index_add(struct hash_index *index, struct slot entry);
void hash_index_remove(struct hash_index *index, struct slot *slot);

/* Slots that hold every record with a hash from `from` to `through`, and perhaps some below. */
struct stretch {
    const struct slot *begin;
    const struct slot *end;
    uint64_t through;
};

struct stretch hash_index_stretch(const struct hash_index *index, uint64_t from,
                                  unsigned least_slots);

/*
 * Which nodes have which capabilities. Each text is kept once, as a symbol, and a symbol that is a
 * key lists the nodes that have it, in the order of their slots. The control core's thread.
 */
#pragma once

#include "common/map.h"
#include "control/placement/quantity.h"

#define SLOT_NONE UINT32_MAX

struct posting {
    uint32_t slot;
    struct symbol *value;
};

struct symbol {
    struct symbol *next; /* with the same hash */
    size_t references;
    uint64_t edition; /* of the last set that had it as a key */
    struct posting *postings;
    uint32_t count;
    uint32_t capacity;
    struct quantity quantity;
    char text[];
};

/* All zeros is an empty one. */
struct index {
    struct map symbols;
    uint64_t edition;
};

struct capability {
    struct symbol *key;
    struct symbol *value;
};

/* What one node has. All zeros is an empty set. */
struct capabilities {
    struct capability *items;
    unsigned count;
    unsigned capacity;
};

/* NULL if no node has the text, as a key or as a value. */
const struct symbol *index_find(const struct index *index, const char *text);

/*
 * To change what a node has: begin, add each capability to an empty set, and commit, which frees
 * the old set and moves the new one into its place. Of two with the same key, the first stands.
 * A key that stays is updated in place, so repeating an announcement shifts no list.
 */
void index_begin(struct index *index);
void index_add(struct index *index, struct capabilities *set, const char *key, const char *value);
void index_commit(struct index *index, uint32_t slot, struct capabilities *held,
                  const struct capabilities *set);
/* Every set must have been emptied. */
void index_free(struct index *index);

/* Reads one key's list, fastest when the slots ascend. Any change to the index ends its life. */
struct column {
    const struct posting *postings;
    uint32_t count;
    uint32_t at;
};

struct column column_of(const struct symbol *key);
void column_search(struct column *column, uint32_t slot);

/* The first slot at or after `slot` that has the key, or SLOT_NONE. */
static inline uint32_t column_seek(struct column *column, uint32_t slot)
{
    const struct posting *postings = column->postings;

    if (column->at < column->count && postings[column->at].slot < slot)
        column->at++;
    if ((column->at < column->count && postings[column->at].slot < slot) ||
        (column->at > 0 && postings[column->at - 1].slot >= slot))
        column_search(column, slot);
    return column->at < column->count ? postings[column->at].slot : SLOT_NONE;
}

/* The node's value for the key, or NULL. */
static inline const struct symbol *column_value(struct column *column, uint32_t slot)
{
    return column->count && column_seek(column, slot) == slot ? column->postings[column->at].value
                                                              : NULL;
}

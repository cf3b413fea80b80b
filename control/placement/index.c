#include "control/placement/index.h"

#include <xxhash.h>

#include "common/heap.h"

static uint64_t hash_of(const char *text)
{
    return XXH3_64bits(text, strlen(text));
}

static struct symbol *find(const struct index *index, const char *text)
{
    struct symbol *symbol = map_get(&index->symbols, hash_of(text));

    while (symbol && strcmp(symbol->text, text) != 0)
        symbol = symbol->next;
    return symbol;
}

const struct symbol *index_find(const struct index *index, const char *text)
{
    return find(index, text);
}

static struct symbol *hold(struct index *index, const char *text)
{
    struct symbol *symbol = find(index, text);

    if (!symbol) {
        size_t size = strlen(text) + 1;
        symbol = heap_zeroed(sizeof(*symbol) + size);
        memcpy(symbol->text, text, size);
        symbol->quantity = quantity_read(text);
        symbol->next = map_get(&index->symbols, hash_of(text));
        map_put(&index->symbols, hash_of(text), symbol);
    }
    symbol->references++;
    return symbol;
}

static void release(struct index *index, struct symbol *symbol)
{
    if (--symbol->references > 0)
        return;
    uint64_t hash = hash_of(symbol->text);
    struct symbol *first = map_remove(&index->symbols, hash);
    struct symbol **link = &first;

    while (*link != symbol)
        link = &(*link)->next;
    *link = symbol->next;
    if (first)
        map_put(&index->symbols, hash, first);
    free(symbol->postings);
    free(symbol);
}

struct column column_of(const struct symbol *key)
{
    return key ? (struct column){key->postings, key->count, 0} : (struct column){0};
}

void column_search(struct column *column, uint32_t slot)
{
    /* Slots are distinct, which leaves little to search in a list that nearly every node is on. */
    uint32_t end = column->count ? column->postings[column->count - 1].slot + 1 : 0;
    uint32_t high = MIN(column->count, slot);
    uint32_t low = MIN(high, slot - MIN(slot, end - column->count));

    while (low < high) {
        uint32_t middle = low + (high - low) / 2;
        if (column->postings[middle].slot < slot)
            low = middle + 1;
        else
            high = middle;
    }
    column->at = low;
}

static void post(struct symbol *key, uint32_t slot, struct symbol *value)
{
    struct column column = column_of(key);

    if (column_seek(&column, slot) != slot) {
        if (key->count == key->capacity) {
            key->capacity = MAX(1, 2 * key->capacity);
            key->postings = heap_resize(key->postings, key->capacity * sizeof(*key->postings));
        }
        memmove(&key->postings[column.at + 1], &key->postings[column.at],
                (key->count++ - column.at) * sizeof(*key->postings));
    }
    key->postings[column.at] = (struct posting){slot, value};
}

static void unpost(struct symbol *key, uint32_t slot)
{
    struct column column = column_of(key);

    column_search(&column, slot);
    memmove(&key->postings[column.at], &key->postings[column.at + 1],
            (--key->count - column.at) * sizeof(*key->postings));
}

void index_begin(struct index *index)
{
    index->edition++;
}

void index_add(struct index *index, struct capabilities *set, const char *key, const char *value)
{
    const struct symbol *known = find(index, key);

    if (known && known->edition == index->edition)
        return;
    if (set->count == set->capacity) {
        set->capacity = MAX(16, 2 * set->capacity);
        set->items = heap_resize(set->items, set->capacity * sizeof(*set->items));
    }
    struct capability *item = &set->items[set->count++];
    item->key = hold(index, key);
    item->key->edition = index->edition;
    item->value = hold(index, value);
}

void index_commit(struct index *index, uint32_t slot, struct capabilities *held,
                  const struct capabilities *set)
{
    for (unsigned i = 0; i < set->count; i++)
        post(set->items[i].key, slot, set->items[i].value);
    for (unsigned i = 0; i < held->count; i++) {
        if (held->items[i].key->edition != index->edition)
            unpost(held->items[i].key, slot);
        release(index, held->items[i].key);
        release(index, held->items[i].value);
    }
    free(held->items);
    *held = *set;
}

void index_free(struct index *index)
{
    INVARIANT(index->symbols.count == 0);
    map_free(&index->symbols);
}

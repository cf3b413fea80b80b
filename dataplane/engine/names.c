#include "dataplane/engine/names.h"

#include <search.h>

#include "common/heap.h"

struct named {
    const char *name;
    void *item;
};

static int compare(const void *a, const void *b)
{
    return strcmp(((const struct named *)a)->name, ((const struct named *)b)->name);
}

void *names_get(const struct names *names, const char *name)
{
    struct named **found = tfind(&(struct named){name, NULL}, &names->root, compare);

    return found ? (*found)->item : NULL;
}

void names_put(struct names *names, const char *name, void *item)
{
    struct named *entry = heap_copy(&(struct named){name, item}, sizeof(*entry));
    struct named **placed = tsearch(entry, &names->root, compare);

    INVARIANT(placed && *placed == entry);
}

void names_free(struct names *names)
{
    tdestroy(names->root, free);
    names->root = NULL;
}

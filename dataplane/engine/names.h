/*
 * A table from names to pointers. It is a tree, since the names come from a model, which could
 * choose them to collide in a hash table. All zeros is an empty one. One thread at a time.
 */
#pragma once

struct names {
    void *root;
};

void *names_get(const struct names *names, const char *name);
/* Borrows the name, which must be new. */
void names_put(struct names *names, const char *name, void *item);
void names_free(struct names *names);

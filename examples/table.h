/*
 * A table from byte strings to a few counters each: the whole state of `tally` and `flowmeter`.
 * Its functions have the shapes that struct mesh_kind asks for.
 *
 * The setting `max_mib` limits it, to 256 MiB unless it is given. A key counts as its length, plus
 * 8 bytes for each counter, plus 36. Once the table is full it refuses new keys and keeps the old.
 */
#pragma once

#include <meshplane/daemon.h>

int table_create(struct mesh_context *context, unsigned counters, void **state);
void table_destroy(void *state);

/* Adds `amounts` to a key's counters, and gives their `totals`. Only a new key may allocate. */
int table_add(struct mesh_context *context, void *state, const void *key, size_t length,
              const uint64_t *amounts, uint64_t *totals);

int table_snapshot(struct mesh_context *context, const void *state);
int table_restore(struct mesh_context *context, void *state, const void *data, size_t length);

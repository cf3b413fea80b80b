/* Tables whose keys the user chooses. Any thread that may wait for a disk. */
#pragma once

#include "common/config.h"

/* `item` is the entry itself, to blame. */
typedef int config_entry(const struct config_item *item, const char *key, const char *text,
                         void *argument);

/*
 * Calls `entry` for each string, number and boolean in a table, as text. The keys of nested tables
 * are joined with dots, so `a.b = 1` and `b = 1` under [table.a] are the same entry.
 */
int config_free_form(const struct config_item *table, config_entry *entry, void *argument);

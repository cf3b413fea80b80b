/*
 * The embedded store's SQLite file. These calls block on the disk, so they run on a pool thread,
 * one at a time. Each gives a new result object, or NULL and an error.
 */
#pragma once

#include <jansson.h>

#include "common/failure.h"

struct database;

/* Creates the file if need be, and locks it against other processes. */
int database_open(const char *path, struct database **database, struct error *error);
void database_close(struct database *database);

typedef json_t *database_call(struct database *database, json_t *arguments, struct error *error);

/*
 * Takes an array of checked transactions, which share one write to the disk. Gives for each
 * {"revision", "changes": entries}, or if a condition failed {"code", "message"}.
 */
database_call database_commit;
/* {"after": key} gives the next page, {"entries", "more"}. */
database_call database_list;
/* {"ttl_ms"} gives {"lease", "ttl_ms"}. */
database_call database_grant;
/* {"lease"} deletes it and its keys, and gives {"revision", "changes"}. */
database_call database_revoke;
/* Gives {"leases": [[lease, ttl_ms]]}. */
database_call database_leases;

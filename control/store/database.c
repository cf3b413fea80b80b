#include "control/store/database.h"

#include <fcntl.h>
#include <sqlite3.h>
#include <unistd.h>

#include "common/heap.h"
#include "common/map.h"

#define SCHEMA_VERSION 1
#define APPLICATION_ID 0x4d455348 /* "MESH" */
#define PAGE_BYTES (256 * KIB)    /* of JSON. With one more entry, it stays under a call's limit */

static const char schema[] =
    "CREATE TABLE entries (key TEXT PRIMARY KEY, value TEXT NOT NULL,"
    "                      revision INTEGER NOT NULL, lease INTEGER NOT NULL) WITHOUT ROWID;"
    "CREATE INDEX leased ON entries (lease) WHERE lease != 0;"
    "CREATE TABLE leases (id INTEGER PRIMARY KEY AUTOINCREMENT, ttl_ms INTEGER NOT NULL);"
    "CREATE TABLE state (revision INTEGER NOT NULL);"
    "INSERT INTO state VALUES (0);"
    "PRAGMA application_id = 0x4d455348;"
    "PRAGMA user_version = 1;";

struct database {
    sqlite3 *sqlite;
    struct map statements; /* prepared, by the address of their text */
    struct error failure;  /* the first of the current call. Later statements then do nothing */
};

static void note_failure(struct database *database)
{
    int code = sqlite3_errcode(database->sqlite);

    if (database->failure.code)
        return;
    error_format(&database->failure, code == SQLITE_FULL ? -ENOSPC : -EIO, "%s",
                 code == SQLITE_BUSY ? "another process has it open"
                                     : sqlite3_errmsg(database->sqlite));
}

static void execute(struct database *database, const char *sql)
{
    if (!database->failure.code &&
        sqlite3_exec(database->sqlite, sql, NULL, NULL, NULL) != SQLITE_OK)
        note_failure(database);
}

static json_t *read_row(sqlite3_stmt *statement, size_t *bytes)
{
    json_t *row = json_array();

    for (int i = 0; i < sqlite3_column_count(statement); i++) {
        int type = sqlite3_column_type(statement, i);
        json_array_append_new(
            row, type == SQLITE_INTEGER ? json_integer(sqlite3_column_int64(statement, i))
                 : type == SQLITE_TEXT
                     ? json_string((const char *)sqlite3_column_text(statement, i))
                     : json_null());
    }
    if (bytes)
        *bytes += json_dumpb(row, NULL, 0, JSON_COMPACT);
    return row;
}

/*
 * Runs one statement, whose parameters are the items of `values`, which it takes over. Gives its
 * rows, and with `more` only a page of them.
 */
static json_t *query_page(struct database *database, const char *sql, json_t *values, bool *more)
{
    json_t *rows = json_array();
    sqlite3_stmt *statement = NULL;
    size_t bytes = 0;
    json_t *value;
    size_t i;

    if (database->failure.code)
        goto out;
    int status = SQLITE_OK;
    if (!(statement = map_get(&database->statements, (uintptr_t)sql)) &&
        (status = sqlite3_prepare_v2(database->sqlite, sql, -1, &statement, NULL)) == SQLITE_OK)
        map_put(&database->statements, (uintptr_t)sql, statement);
    json_array_foreach(values, i, value) {
        if (status == SQLITE_OK)
            status =
                json_is_string(value)
                    ? sqlite3_bind_text(statement, (int)i + 1, json_string_value(value), -1, NULL)
                    : sqlite3_bind_int64(statement, (int)i + 1, json_integer_value(value));
    }
    if (status == SQLITE_OK)
        while ((status = sqlite3_step(statement)) == SQLITE_ROW && !(more && bytes >= PAGE_BYTES))
            json_array_append_new(rows, read_row(statement, more ? &bytes : NULL));
    if (more)
        *more = status == SQLITE_ROW;
    if (status != SQLITE_DONE && status != SQLITE_ROW)
        note_failure(database);
out:
    sqlite3_reset(statement);
    json_decref(values);
    return rows;
}

/* Appends the statement's rows to `rows`. */
static void collect(struct database *database, json_t *rows, const char *sql, json_t *values)
{
    json_t *found = query_page(database, sql, values, NULL);

    json_array_extend(rows, found);
    json_decref(found);
}

/* The first column of the first row, or 0. */
static json_int_t query_number(struct database *database, const char *sql, json_t *values)
{
    json_t *rows = query_page(database, sql, values, NULL);
    json_int_t number = json_integer_value(json_array_get(json_array_get(rows, 0), 0));

    json_decref(rows);
    return number;
}

static void begin(struct database *database)
{
    database->failure.code = 0;
    execute(database, "BEGIN");
}

static json_t *finish(struct database *database, json_t *result, struct error *error)
{
    execute(database, "COMMIT");
    if (!database->failure.code)
        return result;
    sqlite3_exec(database->sqlite, "ROLLBACK", NULL, NULL, NULL);
    json_decref(result);
    *error = database->failure;
    if (error->code == -EIO || error->code == -ENOSPC)
        error_format(error, error->code, "the store's file failed: %s", error->text);
    return NULL;
}

static void prepare_schema(struct database *database)
{
    json_int_t version = query_number(database, "PRAGMA user_version", NULL);
    json_int_t owner = query_number(database, "PRAGMA application_id", NULL);

    if (query_number(database, "SELECT count(*) FROM sqlite_master", NULL) == 0)
        execute(database, schema);
    else if (owner != APPLICATION_ID)
        error_format(&database->failure, -EINVAL, "it is another program's database");
    else if (version != SCHEMA_VERSION)
        error_format(&database->failure, -ENOSYS,
                     "it has version %lld, and this release reads %d: upgrade this node", version,
                     SCHEMA_VERSION);
}

int database_open(const char *path, struct database **result, struct error *error)
{
    struct database *database = NEW(struct database);

    /* It holds settings. SQLite would let everyone read it, and gives its log the same mode. */
    int made = strcmp(path, ":memory:") ? open(path, O_CREAT | O_EXCL | O_CLOEXEC, 0600) : -1;
    if (made >= 0)
        close(made);
    if (sqlite3_open(path, &database->sqlite) != SQLITE_OK)
        note_failure(database);
    execute(database,
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL; BEGIN EXCLUSIVE");
    prepare_schema(database);
    execute(database, "COMMIT; PRAGMA journal_mode = WAL");
    if (database->failure.code) {
        error_format(error, database->failure.code, "cannot open the store %s: %s", path,
                     database->failure.text);
        database_close(database);
        return error->code;
    }
    *result = database;
    return 0;
}

void database_close(struct database *database)
{
    MAP_FOREACH(sqlite3_stmt, statement, &database->statements)
        sqlite3_finalize(statement);
    map_free(&database->statements);
    sqlite3_close(database->sqlite);
    free(database);
}

static int check_conditions(struct database *database, json_t *transaction, struct error *error)
{
    json_t *item;
    size_t i;

    json_array_foreach(json_object_get(transaction, "if"), i, item) {
        json_t *key = json_array_get(item, 0);
        json_int_t revision = query_number(database, "SELECT revision FROM entries WHERE key = ?",
                                           json_pack("[O]", key));
        if (revision != json_integer_value(json_array_get(item, 1)))
            return FAIL(error, -ECANCELED, "%s was changed meanwhile: try again",
                        json_string_value(key));
    }
    json_array_foreach(json_object_get(transaction, "put"), i, item) {
        json_t *lease = json_array_get(item, 2);
        if (json_integer_value(lease) &&
            !query_number(database, "SELECT 1 FROM leases WHERE id = ?", json_pack("[O]", lease)))
            return FAIL(error, -ENOENT, "the lease has run out");
    }
    return 0;
}

static json_int_t next_revision(struct database *database)
{
    return query_number(database, "SELECT revision + 1 FROM state", NULL);
}

/* The revision advances only if something changed. */
static json_t *describe_changes(struct database *database, json_int_t revision, json_t *changes)
{
    if (json_array_size(changes))
        query_number(database, "UPDATE state SET revision = revision + 1", NULL);
    else
        revision--;
    return json_pack("{sI so}", "revision", revision, "changes", changes);
}

static json_t *apply(struct database *database, json_t *transaction)
{
    struct error refusal = {0};
    json_t *item;
    size_t i;

    if (check_conditions(database, transaction, &refusal) < 0)
        return json_pack("{si ss}", "code", refusal.code, "message", refusal.text);
    json_int_t revision = next_revision(database);
    json_t *changes = json_array();
    json_array_foreach(json_object_get(transaction, "put"), i, item) {
        json_t *entry = json_pack("[OOIO]", json_array_get(item, 0), json_array_get(item, 1),
                                  revision, json_array_get(item, 2));
        query_number(database,
                     "REPLACE INTO entries (key, value, revision, lease) VALUES (?, ?, ?, ?)",
                     json_incref(entry));
        json_array_append_new(changes, entry);
    }
    json_array_foreach(json_object_get(transaction, "delete"), i, item)
        collect(database, changes, "DELETE FROM entries WHERE key = ? RETURNING key, NULL, ?",
                json_pack("[OI]", item, revision));
    return describe_changes(database, revision, changes);
}

json_t *database_commit(struct database *database, json_t *transactions, struct error *error)
{
    json_t *outcomes = json_array();
    json_t *transaction;
    size_t i;

    begin(database);
    json_array_foreach(transactions, i, transaction)
        json_array_append_new(outcomes, apply(database, transaction));
    return finish(database, outcomes, error);
}

json_t *database_list(struct database *database, json_t *arguments, struct error *error)
{
    const char *after = json_string_value(json_object_get(arguments, "after"));
    bool more = false;

    begin(database);
    json_t *entries = query_page(
        database, "SELECT key, value, revision, lease FROM entries WHERE key > ? ORDER BY key",
        json_pack("[s]", after ? after : ""), &more);
    return finish(database, json_pack("{so sb}", "entries", entries, "more", more), error);
}

json_t *database_grant(struct database *database, json_t *arguments, struct error *error)
{
    json_int_t ttl = json_integer_value(json_object_get(arguments, "ttl_ms"));

    begin(database);
    json_int_t lease = query_number(database, "INSERT INTO leases (ttl_ms) VALUES (?) RETURNING id",
                                    json_pack("[I]", ttl));
    return finish(database, json_pack("{sI sI}", "lease", lease, "ttl_ms", ttl), error);
}

json_t *database_revoke(struct database *database, json_t *arguments, struct error *error)
{
    json_int_t lease = json_integer_value(json_object_get(arguments, "lease"));
    json_t *changes = json_array();

    begin(database);
    json_int_t revision = next_revision(database);
    collect(database, changes, "DELETE FROM leases WHERE id = ?", json_pack("[I]", lease));
    collect(database, changes,
            "DELETE FROM entries WHERE lease = ? AND lease != 0 RETURNING key, NULL, ?",
            json_pack("[II]", lease, revision));
    return finish(database, describe_changes(database, revision, changes), error);
}

json_t *database_leases(struct database *database, json_t *arguments, struct error *error)
{
    json_t *leases = json_array();

    begin(database);
    collect(database, leases, "SELECT id, ttl_ms FROM leases", NULL);
    return finish(database, json_pack("{so}", "leases", leases), error);
}

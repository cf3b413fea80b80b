/*
 * The store, in etcd's model: revisioned keys, compare-and-swap transactions, a watch and leases.
 * The control core's thread.
 *
 * A node watches every key, and reads only the copy that this gives it. A transaction's callback
 * runs after the watcher has seen all that was committed up to and including it, so an empty
 * transaction is a barrier that makes the copy current. That holds for a failed condition too. One
 * node's transactions take effect in the order that it made them. A watcher that has fallen behind
 * may skip to a later state, and so never see a value that was soon replaced or deleted.
 */
#pragma once

#include "dataplane/transport/calls.h"

#define STORE_UNREACHABLE_FORMAT \
    "the store is unreachable, so nothing can be changed until it is back: %s"

#define STORE_KEY_MAX 256
#define STORE_VALUE_MAX (128 * KIB)
#define STORE_OPERATIONS_MAX 128 /* conditions in one transaction, and as many puts and deletes */
#define STORE_TRANSACTION_MAX (256 * KIB)
#define STORE_LEASE_MAX_MS (24L * 3600 * 1000)

struct store_watcher {
    /* `value` is a string that the watcher may share, or NULL when the key was deleted. */
    void (*changed)(void *owner, const char *key, json_t *value, int64_t revision);
    /* The changes so far add up to a state that the store has really been in. */
    void (*settled)(void *owner);
    /* The store cannot be reached, or will not have this node. It is tried again all the same. */
    void (*unavailable)(void *owner, const struct error *error);
    void *owner;
};

enum store_request {
    /*
     * {"if": [[key, revision]], "put": [[key, value, lease]], "delete": [key]} gives {"revision"}.
     * A revision of 0 means "absent", and a lease of 0 "none". A failed condition is -ECANCELED.
     * A key that is put may not be put again, or deleted, in the same transaction.
     */
    STORE_COMMIT,
    /* {"ttl_ms"} gives {"lease", "ttl_ms"}, perhaps longer. Its keys go when it runs out. */
    STORE_GRANT,
    STORE_RENEW,  /* {"lease"}, which is -ENOENT once it has run out */
    STORE_REVOKE, /* {"lease"} */
};

/* A back end embeds this. */
struct store {
    void (*request)(struct store *store, enum store_request request, json_t *arguments,
                    uint64_t timeout, call_done *done, void *argument);
    /* Calls nobody back. */
    void (*destroy)(struct store *store);
    struct store_watcher watcher;

    bool available;
    struct error outage; /* why not */
    json_t *entries; /* by key: all that the watcher knows, as [value, revision, lease or null] */
    json_t *listing; /* while the whole store is being read again */
};

/*
 * Takes over `arguments`. While the store is unavailable, `done` gets -ENOTCONN from inside this
 * call. After any other -ENOTCONN, or -ETIMEDOUT, the request may yet take effect.
 */
void store_request(struct store *store, enum store_request request, json_t *arguments,
                   uint64_t timeout, call_done *done, void *argument);
void store_destroy(struct store *store);

/* From the watcher's copy. These give NULL and 0 for a key that is absent. */
const char *store_value(const struct store *store, const char *key);
int64_t store_revision(const struct store *store, const char *key);
/* The first keys with that prefix after `after`, which may be NULL. Both leave the prefix out. */
json_t *store_page(const struct store *store, const char *prefix, const char *after, size_t most);

json_t *transaction_create(void);
void transaction_expect(json_t *transaction, const char *key, int64_t revision);
/* Takes over `document`, and stores it as JSON text. */
void transaction_put(json_t *transaction, const char *key, json_t *document, int64_t lease);
void transaction_delete(json_t *transaction, const char *key);
/* Puts `document`, or with NULL deletes the key, if that is still at `revision`. */
void transaction_replace(json_t *transaction, const char *key, int64_t revision, json_t *document);
int transaction_check(json_t *transaction, struct error *error);

/*
 * For back ends. A watch starts, and starts again after any break, with a listing. Entries are
 * [key, value or null, revision, lease], and changes may be mixed in with the listing's pages.
 */
void store_init(struct store *store, const struct store_watcher *watcher);
void store_begin_listing(struct store *store);
bool store_take_entries(struct store *store, json_t *entries);
void store_end_listing(struct store *store);
void store_lose(struct store *store, const struct error *error);

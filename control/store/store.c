/* What every back end shares: transactions, and turning listings into changes. */
#include "control/store/store.h"

#include "common/heap.h"

void store_init(struct store *store, const struct store_watcher *watcher)
{
    store->watcher = *watcher;
    store->entries = json_object();
    error_format(&store->outage, -ENOTCONN, "this node has not reached it yet");
}

void store_destroy(struct store *store)
{
    json_decref(store->entries);
    json_decref(store->listing);
    store->destroy(store);
}

const char *store_value(const struct store *store, const char *key)
{
    return json_string_value(json_array_get(json_object_get(store->entries, key), 0));
}

int64_t store_revision(const struct store *store, const char *key)
{
    return json_integer_value(json_array_get(json_object_get(store->entries, key), 1));
}

static int check_request(enum store_request request, json_t *arguments, struct error *error)
{
    json_int_t ttl = json_integer_value(json_object_get(arguments, "ttl_ms"));

    if (request == STORE_GRANT && (ttl <= 0 || ttl > STORE_LEASE_MAX_MS))
        return FAIL(error, -EINVAL, "a lease lasts from 1 ms to a day");
    return request == STORE_COMMIT ? transaction_check(arguments, error) : 0;
}

void store_request(struct store *store, enum store_request request, json_t *arguments,
                   uint64_t timeout, call_done *done, void *argument)
{
    struct error error;

    if (!store->available) {
        error_format(&error, -ENOTCONN, STORE_UNREACHABLE_FORMAT, store->outage.text);
    } else if (check_request(request, arguments, &error) == 0) {
        store->request(store, request, arguments, timeout, done, argument);
        return;
    }
    json_decref(arguments);
    if (done)
        done(argument, NULL, &error);
}

json_t *transaction_create(void)
{
    return json_pack("{s[] s[] s[]}", "if", "put", "delete");
}

void transaction_expect(json_t *transaction, const char *key, int64_t revision)
{
    json_array_append_new(json_object_get(transaction, "if"),
                          json_pack("[sI]", key, (json_int_t)revision));
}

void transaction_put(json_t *transaction, const char *key, json_t *document, int64_t lease)
{
    char *value = json_dumps(document, JSON_COMPACT);

    INVARIANT(value);
    json_array_append_new(json_object_get(transaction, "put"),
                          json_pack("[ssI]", key, value, (json_int_t)lease));
    free(value);
    json_decref(document);
}

void transaction_delete(json_t *transaction, const char *key)
{
    json_array_append_new(json_object_get(transaction, "delete"), json_string(key));
}

static bool is_key(const char *key)
{
    return key && key[0] && strlen(key) <= STORE_KEY_MAX;
}

static bool is_well_formed(json_t *conditions, json_t *puts, json_t *deletes)
{
    const char *key;
    const char *value;
    json_int_t number;
    json_t *item;
    size_t i;

    json_array_foreach(conditions, i, item)
        if (json_unpack(item, "[sI]", &key, &number) < 0 || !is_key(key))
            return false;
    json_array_foreach(puts, i, item)
        if (json_unpack(item, "[ssI]", &key, &value, &number) < 0 || !is_key(key) ||
            strlen(value) > STORE_VALUE_MAX)
            return false;
    json_array_foreach(deletes, i, item)
        if (!is_key(json_string_value(item)))
            return false;
    return json_is_array(conditions) && json_is_array(puts) && json_is_array(deletes);
}

/* etcd refuses such a transaction, so every back end does. */
static const char *key_written_twice(json_t *puts, json_t *deletes)
{
    json_t *put;
    json_t *other;
    size_t i;
    size_t k;

    json_array_foreach(puts, i, put) {
        json_t *key = json_array_get(put, 0);
        json_array_foreach(puts, k, other)
            if (k < i && json_equal(key, json_array_get(other, 0)))
                return json_string_value(key);
        json_array_foreach(deletes, k, other)
            if (json_equal(key, other))
                return json_string_value(key);
    }
    return NULL;
}

/* A bound on its size as text, which is far quicker to find than the size. */
static size_t most_bytes(json_t *value)
{
    size_t bytes = 32 + 6 * json_string_length(value);
    const char *key;
    json_t *item;
    size_t i;

    json_array_foreach(value, i, item)
        bytes += most_bytes(item);
    json_object_foreach(value, key, item)
        bytes += 4 + 6 * strlen(key) + most_bytes(item);
    return bytes;
}

int transaction_check(json_t *transaction, struct error *error)
{
    json_t *conditions = json_object_get(transaction, "if");
    json_t *puts = json_object_get(transaction, "put");
    json_t *deletes = json_object_get(transaction, "delete");
    size_t writes = json_array_size(puts) + json_array_size(deletes);

    if (MAX(writes, json_array_size(conditions)) > STORE_OPERATIONS_MAX ||
        (most_bytes(transaction) > STORE_TRANSACTION_MAX &&
         json_dumpb(transaction, NULL, 0, JSON_COMPACT) > STORE_TRANSACTION_MAX))
        return FAIL(error, -EMSGSIZE, "a transaction is limited to %d operations and %zu bytes",
                    STORE_OPERATIONS_MAX, STORE_TRANSACTION_MAX);
    if (!is_well_formed(conditions, puts, deletes))
        return FAIL(error, -EINVAL,
                    "the transaction is malformed, or has a key over %d bytes or a value over %zu",
                    STORE_KEY_MAX, STORE_VALUE_MAX);
    const char *key = key_written_twice(puts, deletes);
    return key ? FAIL(error, -EINVAL, "the transaction writes %s twice", key) : 0;
}

/* `entry` is NULL for a key that a listing lacks. */
static void announce(struct store *store, const char *key, json_t *entry)
{
    const char *value = json_string_value(json_array_get(entry, 1));
    json_int_t revision = json_integer_value(json_array_get(entry, 2));

    if (value && store_revision(store, key) == revision)
        return;
    /* Every node keeps every entry, so it is copied to take no more room than it needs. */
    json_t *kept = value ? json_string_nocheck(value) : NULL;
    json_int_t lease = json_integer_value(json_array_get(entry, 3));
    store->watcher.changed(store->watcher.owner, key, kept, revision);
    if (value)
        json_object_set_new(
            store->entries, key,
            json_pack("[oIo]", kept, revision, lease ? json_integer(lease) : json_null()));
    else
        json_object_del(store->entries, key);
}

void store_begin_listing(struct store *store)
{
    json_decref(store->listing);
    store->listing = json_object();
}

bool store_take_entries(struct store *store, json_t *entries)
{
    json_t *entry;
    size_t i;

    json_array_foreach(entries, i, entry) {
        const char *key;
        json_t *value;
        json_int_t revision;
        if (json_unpack(entry, "[soI]", &key, &value, &revision) < 0)
            return false;
        if (!store->listing)
            announce(store, key, entry);
        else if (json_is_string(value))
            json_object_set(store->listing, key, entry);
        else
            json_object_del(store->listing, key);
    }
    if (!store->listing)
        store->watcher.settled(store->watcher.owner);
    return true;
}

void store_end_listing(struct store *store)
{
    json_t *listing = store->listing;
    json_t *known = json_copy(store->entries);
    const char *key;
    json_t *item;

    store->listing = NULL;
    json_object_foreach(known, key, item)
        if (!json_object_get(listing, key))
            announce(store, key, NULL);
    json_object_foreach(listing, key, item)
        announce(store, key, item);
    json_decref(known);
    json_decref(listing);
    store->available = true;
    store->watcher.settled(store->watcher.owner);
}

void store_lose(struct store *store, const struct error *error)
{
    store->available = false;
    store->outage = *error;
    store->watcher.unavailable(store->watcher.owner, error);
}

json_t *store_page(const struct store *store, const char *prefix, const char *after, size_t most)
{
    json_t *page = json_array();
    const char *key;
    json_t *entry;

    json_object_foreach(store->entries, key, entry) {
        if (strncmp(key, prefix, strlen(prefix)) != 0)
            continue;
        const char *name = key + strlen(prefix);
        size_t place = json_array_size(page);
        if (after && strcmp(name, after) <= 0)
            continue;
        while (place > 0 && strcmp(json_string_value(json_array_get(page, place - 1)), name) > 0)
            place--;
        if (place < most)
            json_array_insert_new(page, place, json_string(name));
        json_array_remove(page, most);
    }
    return page;
}

void transaction_replace(json_t *transaction, const char *key, int64_t revision, json_t *document)
{
    transaction_expect(transaction, key, revision);
    if (document)
        transaction_put(transaction, key, document, 0);
    else
        transaction_delete(transaction, key);
}

/*
 * export and import: the node's side of a backup. An export is cut from the node's copy of the
 * store in one step, so it is consistent however long its pages take to fetch.
 */
#include "control/api/api.h"
#include "control/checkpoints/checkpoints.h"
#include "dataplane/transport/json_fields.h"

#define EXPORTS_MAX 8
#define PAGE_BYTES (256 * KIB)

/* Running nodes write these themselves. */
static bool is_transient(const char *key)
{
    return strncmp(key, LIVE_PREFIX, strlen(LIVE_PREFIX)) == 0 ||
           strncmp(key, NODE_PREFIX, strlen(NODE_PREFIX)) == 0 || strcmp(key, LEADER_KEY) == 0;
}

void export_drop(struct control *control, uint64_t session)
{
    json_decref(map_remove(&control->exports, session));
}

void exports_free(struct control *control)
{
    MAP_FOREACH(json_t, entries, &control->exports)
        json_decref(entries);
    map_free(&control->exports);
}

/* {"from": index} gives {"entries": [[key, value]], "more"}. */
static void reply_with_page(struct job *job)
{
    struct control *control = job->control;
    json_t *entries = map_get(&control->exports, job->caller.session);
    size_t next = (size_t)json_integer_value(json_object_get(job->arguments, "from"));

    if (!entries) {
        job_fail(job, -ENOTCONN, "the node that began the export has gone: run it again");
        return;
    }
    json_t *page = json_array();
    for (size_t bytes = 0; next < json_array_size(entries); next++) {
        json_t *entry = json_array_get(entries, next);
        json_t *pair = json_pack("[OO]", json_array_get(entry, 0), json_array_get(entry, 1));
        size_t size = json_dumpb(pair, NULL, 0, JSON_COMPACT);
        if (bytes > 0 && bytes + size > PAGE_BYTES) {
            json_decref(pair);
            break;
        }
        bytes += size;
        json_array_append_new(page, pair);
    }
    bool more = next < json_array_size(entries);
    if (!more)
        export_drop(control, job->caller.session);
    job_reply(job,
              json_pack("{so sb so}", "entries", page, "more", more, "cluster_key",
                        bytes_to_json(control->config->credentials->cluster_key, PUBLIC_KEY_SIZE)));
}

static void begin_export(struct job *job)
{
    struct control *control = job->control;
    const char *key;
    json_t *entry;

    export_drop(control, job->caller.session);
    /* A copy that was made for a session which has ended would never be dropped. */
    if (!endpoint_find(&control->endpoint, job->caller.session)) {
        job_drop(job);
        return;
    }
    if (control->exports.count == EXPORTS_MAX) {
        job_fail(job, -EBUSY, "%d exports are under way: try again", EXPORTS_MAX);
        return;
    }
    json_t *entries = json_array();
    json_object_foreach(control->store->entries, key, entry)
        if (!is_transient(key) && json_is_null(json_array_get(entry, 2)))
            json_array_append_new(entries, json_pack("[sOOi]", key, json_array_get(entry, 0),
                                                     json_array_get(entry, 1), 0));
    map_put(&control->exports, job->caller.session, entries);
    reply_with_page(job);
}

void api_export(struct job *job)
{
    if (json_integer_value(json_object_get(job->arguments, "from")) == 0)
        job_sync(job, begin_export);
    else
        reply_with_page(job);
}

/* With no incarnation it sits on no running node, so the leader starts it again. */
static void put_unseated(json_t *transaction, const char *key, const struct daemon_record *daemon)
{
    json_t *document = daemon_record_document(daemon);

    json_object_set_new(json_object_get(document, "seat"), "incarnation", id_to_json(0));
    json_object_del(document, "move");
    /* The move's target may have served under the next epoch, which must not be used again. */
    if (daemon->move.id && daemon->epoch < INT64_MAX)
        json_object_set_new(document, "epoch", json_integer((json_int_t)daemon->epoch + 1));
    /* Who was in sync then says nothing of now, but their journals must be kept to choose from. */
    json_t *members = json_object_get(document, "members");
    for (size_t i = 0; i < json_array_size(members); i++)
        json_object_set_new(json_array_get(members, i), "in_sync", json_false());
    if (daemon->ack != ACK_DURABLE)
        json_object_del(document, "armed");
    else if (daemon->standbys_wanted)
        json_object_set(document, "doubted", json_object_get(document, "epoch"));
    transaction_put(transaction, key, document, 0);
}

static int import_daemon(struct control *control, const char *key, const char *value,
                         json_t *transaction, struct error *error)
{
    const char *name = key + strlen(DAEMON_PREFIX);
    json_t *text = json_string(value);
    struct daemon_record *daemon = daemon_record_parse(name, text, 0);
    json_decref(text);
    int result = 0;

    if (!daemon)
        return FAIL(error, -EINVAL, "this release cannot read the backup's %.100s", key);
    const struct daemon_record *same = directory_daemon(&control->directory, daemon->origin);
    if (same && strcmp(same->name, name) != 0)
        result = FAIL(error, -EEXIST, "the backup's daemon '%s' is in the cluster as '%s'", name,
                      same->name);
    else if (!same && store_value(control->store, key))
        result = FAIL(error, -EEXIST,
                      "the cluster has a different daemon named '%s': `meshctl stop` it to make "
                      "way for the backup's",
                      name);
    else if (!same)
        put_unseated(transaction, key, daemon);
    daemon_record_free(daemon);
    return result;
}

/* A key that exists is left alone: what the cluster has made of it since is newer. */
static int import_entry(struct job *job, json_t *entry, json_t *transaction, struct error *error)
{
    const char *key;
    const char *value;

    if (json_unpack(entry, "[ss]", &key, &value) < 0 || is_transient(key))
        return FAIL(error, -EINVAL, "the backup has an entry that no export makes");
    const char *present = store_value(job->control->store, key);
    if (!present)
        transaction_expect(transaction, key, 0);
    if (strncmp(key, DAEMON_PREFIX, strlen(DAEMON_PREFIX)) == 0)
        return import_daemon(job->control, key, value, transaction, error);
    if (!present && !checkpoint_entry_is_stale(job->control, key, value))
        json_array_append_new(json_object_get(transaction, "put"),
                              json_pack("[ssi]", key, value, 0));
    else if (!present || strcmp(present, value) != 0)
        json_array_append_new(json_object_get(job->result, "differing"), json_string(key));
    return 0;
}

static void import_page(struct job *job)
{
    json_t *entries = json_object_get(job->arguments, "entries");
    json_t *transaction = transaction_create();
    struct error error = {0};
    json_t *entry;
    size_t i;

    json_decref(job->result);
    job->result = json_pack("{s[]}", "differing");
    json_array_foreach(entries, i, entry)
        if (import_entry(job, entry, transaction, &error) < 0)
            break;
    size_t written = json_array_size(json_object_get(transaction, "put"));
    json_object_set_new(job->result, "written", json_integer((json_int_t)written));
    if (error.code || transaction_check(transaction, &error) < 0) {
        job_refuse(job, &error);
    } else if (written == 0 || job_flag(job, "check")) {
        job_reply_with_result(job);
    } else {
        job_commit(job, json_incref(transaction), import_page, job_reply_with_result);
    }
    json_decref(transaction);
}

/*
 * {"cluster_key", "entries": [[key, value]], "check"} gives {"written", "differing": [key]}. The
 * entries make one transaction. With "check" it is not committed.
 */
void api_import(struct job *job)
{
    uint8_t cluster_key[PUBLIC_KEY_SIZE];

    if (!field_bytes(job->arguments, "cluster_key", cluster_key, PUBLIC_KEY_SIZE) ||
        memcmp(cluster_key, job->control->config->credentials->cluster_key, PUBLIC_KEY_SIZE) != 0)
        job_fail(job, -EINVAL,
                 "the backup is of a cluster with another key: import it into one whose "
                 "credentials were issued from the same cluster.key");
    else
        job_sync(job, import_page);
}

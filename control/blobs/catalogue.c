/* The store's list of users' blobs: {"bytes", "holders": [node id]} under each digest. */
#include "control/blobs/blobs.h"
#include "control/blobs/luggage.h"
#include "dataplane/transport/json_fields.h"

#define PAGE_BLOBS 256

json_t *catalogue_find(const struct control *control, const char *digest)
{
    const char *value = store_value(control->store, record_key(BLOB_PREFIX, digest).text);

    return value ? json_loads(value, 0, NULL) : NULL;
}

bool holders_include(const json_t *holders, uint64_t node_id)
{
    struct id_text wanted = text_from_id(node_id);
    const json_t *holder;
    size_t i;

    json_array_foreach(holders, i, holder)
        if (json_is_string(holder) && strcmp(json_string_value(holder), wanted.text) == 0)
            return true;
    return false;
}

void holders_remove(json_t *holders, uint64_t node_id)
{
    for (size_t i = json_array_size(holders); i-- > 0;)
        if (strcmp(json_string_value(json_array_get(holders, i)) ?: "",
                   text_from_id(node_id).text) == 0)
            json_array_remove(holders, i);
}

json_t *holders_describe(const struct control *control, const json_t *holders)
{
    json_t *names = json_array();
    const json_t *holder;
    uint64_t node_id;
    size_t i;

    json_array_foreach(holders, i, holder) {
        const struct node_record *node =
            json_is_string(holder) && text_to_id(json_string_value(holder), &node_id)
                ? directory_node(&control->directory, node_id)
                : NULL;
        if (node)
            json_array_append_new(names, json_string(node->name));
    }
    return names;
}

static void register_holder(struct job *job)
{
    struct control *control = job->control;
    const char *digest = json_string_value(json_object_get(job->result, "digest"));
    struct record_key key = record_key(BLOB_PREFIX, digest);
    json_t *record = catalogue_find(control, digest);

    if (!record && job_text(job, "digest")) {
        /* A fetch must not bring back a blob that was removed meanwhile. */
        struct blob_name name = {.area = AREA_BLOBS};
        INVARIANT(digest_parse(digest, &name.digest));
        sweeper_claim(control->sweeper, &name, 0);
        job_fail(job, -ENOENT, "the blob %s was removed while it was being fetched", digest);
        return;
    }
    if (!record)
        record = json_pack("{si sO s[]}", "version", RECORD_VERSION, "bytes",
                           json_object_get(job->result, "bytes"), "holders");
    json_t *holders = json_object_get(record, "holders");
    if (holders_include(holders, control->node_id)) {
        json_decref(record);
        job_reply_with_result(job);
        return;
    }
    json_array_append_new(holders, id_to_json(control->node_id));
    json_t *transaction = transaction_create();
    transaction_expect(transaction, key.text, store_revision(control->store, key.text));
    transaction_put(transaction, key.text, record, 0);
    job_commit(job, transaction, register_holder, job_reply_with_result);
}

void catalogue_register(struct job *job)
{
    job_sync(job, register_holder);
}

static void list_blobs(struct job *job)
{
    struct control *control = job->control;
    json_t *digests = store_page(control->store, BLOB_PREFIX, job_text(job, "after"), PAGE_BLOBS);
    json_t *blobs = json_array();
    json_t *digest;
    size_t i;

    json_array_foreach(digests, i, digest) {
        json_t *record = catalogue_find(control, json_string_value(digest));
        json_array_append_new(
            blobs,
            json_pack("{sO sO? so}", "digest", digest, "bytes", json_object_get(record, "bytes"),
                      "holders", holders_describe(control, json_object_get(record, "holders"))));
        json_decref(record);
    }
    json_decref(digests);
    job_reply(job, json_pack("{so sb sb}", "blobs", blobs, "more",
                             json_array_size(blobs) == PAGE_BLOBS, "stale", job->stale));
}

void api_blob_ls(struct job *job)
{
    job_try_sync(job, list_blobs);
}

static void delete_blob(struct job *job)
{
    struct blob_name name;

    if (!job_blob_name(job, &name))
        return;
    struct record_key key = record_key(BLOB_PREFIX, name.digest.hex);
    if (!store_value(job->control->store, key.text)) {
        job_fail(job, -ENOENT, "there is no blob %s: `meshctl blob ls` lists them",
                 name.digest.hex);
        return;
    }
    const struct daemon_record *owner = luggage_owner(job->control, name.digest.hex);
    if (owner) {
        job_fail(job, -EBUSY,
                 "the daemon '%s' reads it whenever it moves or starts: stop that first",
                 owner->name);
        return;
    }
    json_t *transaction = transaction_create();
    transaction_delete(transaction, key.text);
    job->result = json_pack("{ss}", "digest", name.digest.hex);
    job_commit(job, transaction, NULL, job_reply_with_result);
}

void api_blob_rm(struct job *job)
{
    job_sync(job, delete_blob);
}

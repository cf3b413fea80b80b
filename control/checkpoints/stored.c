/* The store's side of checkpoints: announcing, querying and dropping them, and fetching layers. */
#include "control/blobs/blobs.h"
#include "control/checkpoints/checkpoints.h"
#include "control/cluster/peers.h"
#include "dataplane/transport/json_fields.h"

#define PAGE_CHECKPOINTS 256

static const char *stored_value(const struct control *control, const char *name)
{
    return store_value(control->store, record_key(CHECKPOINT_PREFIX, name).text);
}

bool daemon_has_checkpoint(const struct control *control, const struct daemon_record *daemon)
{
    return stored_value(control, daemon->name) != NULL;
}

uint64_t daemon_dropped_checkpoint(const struct daemon_record *daemon)
{
    uint64_t sequence;

    return field_number(daemon->extras, "dropped_checkpoint", INT64_MAX - 1, &sequence) ? sequence
                                                                                        : 0;
}

bool checkpoint_entry_is_stale(struct control *control, const char *key, const char *value)
{
    struct manifest manifest;
    struct error ignored;

    if (strncmp(key, CHECKPOINT_PREFIX, strlen(CHECKPOINT_PREFIX)) != 0)
        return false;
    const struct daemon_record *daemon =
        directory_daemon_named(&control->directory, key + strlen(CHECKPOINT_PREFIX));
    if (!daemon)
        return false;
    json_t *record = json_loads(value, 0, NULL);
    bool stale = manifest_read(json_object_get(record, "manifest"), &manifest, &ignored) < 0 ||
                 memcmp(manifest.public_key, daemon->public_key, PUBLIC_KEY_SIZE) != 0 ||
                 manifest.sequence <= daemon_dropped_checkpoint(daemon);
    manifest_free(&manifest);
    json_decref(record);
    return stale;
}

int stored_checkpoint_load(struct control *control, const struct daemon_record *daemon,
                           struct stored_checkpoint *stored, struct error *error)
{
    const char *value = stored_value(control, daemon->name);

    *stored = (struct stored_checkpoint){0};
    if (!value)
        return 0;
    stored->record = json_loads(value, 0, NULL);
    if (manifest_verify(json_object_get(stored->record, "manifest"),
                        control->config->credentials->vault.public_key, &stored->manifest,
                        error) < 0)
        return error->code;
    if (memcmp(stored->manifest.public_key, daemon->public_key, PUBLIC_KEY_SIZE) != 0)
        return FAIL(error, -EACCES, "the checkpoint is another daemon's");
    return 0;
}

void stored_checkpoint_free(struct stored_checkpoint *stored)
{
    manifest_free(&stored->manifest);
    json_decref(stored->record);
    stored->record = NULL;
}

void checkpoint_announce(struct control *control, json_t *transaction, const char *name,
                         const struct manifest *manifest, const struct identity *daemon,
                         json_t *holders)
{
    struct record_key key = record_key(CHECKPOINT_PREFIX, name);
    json_t *signed_form = manifest_sign(manifest, daemon, &control->config->credentials->vault);

    transaction_expect(transaction, key.text, store_revision(control->store, key.text));
    transaction_put(transaction, key.text,
                    json_pack("{si so so}", "version", RECORD_VERSION, "manifest", signed_form,
                              "holders", holders),
                    0);
}

/* The job's arguments are the list of what is left to fetch. */
static void fetch_next(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    const struct node_record *node = directory_node(&job->control->directory, job->node_id);
    json_t *next = json_incref(json_array_get(job->arguments, 0));

    json_array_remove(job->arguments, 0);
    if (error)
        job_refuse(job, error);
    else if (!next)
        job_reply(job, json_incref(result));
    else if (!node)
        job_fail(job, -ENOTCONN, "the node has gone");
    else
        peers_call(job->control, node, "blob.fetch", json_incref(next), NEVER, fetch_next, job);
    json_decref(next);
}

void layers_fetch(struct control *control, const struct manifest *manifest, json_t *holders,
                  bool hold, uint64_t node_id, call_done *done, void *argument)
{
    struct job *job = job_create_own(control, json_array(), done, argument);

    job->node_id = node_id;
    for (unsigned i = 0; i < manifest->layer_count; i++) {
        json_t *name =
            blob_name_to_json(&(struct blob_name){AREA_LAYERS, manifest->layers[i].digest});
        json_object_set(name, "holders", holders);
        if (hold)
            json_object_set_new(name, "keep", manifest_digests(manifest));
        json_array_append_new(job->arguments, name);
    }
    fetch_next(job, NULL, NULL);
}

static json_t *describe(struct control *control, const char *name)
{
    json_t *record = json_loads(stored_value(control, name), 0, NULL);
    struct manifest manifest;
    struct error error;
    json_t *description = manifest_read(json_object_get(record, "manifest"), &manifest, &error) == 0
                              ? manifest_describe(&manifest)
                              : json_pack("{ss ss}", "name", name, "problem", error.text);

    json_object_set_new(description, "holders",
                        holders_describe(control, json_object_get(record, "holders")));
    manifest_free(&manifest);
    json_decref(record);
    return description;
}

static void list_checkpoints(struct job *job)
{
    json_t *names = store_page(job->control->store, CHECKPOINT_PREFIX, job_text(job, "after"),
                               PAGE_CHECKPOINTS);
    json_t *checkpoints = json_array();
    json_t *name;
    size_t i;

    json_array_foreach(names, i, name)
        json_array_append_new(checkpoints, describe(job->control, json_string_value(name)));
    json_decref(names);
    job_reply(job,
              json_pack("{so sb sb}", "checkpoints", checkpoints, "more",
                        json_array_size(checkpoints) == PAGE_CHECKPOINTS, "stale", job->stale));
}

void api_checkpoint_ls(struct job *job)
{
    job_try_sync(job, list_checkpoints);
}

static const struct daemon_record *job_checkpointed_daemon(struct job *job)
{
    const struct daemon_record *daemon = job_daemon(job, "name");

    if (!daemon || daemon_has_checkpoint(job->control, daemon))
        return daemon;
    job_fail(job, -ENOENT, "'%s' has no checkpoint: `meshctl checkpoint take` makes one",
             daemon->name);
    return NULL;
}

static void reply_with_record(struct job *job)
{
    const struct daemon_record *daemon = job_checkpointed_daemon(job);

    if (daemon)
        job_reply(job, json_loads(stored_value(job->control, daemon->name), 0, NULL));
}

void api_checkpoint_get(struct job *job)
{
    job_try_sync(job, reply_with_record);
}

static void delete_checkpoint(struct job *job)
{
    const struct daemon_record *daemon = job_checkpointed_daemon(job);
    struct stored_checkpoint stored;
    struct error ignored;

    if (!daemon)
        return;
    struct record_key key = record_key(CHECKPOINT_PREFIX, daemon->name);
    json_t *transaction = transaction_create();
    if (stored_checkpoint_load(job->control, daemon, &stored, &ignored) == 0) {
        json_t *document = daemon_record_document(daemon);
        json_object_set_new(document, "dropped_checkpoint",
                            json_integer((json_int_t)stored.manifest.sequence));
        daemon_record_replace(transaction, daemon, document);
    }
    stored_checkpoint_free(&stored);
    transaction_expect(transaction, key.text, store_revision(job->control->store, key.text));
    transaction_delete(transaction, key.text);
    transaction_delete(transaction, record_key(CHAIN_PREFIX, daemon->name).text);
    json_decref(job->result);
    job->result = json_pack("{ss}", "name", daemon->name);
    job_commit(job, transaction, delete_checkpoint, job_reply_with_result);
}

void api_checkpoint_drop(struct job *job)
{
    job_sync(job, delete_checkpoint);
}

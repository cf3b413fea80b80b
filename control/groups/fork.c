/*
 * fork. A fork group keeps its parent's key, sealed, and the checkpoint of the point that it was
 * forked at. So it can be scaled from that same point when the parent has long gone on.
 */
#include <stdio.h>

#include "control/api/api.h"
#include "control/checkpoints/checkpoints.h"
#include "control/cluster/peers.h"
#include "control/groups/groups.h"
#include "control/groups/lineage.h"
#include "dataplane/transport/json_fields.h"

#define FORK_TRIES 8

/* Signs the checkpoint that `from` has over to another name and key. */
static int copy_checkpoint(struct control *control, const char *from, const char *name,
                           json_t *spec, const struct identity *identity, json_t *transaction,
                           struct error *error)
{
    struct record_key key = record_key(CHECKPOINT_PREFIX, from);
    json_t *record = json_loads(store_value(control->store, key.text) ?: "", 0, NULL);
    struct manifest manifest;
    int status = manifest_verify(json_object_get(record, "manifest"),
                                 control->config->credentials->vault.public_key, &manifest, error);

    if (status == 0) {
        manifest_free(&manifest);
        manifest.spec = json_deep_copy(spec);
        manifest.sequence = 1;
        json_object_set_new(manifest.spec, "name", json_string(name));
        transaction_expect(transaction, key.text, store_revision(control->store, key.text));
        checkpoint_announce(control, transaction, name, &manifest, identity,
                            json_incref(json_object_get(record, "holders")));
    }
    manifest_free(&manifest);
    json_decref(record);
    return status;
}

int fork_prepare_member(struct control *control, const struct group_record *group, const char *name,
                        const struct identity *identity, json_t *document, json_t *transaction,
                        struct error *error)
{
    struct fork_record record = {
        .parent_name = json_string_value(json_object_get(group->fork, "parent")),
        .from_state = json_is_true(json_object_get(group->fork, "from_state"))};
    struct identity parent;

    if (!record.parent_name || !field_number(group->fork, "seq", INT64_MAX, &record.sequence) ||
        !field_id(group->fork, "hash", &record.parent_hash) ||
        !record_unseal(group->fork, "sealed_key", &control->config->credentials->vault, &parent))
        return FAIL(error, -EINVAL, "its group's record is damaged");
    memcpy(record.public_key, identity->public_key, PUBLIC_KEY_SIZE);
    json_t *lineage = json_pack("[o]", fork_record_sign(&record, &parent));
    identity_wipe(&parent);
    json_array_extend(lineage, json_object_get(group->fork, "lineage"));
    json_object_set_new(document, "lineage", lineage);
    return record.from_state ? copy_checkpoint(control, group->name, name, group->spec, identity,
                                               transaction, error)
                             : 0;
}

static const char *group_name(struct job *job)
{
    char name[2 * NAME_SIZE];

    if (!job_text(job, "as")) {
        snprintf(name, sizeof(name), "%.*s-fork", NAME_SIZE, job_text(job, "name"));
        json_object_set_new(job->arguments, "as", json_string(name));
    }
    return job_text(job, "as");
}

/* A fork is a member of a group, and so has no standbys of its own. */
static json_t *spec_of_forks(struct job *job, const struct daemon_record *parent)
{
    json_t *spec = daemon_record_spec(parent);
    json_t *settings = json_copy(parent->settings) ?: json_object();

    json_object_update(settings, json_object_get(job->arguments, "settings"));
    json_object_update_new(spec, json_pack("{ss ss so}", "name", group_name(job), "group",
                                           group_name(job), "settings", settings));
    json_object_del(spec, "standbys");
    if (parent->ack != ACK_DURABLE)
        json_object_del(spec, "ack");
    return spec;
}

static void fork_parent(struct job *job);

static bool is_latest_checkpoint(struct control *control, const struct daemon_record *parent,
                                 const json_t *taken)
{
    struct stored_checkpoint stored;
    struct error error;
    bool is_latest = stored_checkpoint_load(control, parent, &stored, &error) == 0 &&
                     (json_int_t)stored.manifest.sequence ==
                         json_integer_value(json_object_get(taken, "sequence"));

    stored_checkpoint_free(&stored);
    return is_latest;
}

static void store_forks(struct job *job, const struct daemon_record *parent, json_t *spec,
                        const struct identity *identity)
{
    bool from_state = !job_flag(job, "fresh");
    json_t *document = group_document_create(job, spec, identity);

    if (!document)
        return;
    json_t *transaction = transaction_create();
    json_object_set_new(document, "fork",
                        json_pack("{ss so sO sO sb so}", "parent", parent->name, "sealed_key",
                                  daemon_record_field(parent, "sealed_key"), "seq",
                                  json_object_get(job->result, from_state ? "seq" : "to"), "hash",
                                  json_object_get(job->result, from_state ? "hash" : "to_hash"),
                                  "from_state", from_state, "lineage",
                                  json_incref(parent->lineage) ?: json_array()));
    if (from_state)
        INVARIANT(copy_checkpoint(job->control, parent->name, group_name(job), spec, identity,
                                  transaction, &job->error) == 0);
    group_store(job, group_name(job), transaction, document, fork_parent);
}

static void make_group(struct job *job)
{
    const struct daemon_record *parent = job_daemon(job, "name");
    struct identity identity;

    if (!parent || !job_require_group_name(job, group_name(job)))
        return;
    if (parent->origin != job->key.origin ||
        (!job_flag(job, "fresh") && !is_latest_checkpoint(job->control, parent, job->result))) {
        if (++job->tries < FORK_TRIES)
            fork_parent(job);
        else
            job_fail(job, -EBUSY, "the checkpoint of '%s' is replaced too often to fork from",
                     parent->name);
        return;
    }
    json_t *spec = spec_of_forks(job, parent);
    identity_generate(&identity);
    store_forks(job, parent, spec, &identity);
    identity_wipe(&identity);
    json_decref(spec);
}

static void on_point_taken(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    if (error) {
        job_fail(job, error->code, "cannot fork '%s': %s", job_text(job, "name"), error->text);
        return;
    }
    json_decref(job->result);
    job->result = json_incref(result);
    job_sync(job, make_group);
}

/* All that can be refused is, before a checkpoint is taken for it. */
static bool check_request(struct job *job, const struct daemon_record *parent)
{
    json_t *spec = spec_of_forks(job, parent);
    struct spawn_request request;
    json_t *document = NULL;

    if (json_array_size(parent->lineage) >= LINEAGE_MAX)
        job_fail(job, -ENOSPC, "a lineage has at most %d forks", LINEAGE_MAX);
    else if (spawn_request_read(spec, &request, &job->error) < 0)
        job_refuse(job, &job->error);
    else
        document = group_document_create(job, spec, &job->control->config->credentials->identity);
    json_decref(spec);
    json_decref(document);
    return document != NULL;
}

static void fork_parent(struct job *job)
{
    const struct daemon_record *parent = job_daemon(job, "name");

    if (!parent || !job_require_settled(job, parent) ||
        !job_require_group_name(job, group_name(job)) || !check_request(job, parent))
        return;
    job->key.origin = parent->origin;
    peers_call(job->control, directory_owner(&job->control->directory, parent),
               job_flag(job, "fresh") ? "node.chain" : "node.checkpoint",
               json_pack("{ss sb}", "name", parent->name, "with_hash", true), NEVER, on_point_taken,
               job);
}

/* {"name", "as", "count", "fresh", "settings", "routing", "weights"} */
void api_fork(struct job *job)
{
    job_sync(job, fork_parent);
}

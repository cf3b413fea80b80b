/*
 * checkpoint.restore: {"manifest", "name", "node", "force", "dry_run"}, with the layers already put
 * on some node. It makes that the daemon's latest checkpoint and starts a new life, all in one
 * transaction. The daemon's node then revives it as it would after a loss.
 */
#include "common/heap.h"
#include "control/api/api.h"
#include "control/checkpoints/checkpoints.h"
#include "control/cluster/seating.h"
#include "dataplane/transport/json_fields.h"

struct restoring {
    struct manifest manifest; /* as it came */
    bool fetched;
};

static void release(struct job *job)
{
    manifest_free(&((struct restoring *)job->state)->manifest);
    free(job->state);
}

/* What a restore writes. */
struct plan {
    struct identity identity;
    json_t *document;
    uint64_t sequence;
};

static int plan_rollback(struct job *job, const struct daemon_record *record, struct plan *plan,
                         struct error *error)
{
    const struct manifest *manifest = &((struct restoring *)job->state)->manifest;
    struct stored_checkpoint latest;
    struct error ignored;

    if (memcmp(manifest->public_key, record->public_key, PUBLIC_KEY_SIZE) != 0)
        return FAIL(error, -EEXIST,
                    "'%s' is another daemon than the checkpoint's: stop it, or restore with --as",
                    record->name);
    if (record->move.id)
        return FAIL(error, -EBUSY, "'%s' is moving: try again when the move has ended",
                    record->name);
    stored_checkpoint_load(job->control, record, &latest, &ignored);
    plan->sequence = MAX(latest.manifest.sequence, manifest->sequence) + 1;
    stored_checkpoint_free(&latest);
    if (manifest->sequence < latest.manifest.sequence && !job_flag(job, "force"))
        return FAIL(error, -EEXIST,
                    "the checkpoint is stale: it is number %" PRIu64
                    " of '%s', which has reached %" PRIu64 ". --force goes back to it all the same",
                    manifest->sequence, record->name, latest.manifest.sequence);
    if (!daemon_record_unseal(record, &job->control->config->credentials->vault, &plan->identity))
        return FAIL(error, -EINVAL, "the record of '%s' is damaged", record->name);
    plan->document = daemon_record_restarted(
        record, &record->seat,
        json_pack("{ss ss}", "reason", "operator", "detail", "restored from a checkpoint"));
    return 0;
}

/* A new daemon has a new key and chain, and takes only the kind's state from the checkpoint. */
static int plan_spawn(struct job *job, const char *name, struct plan *plan, struct error *error)
{
    const struct node_record *node =
        directory_node_named(&job->control->directory, job_text(job, "node") ?: "");
    json_t *arguments = json_deep_copy(((struct restoring *)job->state)->manifest.spec);
    struct spawn_request request;
    struct seat seat;

    json_object_set_new(arguments, "name", json_string(name));
    int status = spawn_request_read(arguments, &request, error);
    if (status == 0 && job_text(job, "node") && !node)
        status = FAIL(error, -ENOENT, "there is no node named '%.80s'", job_text(job, "node"));
    request.placement.node_id = node ? node->node_id : 0;
    json_t *reason =
        status == 0 ? seating_choose(job->control, &request.placement, &seat, error) : NULL;
    if (reason) {
        identity_generate(&plan->identity);
        plan->sequence = 1;
        plan->document =
            daemon_document_create(job->control, &request, &plan->identity, &seat, reason);
    }
    json_decref(arguments);
    return reason ? 0 : error->code;
}

static void restore(struct job *job);

static void commit(struct job *job, const char *name, const struct daemon_record *record,
                   struct plan *plan)
{
    struct manifest manifest = ((struct restoring *)job->state)->manifest;
    struct record_key key = record_key(DAEMON_PREFIX, name);
    json_t *transaction = transaction_create();

    json_decref(job->result);
    job->result =
        json_pack("{ss sO}", "name", name, "epoch", json_object_get(plan->document, "epoch"));
    manifest.sequence = plan->sequence;
    manifest.spec = json_deep_copy(manifest.spec);
    json_object_set_new(manifest.spec, "name", json_string(name));
    checkpoint_announce(job->control, transaction, name, &manifest, &plan->identity,
                        json_pack("[o]", id_to_json(job->control->node_id)));
    manifest_free(&manifest);
    transaction_expect(transaction, key.text, record ? record->revision : 0);
    transaction_put(transaction, key.text, json_incref(plan->document), 0);
    job_commit(job, transaction, restore, job_reply_with_result);
}

static void on_fetched(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    ((struct restoring *)job->state)->fetched = true;
    if (error)
        job_refuse(job, error);
    else
        job_sync(job, restore);
}

static void restore(struct job *job)
{
    struct control *control = job->control;
    struct restoring *restoring = job->state;
    const char *name = job_text(job, "name")
                           ?: json_string_value(json_object_get(restoring->manifest.spec, "name"));
    const struct daemon_record *record = directory_daemon_named(&control->directory, name);
    struct plan plan = {0};
    struct error error;

    if ((record ? plan_rollback(job, record, &plan, &error)
                : plan_spawn(job, name, &plan, &error)) < 0)
        job_refuse(job, &error);
    else if (job_flag(job, "dry_run"))
        job_reply(job, json_pack("{ss}", "name", name));
    else if (!restoring->fetched)
        layers_fetch(control, &restoring->manifest, NULL, control->node_id, on_fetched, job);
    else
        commit(job, name, record, &plan);
    json_decref(plan.document);
    identity_wipe(&plan.identity);
}

void api_checkpoint_restore(struct job *job)
{
    const struct identity *vault = &job->control->config->credentials->vault;
    struct restoring *restoring = job->state = NEW(struct restoring);

    job->release = release;
    if (manifest_verify(json_object_get(job->arguments, "manifest"), vault->public_key,
                        &restoring->manifest, &job->error) < 0 ||
        checkpoint_check_size(job->control, &restoring->manifest, &job->error) < 0)
        job_refuse(job, &job->error);
    else
        job_sync(job, restore);
}

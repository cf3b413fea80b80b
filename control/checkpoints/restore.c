/*
 * checkpoint.restore: {"manifest", "name", "node", "force", "dry_run"}, with the layers already put
 * on some node. It makes that the daemon's latest checkpoint and starts a new life, all in one
 * transaction. The daemon's node then revives it as it would after a loss.
 *
 * That transaction ends the running daemon. So its node first agrees to the checkpoint's size, and
 * has the layers on its disk.
 */
#include "common/heap.h"
#include "common/log.h"
#include "control/api/api.h"
#include "control/blobs/blobs.h"
#include "control/checkpoints/checkpoints.h"
#include "control/cluster/peers.h"
#include "control/cluster/seating.h"
#include "control/meshos/chains.h"
#include "dataplane/transport/json_fields.h"

struct restoring {
    struct manifest manifest; /* as it came */
    uint64_t checked;         /* the node that has agreed to it */
    json_t *holders;
    bool offered_spare;
    struct seat seat; /* of a new daemon, chosen once so that the layers do not chase it */
    json_t *reason;
};

static void release(struct job *job)
{
    struct restoring *restoring = job->state;

    manifest_free(&restoring->manifest);
    json_decref(restoring->holders);
    json_decref(restoring->reason);
    free(restoring);
}

/* What a restore writes. */
struct plan {
    struct identity identity;
    json_t *document;
    uint64_t sequence;
    uint64_t home; /* the daemon's node, or 0 if that is lost */
};

static int plan_rollback(struct job *job, const struct daemon_record *record, struct plan *plan,
                         struct error *error)
{
    const struct manifest *manifest = &((struct restoring *)job->state)->manifest;
    struct stored_checkpoint latest;
    struct error ignored;

    if (job_text(job, "name"))
        return FAIL(error, -EEXIST, "there is a daemon named '%s' already: --as needs a new name",
                    record->name);
    if (memcmp(manifest->public_key, record->public_key, PUBLIC_KEY_SIZE) != 0)
        return FAIL(error, -EEXIST,
                    "'%s' is another daemon than the checkpoint's: stop it, or restore with --as",
                    record->name);
    if (record->move.id)
        return FAIL(error, -EBUSY, "'%s' is moving: try again when the move has ended",
                    record->name);
    stored_checkpoint_load(job->control, record, &latest, &ignored);
    uint64_t dropped = daemon_dropped_checkpoint(record);
    uint64_t reached = MAX(latest.manifest.sequence, dropped);
    plan->sequence = MAX(reached, manifest->sequence) + 1;
    plan->home = seating_is_lost(job->control, record) ? 0 : record->seat.node_id;
    stored_checkpoint_free(&latest);
    if (manifest->sequence == dropped && !job_flag(job, "force"))
        return FAIL(error, -EEXIST,
                    "the checkpoint is stale: it is number %" PRIu64
                    " of '%s', which was dropped. --force goes back to it all the same",
                    manifest->sequence, record->name);
    if (manifest->sequence < reached && !job_flag(job, "force"))
        return FAIL(error, -EEXIST,
                    "the checkpoint is stale: it is number %" PRIu64
                    " of '%s', which has reached %" PRIu64 ". --force goes back to it all the same",
                    manifest->sequence, record->name, reached);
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
    struct restoring *restoring = job->state;
    json_t *arguments = json_deep_copy(restoring->manifest.spec);
    struct spawn_request request;

    json_object_set_new(arguments, "name", json_string(name));
    int status = spawn_request_read(arguments, &request, error);
    if (status == 0)
        status = directory_check_name_free(&job->control->directory, name, error);
    if (status == 0 && job_text(job, "node") && !node)
        status = FAIL(error, -ENOENT, "there is no node named '%.80s'", job_text(job, "node"));
    request.placement.node_id = node ? node->node_id : 0;
    if (status == 0 && !restoring->reason) {
        restoring->reason =
            seating_choose(job->control, &request.placement, &restoring->seat, error);
        status = restoring->reason ? 0 : error->code;
    }
    if (status == 0) {
        plan->home = restoring->seat.node_id;
        identity_generate(&plan->identity);
        plan->sequence = 1;
        plan->document = daemon_document_create(job->control, &request, &plan->identity, NULL,
                                                &restoring->seat, json_incref(restoring->reason));
    }
    json_decref(arguments);
    return status;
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
                        json_incref(((struct restoring *)job->state)->holders));
    manifest_free(&manifest);
    transaction_expect(transaction, key.text, record ? record->revision : 0);
    transaction_put(transaction, key.text, json_incref(plan->document), 0);
    job_commit(job, transaction, restore, job_reply_with_result);
}

static void on_prepared(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    if (error)
        job_refuse(job, error);
    else
        job_sync(job, restore);
}

static void on_spare_copied(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    if (error)
        log_warning("a checkpoint is on this node alone: %s", error->text);
    else
        json_array_append_new(((struct restoring *)job->state)->holders, id_to_json(job->node_id));
    job_sync(job, restore);
}

static void copy_to(struct job *job, uint64_t node_id, call_done *done)
{
    struct restoring *restoring = job->state;

    job->node_id = node_id;
    layers_fetch(job->control, &restoring->manifest, restoring->holders, true, node_id, done, job);
}

/* Starts the next thing that must precede the commit, and says whether there was one. */
static bool prepare(struct job *job, const struct plan *plan)
{
    struct control *control = job->control;
    struct restoring *restoring = job->state;
    const struct node_record *home = directory_node(&control->directory, plan->home);
    uint64_t needed[] = {control->node_id, home ? home->node_id : control->node_id};

    if (home && restoring->checked != home->node_id) {
        restoring->checked = home->node_id;
        peers_call(control, home, "node.restorable",
                   json_pack("{sO}", "manifest", json_object_get(job->arguments, "manifest")),
                   CALL_TIMEOUT, on_prepared, job);
        return true;
    }
    if (job_flag(job, "dry_run"))
        return false;
    for (size_t i = 0; i < ARRAY_LENGTH(needed); i++) {
        if (holders_include(restoring->holders, needed[i]))
            continue;
        json_array_append_new(restoring->holders, id_to_json(needed[i]));
        copy_to(job, needed[i], on_prepared);
        return true;
    }
    if (json_array_size(restoring->holders) > 1 || restoring->offered_spare)
        return false;
    restoring->offered_spare = true;
    uint64_t spare = holder_choose(control, identity_origin(plan->identity.public_key), NULL,
                                   &(struct node_set){1, {control->node_id}});
    if (spare)
        copy_to(job, spare, on_spare_copied);
    return spare != 0;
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
                : plan_spawn(job, name, &plan, &error)) < 0) {
        job_refuse(job, &error);
    } else if (!prepare(job, &plan)) {
        if (job_flag(job, "dry_run"))
            job_reply(job, json_pack("{ss}", "name", name));
        else
            commit(job, name, record, &plan);
    }
    json_decref(plan.document);
    identity_wipe(&plan.identity);
}

/* Fails the job unless its manifest is of this cluster's making. */
static bool take_manifest(struct job *job)
{
    const struct identity *vault = &job->control->config->credentials->vault;
    struct restoring *restoring = job->state = NEW(struct restoring);

    job->release = release;
    restoring->holders = json_array();
    if (manifest_verify(json_object_get(job->arguments, "manifest"), vault->public_key,
                        &restoring->manifest, &job->error) == 0)
        return true;
    job_refuse(job, &job->error);
    return false;
}

void api_checkpoint_restore(struct job *job)
{
    if (take_manifest(job))
        job_sync(job, restore);
}

/* {"manifest"}: whether this node's limits would let it revive a daemon from that. */
void api_node_restorable(struct job *job)
{
    if (!take_manifest(job))
        return;
    if (checkpoint_check_size(job->control, &((struct restoring *)job->state)->manifest,
                              &job->error) < 0)
        job_refuse(job, &job->error);
    else
        job_reply(job, json_object());
}

/*
 * Taking a checkpoint, on the daemon's node: write a layer, have the other holders fetch it, and
 * only then announce it. Until that succeeds, the one before stays in the store and on the disks.
 */
#include "common/heap.h"
#include "common/log.h"
#include "control/blobs/blobs.h"
#include "control/checkpoints/checkpoints.h"
#include "control/checkpoints/frame.h"
#include "control/meshos/chains.h"
#include "dataplane/transport/json_fields.h"

#define TAKING_MAX 4 /* at once on a node */

struct taking {
    unsigned worker;
    struct stored_checkpoint before;
    struct manifest manifest;
    struct layer layer;
    uint64_t position;
    uint64_t hash; /* of the chain */
    struct draft draft;
    struct frame_writer writer;
    struct buffer slice;
    bool done;
    json_t *holders;                /* set once the layer is on this node's disk, and claimed */
    uint64_t copied_to[COPIES_MAX]; /* the incarnations of the other holders */
    json_t *refusers;
    struct error refusal; /* the last of theirs */
    bool in_doubt;        /* the store was asked to name the layer, and has not confirmed */
};

static void begin_if_possible(struct job *job);

/* The next step of a job that waits for another checkpoint to end. */
static void take_turn(struct job *job)
{
    job_sync(job, begin_if_possible);
}

/* Failures may repeat at every interval, so a layer that was not announced must not stay. */
static void release_layer(struct control *control, const struct taking *taking)
{
    if (taking->in_doubt)
        sweeper_hold(control->sweeper, &taking->layer.digest);
    sweeper_claim(control->sweeper, &(struct blob_name){AREA_LAYERS, taking->layer.digest}, -1);
}

static void release(struct job *job)
{
    struct control *control = job->control;
    struct taking *taking = job->state;
    struct tenant *tenant = tenant_at(control, &job->key);

    if (tenant)
        tenant->checkpoint.running = false;
    if (tenant && !taking->done && !control->stopping)
        control_order(control, order_about(ORDER_CHECKPOINT_END, taking->worker, &job->key));
    control->checkpoints_running--;
    if (taking->holders && !control->stopping)
        release_layer(control, taking);
    draft_abandon(control, &taking->draft);
    stored_checkpoint_free(&taking->before);
    manifest_free(&taking->manifest);
    buffer_free(&taking->writer.frame);
    buffer_free(&taking->slice);
    json_decref(taking->holders);
    json_decref(taking->refusers);
    free(taking);
    TAILQ_FOREACH_MUTABLE(waiting, &control->jobs, link)
        if (waiting->next == take_turn && !control->stopping)
            take_turn(waiting);
}

static void on_announced(struct job *job)
{
    struct taking *taking = job->state;
    struct tenant *tenant = tenant_at(job->control, &job->key);
    json_t *description = manifest_describe(&taking->manifest);

    taking->in_doubt = false;
    if (tenant) {
        tenant->checkpoint.base = taking->layer.digest;
        tenant->checkpoint.position = taking->position;
        memcpy(tenant->checkpoint.copied_to, taking->copied_to, sizeof(taking->copied_to));
    }
    job->control->counters.checkpoints_taken++;
    json_object_set_new(description, "holders", holders_describe(job->control, taking->holders));
    if (job_flag(job, "with_hash"))
        json_object_set_new(description, "hash", id_to_json(taking->hash));
    job_reply(job, description);
}

static bool is_unchanged(struct control *control, const struct daemon_record *record,
                         json_t *before, json_t *holders)
{
    const char *value =
        store_value(control->store, record_key(CHECKPOINT_PREFIX, record->name).text);
    json_t *now = value ? json_loads(value, 0, NULL) : NULL;
    bool same =
        now ? json_equal(json_object_get(now, "manifest"), json_object_get(before, "manifest"))
            : !before;

    /* A holder that has been dropped meanwhile no longer has the layers that this one adds to. */
    struct node_set then = node_set_from_json(json_object_get(before, "holders"));
    for (unsigned i = 0; i < then.count; i++)
        if (!holders_include(json_object_get(now, "holders"), then.ids[i]) &&
            then.ids[i] != control->node_id)
            holders_remove(holders, then.ids[i]);
    json_decref(now);
    return same;
}

static void announce(struct job *job)
{
    struct control *control = job->control;
    struct taking *taking = job->state;
    const struct tenant *tenant = tenant_at(control, &job->key);
    const struct daemon_record *record = directory_daemon(&control->directory, job->key.origin);

    if (!tenant || !is_unchanged(control, record, taking->before.record, taking->holders)) {
        job_fail(job, -ECANCELED,
                 "the checkpoint is stale: its daemon has moved or was stopped, or its checkpoint "
                 "was replaced");
        return;
    }
    json_t *transaction = transaction_create();
    transaction_expect(transaction, record_key(DAEMON_PREFIX, record->name).text, record->revision);
    checkpoint_announce(control, transaction, record->name, &taking->manifest, &tenant->identity,
                        json_incref(taking->holders));
    chain_on_checkpoint(control, record->name, taking->holders, transaction);
    taking->in_doubt = true;
    job_commit(job, transaction, announce, on_announced);
}

static uint64_t incarnation_of(const struct control *control, uint64_t node_id)
{
    const struct node_record *node = directory_node(&control->directory, node_id);

    return node ? node->incarnation : 0;
}

/* A holder that has restarted may have come back with an empty disk. */
static bool surely_holds(const struct tenant *tenant, const json_t *holders, uint64_t node_id)
{
    for (unsigned i = 0; tenant && i < COPIES_MAX; i++)
        if (tenant->checkpoint.copied_to[i] == incarnation_of(tenant->control, node_id))
            return holders_include(holders, node_id);
    return false;
}

static void offer_copy(struct job *job);

static void on_copied(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    struct taking *taking = job->state;

    json_array_append_new(error ? taking->refusers : taking->holders, id_to_json(job->node_id));
    if (error) {
        taking->refusal = *error;
        taking->copied_to[json_array_size(taking->holders)] = 0;
    }
    offer_copy(job);
}

static void offer_copy(struct job *job)
{
    struct control *control = job->control;
    struct taking *taking = job->state;
    const struct daemon_record *record = directory_daemon(&control->directory, job->key.origin);
    const json_t *before = json_object_get(taking->before.record, "holders");
    struct manifest missing = {.layer_count = 1, .layers = {taking->layer}};
    bool is_alone = json_array_size(taking->holders) == 1 && taking->refusal.code;

    job->node_id =
        record ? holder_for_checkpoint(control, record, taking->holders, taking->refusers) : 0;
    if (job->node_id) {
        bool has_rest = surely_holds(tenant_at(control, &job->key), before, job->node_id);
        taking->copied_to[json_array_size(taking->holders)] = incarnation_of(control, job->node_id);
        layers_fetch(control, has_rest ? &missing : &taking->manifest, taking->holders, false,
                     job->node_id, on_copied, job);
    } else if (is_alone && json_array_size(before) > 1) {
        /* An older checkpoint on two nodes is worth more than a newer one that dies with this. */
        job_fail(job, taking->refusal.code, "no second node could take a copy: %s",
                 taking->refusal.text);
    } else {
        if (is_alone)
            log_warning("a checkpoint is on this node alone: %s", taking->refusal.text);
        announce(job);
    }
}

static void copy_to_other_nodes(struct job *job)
{
    struct taking *taking = job->state;

    sweeper_claim(job->control->sweeper, &(struct blob_name){AREA_LAYERS, taking->layer.digest}, 1);
    taking->manifest.layers[taking->manifest.layer_count++] = taking->layer;
    taking->holders = json_pack("[o]", id_to_json(job->control->node_id));
    taking->refusers = json_array();
    offer_copy(job);
}

static void write_slice(struct job *job)
{
    struct taking *taking = job->state;
    struct blob_name name = {.area = AREA_LAYERS};

    frame_pack(&taking->writer, &taking->slice);
    taking->layer.bytes += taking->slice.length;
    taking->layer.stored_bytes += taking->writer.frame.length;
    if (draft_append(job, &taking->draft, taking->writer.frame.data, taking->writer.frame.length) ==
            0 &&
        taking->done && draft_keep(job, &taking->draft, &name) == 0)
        taking->layer.digest = name.digest;
}

static void read_slice(struct job *job);

static void on_slice(struct job *job, struct order *order)
{
    struct taking *taking = job->state;

    buffer_free(&taking->slice);
    taking->slice = order->data;
    order->data = (struct buffer){0};
    taking->done = order->checkpoint.done;
    if (taking->slice.length || taking->done)
        job_offload(job, write_slice, taking->done ? copy_to_other_nodes : read_slice);
    else
        read_slice(job);
}

static void read_slice(struct job *job)
{
    job_order(job,
              order_about(ORDER_CHECKPOINT_READ, ((struct taking *)job->state)->worker, &job->key),
              on_slice);
}

static void on_begun(struct job *job, struct order *order)
{
    struct taking *taking = job->state;
    struct tenant *tenant = tenant_at(job->control, &job->key);

    if (order->checkpoint.done) {
        job_reply(job, json_object());
        return;
    }
    /* The worker now tracks changes from this one on, which is no base until it is announced. */
    if (tenant)
        tenant->checkpoint.base = (struct digest){0};
    if (!order->checkpoint.incremental)
        taking->manifest.layer_count = 0;
    taking->position = order->checkpoint.position;
    taking->hash = order->checkpoint.hash;
    taking->manifest.output_sequence = order->checkpoint.sequence;
    draft_begin(&taking->draft);
    read_slice(job);
}

static bool is_based_on(const struct tenant *tenant, const struct manifest *latest)
{
    return latest->layer_count &&
           digest_equal(&latest->layers[latest->layer_count - 1].digest, &tenant->checkpoint.base);
}

/* Once the changes outweigh the whole, a new whole is cheaper to keep and to restore. */
static bool may_add_layer(const struct manifest *latest)
{
    uint64_t changes = 0;

    for (unsigned i = 1; i < latest->layer_count; i++)
        changes += latest->layers[i].bytes;
    return latest->layer_count < LAYERS_MAX && changes < latest->layers[0].bytes;
}

static void begin(struct job *job, struct tenant *tenant, const struct daemon_record *record)
{
    struct control *control = job->control;
    struct taking *taking = job->state = NEW(struct taking);
    struct error ignored;

    job->release = release;
    job->key = (struct move_key){tenant->origin, tenant->epoch, random_id()};
    tenant->checkpoint.running = true;
    control->checkpoints_running++;
    taking->worker = tenant->worker;
    /* One that does not verify is simply replaced. */
    if (stored_checkpoint_load(control, record, &taking->before, &ignored) == 0)
        taking->manifest = taking->before.manifest;
    bool based = is_based_on(tenant, &taking->manifest);
    struct order *order = order_about(ORDER_CHECKPOINT_BEGIN, tenant->worker, &job->key);
    order->checkpoint.incremental =
        based && may_add_layer(&taking->manifest) && !job_flag(job, "whole");
    order->checkpoint.unchanged_at =
        based && job_flag(job, "periodic") ? tenant->checkpoint.position : UINT64_MAX;
    taking->manifest.spec = daemon_record_spec(record);
    memcpy(taking->manifest.public_key, record->public_key, PUBLIC_KEY_SIZE);
    taking->manifest.sequence =
        MAX(taking->manifest.sequence, daemon_dropped_checkpoint(record)) + 1;
    taking->manifest.epoch = tenant->epoch;
    taking->manifest.created = control->endpoint.time.wall / SECOND;
    job_order(job, order, on_begun);
}

static void begin_if_possible(struct job *job)
{
    struct tenant *tenant = job_tenant(job);

    if (!tenant)
        return;
    if (!tenant->checkpoint.running && job->control->checkpoints_running < TAKING_MAX)
        begin(job, tenant, directory_daemon(&job->control->directory, tenant->origin));
    else if (job_flag(job, "periodic"))
        job_fail(job, -EBUSY, "other checkpoints are being taken");
    else
        job->next = take_turn;
}

void api_node_checkpoint(struct job *job)
{
    job_sync(job, begin_if_possible);
}

static void relay_to_owner(struct job *job)
{
    job_relay_to_owner(job, "node.checkpoint");
}

void api_checkpoint_take(struct job *job)
{
    job_sync(job, relay_to_owner);
}

/* The actions that keep chains and blobs on the right nodes. Each ends in one compare-and-swap. */
#include "common/log.h"
#include "control/blobs/blobs.h"
#include "control/checkpoints/checkpoints.h"
#include "control/cluster/peers.h"
#include "control/meshos/chains.h"

static void succeed(struct job *job)
{
    job_reply(job, json_object());
}

/* If the chain has gone, so has the need, and this ends the job. */
static bool load(struct job *job, struct stored_chain *chain)
{
    const struct chain_state *known =
        map_get(&meshos_state(job->control)->chains, job_action(job)->subject);

    if (stored_chain_load(job->control, known ? known->name : "", chain))
        return true;
    stored_chain_free(chain);
    succeed(job);
    return false;
}

/* Frees the chain. */
static void commit(struct job *job, struct stored_chain *chain, json_t *transaction, job_step *next)
{
    stored_chain_put_orders(job->control, chain, transaction);
    stored_chain_free(chain);
    job_commit(job, transaction, NULL, next);
}

static json_t *as_leader(const struct control *control)
{
    json_t *transaction = transaction_create();

    transaction_expect(transaction, LEADER_KEY, control->directory.leader_revision);
    return transaction;
}

static void order_pull(struct chain_facts *facts, uint64_t node_id)
{
    node_set_add(&facts->pullers, node_id);
    node_set_remove(&facts->droppers, node_id);
}

void request_placement(struct job *job)
{
    struct control *control = job->control;
    const struct state *state = meshos_state(control);
    struct stored_chain chain;

    if (!load(job, &chain))
        return;
    struct chain_facts *facts = &chain.facts;
    struct node_set excluded = facts->holders;
    for (unsigned i = facts->pullers.count; i-- > 0;) {
        const struct node_state *puller = state_node(state, facts->pullers.ids[i]);
        if (!node_is_alive(puller) || maintenance_is_away(puller->maintenance) ||
            node_set_has(&facts->holders, puller->id))
            node_set_remove(&facts->pullers, facts->pullers.ids[i]);
        else
            node_set_add(&excluded, puller->id);
    }
    struct node_set involved = excluded;
    for (unsigned i = 0; i < facts->refusers.count; i++)
        node_set_add(&excluded, facts->refusers.ids[i]);
    /* A node that has the checkpoint lacks only blobs, and gets the next checkpoint anyway. */
    struct node_set begun = node_set_from_json(json_object_get(chain.checkpoint, "holders"));
    uint64_t chosen = 0;
    for (unsigned i = 0; i < begun.count && !chosen; i++)
        if (state_node(state, begun.ids[i]) && node_takes_copies(state_node(state, begun.ids[i])) &&
            !node_set_has(&excluded, begun.ids[i]))
            chosen = begun.ids[i];
    chosen = chosen ?: holder_choose(control, chain.id, chain.daemon, &excluded);
    if (!chosen && !state_count_holders(state, &facts->holders)) {
        facts->refusers.count = 0; /* so each has another turn */
        chosen = holder_choose(control, chain.id, chain.daemon, &involved);
    }
    if (!chosen) {
        stored_chain_free(&chain);
        job_fail(job, -ENOSPC, "no other node can hold a copy");
        return;
    }
    order_pull(facts, chosen);
    commit(job, &chain, as_leader(control), succeed);
}

void request_eviction(struct job *job)
{
    const struct action *action = job_action(job);
    struct stored_chain chain;

    if (!load(job, &chain))
        return;
    json_t *transaction = as_leader(job->control);
    /* Until its successor has a copy the victim stays listed, and is then one too many. */
    if (action->successor) {
        order_pull(&chain.facts, action->successor);
        node_set_add(&chain.facts.refusers, action->node);
    } else {
        stored_chain_list_holder(&chain, action->node, false, transaction);
        node_set_remove(&chain.facts.pullers, action->node);
        node_set_remove(&chain.facts.refusers, action->node);
        if (chain.facts.droppers.count == NODE_SET_MAX)
            node_set_remove(&chain.facts.droppers, chain.facts.droppers.ids[0]);
        node_set_add(&chain.facts.droppers, action->node);
    }
    commit(job, &chain, transaction, succeed);
}

/* A pull's arguments are {"manifest": what it has fetched, "blobs": the digests still to fetch}. */
static void register_copy(struct job *job)
{
    struct control *control = job->control;
    struct stored_chain chain;

    if (!load(job, &chain))
        return;
    const json_t *manifest = json_object_get(chain.checkpoint, "manifest");
    if (manifest && !json_equal(manifest, json_object_get(job->arguments, "manifest"))) {
        stored_chain_free(&chain);
        job_fail(job, -ECANCELED, "a newer checkpoint came meanwhile");
        return;
    }
    json_t *transaction = transaction_create();
    stored_chain_list_holder(&chain, control->node_id, true, transaction);
    node_set_remove(&chain.facts.pullers, control->node_id);
    node_set_remove(&chain.facts.droppers, control->node_id);
    node_set_remove(&chain.keepers, control->node_id);
    commit(job, &chain, transaction, succeed);
}

/* It is given up, so the node rests before it pulls this chain again. */
static void report_refusal(struct job *job)
{
    job->error.code = -EPERM;
    job_refuse(job, &job->error);
}

/* The fault is this node's own, such as a full disk, so the leader is to choose another. */
static void refuse_copy(struct job *job)
{
    uint64_t self = job->control->node_id;
    struct stored_chain chain;

    if (!load(job, &chain))
        return;
    json_t *transaction = transaction_create();
    if (chain.facts.holders.count > 1)
        stored_chain_list_holder(&chain, self, false, transaction);
    node_set_remove(&chain.facts.pullers, self);
    node_set_add(&chain.facts.refusers, self);
    commit(job, &chain, transaction, report_refusal);
}

static void fetch_next_blob(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    json_t *left = json_object_get(job->arguments, "blobs");

    if (error &&
        (error->code == -ENOENT || error->code == -ENOTCONN || error->code == -ETIMEDOUT)) {
        job_refuse(job, error);
    } else if (error) {
        job->error = *error;
        job_sync(job, refuse_copy);
    } else if (json_array_size(left) == 0) {
        job_sync(job, register_copy);
    } else {
        json_t *arguments = json_pack("{sO}", "digest", json_array_get(left, 0));
        json_array_remove(left, 0);
        api_blob_fetch(job_create_own(job->control, arguments, fetch_next_blob, job));
    }
}

void pull_replica(struct job *job)
{
    struct node_set source = {1, {job_action(job)->node}};
    struct stored_chain chain;
    struct manifest manifest;
    const char *digest;
    json_t *blob;

    if (!load(job, &chain))
        return;
    json_t *signed_form = json_object_get(chain.checkpoint, "manifest");
    job->arguments = json_pack("{sO* s[]}", "manifest", signed_form, "blobs");
    json_object_foreach(chain.blobs, digest, blob)
        json_array_append_new(json_object_get(job->arguments, "blobs"), json_string(digest));
    stored_chain_free(&chain);
    if (!signed_form) {
        fetch_next_blob(job, NULL, NULL);
        return;
    }
    json_t *sources = node_set_to_json(&source);
    if (manifest_read(signed_form, &manifest, &job->error) < 0)
        job_refuse(job, &job->error);
    else
        layers_fetch(job->control, &manifest, sources, true, job->control->node_id, fetch_next_blob,
                     job);
    json_decref(sources);
    manifest_free(&manifest);
}

/* Whether a daemon here, or another chain that this node holds, has a use for the blob. */
static bool is_blob_needed(struct control *control, const char *digest, uint64_t but)
{
    const char *name;
    json_t *ignored;

    json_object_foreach(json_object_get(control->meshos->blob_users, digest), name, ignored) {
        const struct daemon_record *user = directory_daemon_named(&control->directory, name);
        const struct chain_state *chain =
            user ? map_get(&meshos_state(control)->chains, user->origin) : NULL;
        if ((user && (user->seat.node_id == control->node_id ||
                      (user->move.id && user->move.target.node_id == control->node_id) ||
                      record_standby_on(user, control->node_id))) ||
            (chain && chain->id != but &&
             (node_set_has(&chain->facts.holders, control->node_id) ||
              node_set_has(&chain->facts.pullers, control->node_id))))
            return true;
    }
    return false;
}

/* Has the transaction unlist this node, if it may be, and notes the file in the job's state. */
static void give_up_blob(struct job *job, const char *digest, json_t *transaction)
{
    struct control *control = job->control;
    struct record_key key = record_key(BLOB_PREFIX, digest);
    struct blob_name name = {.area = AREA_BLOBS};
    json_t *record = catalogue_find(control, digest);
    json_t *holders = json_object_get(record, "holders");

    if (holders_include(holders, control->node_id)) {
        holders_remove(holders, control->node_id);
        struct node_set others = node_set_from_json(holders);
        if (state_count_holders(meshos_state(control), &others) &&
            !is_blob_needed(control, digest, job_action(job)->subject) &&
            digest_parse(digest, &name.digest)) {
            transaction_replace(transaction, key.text, store_revision(control->store, key.text),
                                json_incref(record));
            buffer_append(job->state, &name, sizeof(name));
        }
    }
    json_decref(record);
}

static void discard_files(struct job *job)
{
    sweeper_discard(job->control->sweeper, job->state);
    succeed(job);
}

static void note_layers(struct job *job, const struct stored_chain *chain)
{
    struct manifest manifest;
    struct error ignored;

    if (manifest_read(json_object_get(chain->checkpoint, "manifest"), &manifest, &ignored) == 0)
        for (unsigned i = 0; i < manifest.layer_count; i++)
            buffer_append(job->state, &(struct blob_name){AREA_LAYERS, manifest.layers[i].digest},
                          sizeof(struct blob_name));
    manifest_free(&manifest);
}

void drop_replica(struct job *job)
{
    struct control *control = job->control;
    struct stored_chain chain;
    const char *digest;
    json_t *blob;

    if (!load(job, &chain))
        return;
    struct tenant *tenant = map_get(&control->tenants, chain.id);
    node_set_remove(&chain.facts.holders, control->node_id);
    int refusal = !state_count_holders(meshos_state(control), &chain.facts.holders) ? -EPERM
                  : tenant && tenant->checkpoint.running                            ? -EBUSY
                                                                                    : 0;
    if (refusal) {
        stored_chain_free(&chain);
        job_fail(job, refusal, refusal == -EPERM ? "it is the last copy" : "it is being added to");
        return;
    }
    if (tenant)
        tenant->checkpoint.base = (struct digest){0}; /* so the next is whole */
    json_t *transaction = transaction_create();
    job_give_buffer(job);
    note_layers(job, &chain);
    json_object_foreach(chain.blobs, digest, blob)
        give_up_blob(job, digest, transaction);
    /* With every blob still here it would be a holder again, and be evicted without end. */
    if (!chain.checkpoint && ((const struct buffer *)job->state)->length == 0)
        node_set_add(&chain.keepers, control->node_id);
    stored_chain_list_holder(&chain, control->node_id, false, transaction);
    node_set_remove(&chain.facts.droppers, control->node_id);
    node_set_remove(&chain.facts.pullers, control->node_id);
    if (job_action(job)->by_operator)
        node_set_add(&chain.facts.refusers, control->node_id);
    commit(job, &chain, transaction, discard_files);
}

static void release_migrated_blob(struct job *job)
{
    json_t *transaction = transaction_create();

    job_give_buffer(job);
    give_up_blob(job, job_text(job, "digest"), transaction);
    job_commit(job, transaction, NULL, discard_files);
}

static void on_blob_copied(void *argument, json_t *result, const struct error *error)
{
    if (error)
        job_refuse(argument, error);
    else
        job_sync(argument, release_migrated_blob);
}

void migrate_blob(struct job *job)
{
    struct control *control = job->control;
    const struct pending_action *pending = job->argument;
    const struct blob_state *blob = map_get(&meshos_state(control)->blobs, pending->action.subject);
    /* Each try hashes to a node of its own, so one with a full disk is not in the way. */
    const struct node_record *target =
        directory_node(&control->directory,
                       holder_choose(control, blob->id + pending->tries, NULL, &blob->holders));

    job->arguments = json_pack("{ss}", "digest", blob->digest);
    if (target)
        peers_call(control, target, "blob.fetch", json_copy(job->arguments), NEVER, on_blob_copied,
                   job);
    else
        job_fail(job, -ENOTCONN, "no other node can take it");
}

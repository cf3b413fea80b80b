/* Turns what the directory and this node's disk hold into events. */
#include "control/blobs/blobs.h"
#include "control/cluster/heartbeat.h"
#include "control/meshos/chains.h"
#include "dataplane/transport/json_fields.h"

#include <xxhash.h>

#define SCORED_PER_TICK 64

static const char *name_under(const char *key, const char *prefix)
{
    return strncmp(key, prefix, strlen(prefix)) == 0 ? key + strlen(prefix) : NULL;
}

void meshos_on_store_changed(struct meshos *meshos, const char *key, const char *value)
{
    static const char *const of_chains[] = {CHECKPOINT_PREFIX, CHAIN_PREFIX, DAEMON_PREFIX,
                                            GROUP_PREFIX};
    const char *name;

    for (size_t i = 0; i < ARRAY_LENGTH(of_chains); i++)
        if ((name = name_under(key, of_chains[i])))
            json_object_set_new(meshos->changed_chains, name, json_true());
    if ((name = name_under(key, BLOB_PREFIX)))
        json_object_set_new(meshos->changed_blobs, name, json_true());
    else if ((name = name_under(key, MAINTENANCE_PREFIX)))
        json_object_set_new(meshos->changed_nodes, name, json_true());
    else if (name_under(key, ADMIN_PREFIX))
        admin_on_store_changed(meshos, key, value);
}

static void observe_chain(struct meshos *meshos, const char *name)
{
    struct stored_chain chain;
    bool exists = stored_chain_load(meshos->control, name, &chain);
    const json_t *digest;
    uint64_t old_id;
    size_t i;

    if (field_id(meshos->chain_ids, name, &old_id) && !(exists && old_id == chain.id)) {
        meshos_publish(meshos, (struct event){EVENT_CHAIN_GONE, .subject = old_id});
        json_object_del(meshos->chain_ids, name);
    }
    json_array_foreach(chain.daemon ? chain.daemon->blobs : NULL, i, digest) {
        const char *hex = json_string_value(digest) ?: "";
        if (!json_object_get(meshos->blob_users, hex))
            json_object_set_new(meshos->blob_users, hex, json_object());
        json_object_set_new(json_object_get(meshos->blob_users, hex), name, json_true());
    }
    if (exists) {
        json_object_set_new(meshos->chain_ids, name, id_to_json(chain.id));
        meshos_publish(meshos, (struct event){EVENT_CHAIN, .subject = chain.id, .name = name,
                                              .chain = chain.facts});
    }
    stored_chain_free(&chain);
}

/* Its users are entered again as their chains are observed, which drops those that have gone. */
static void observe_blob(struct meshos *meshos, const char *digest)
{
    json_t *record = catalogue_find(meshos->control, digest);
    json_t *holders = json_object_get(record, "holders");
    struct event event = {EVENT_BLOB_GONE, .subject = XXH3_64bits(digest, strlen(digest)),
                          .name = digest};

    if (holders_include(holders, meshos->control->node_id)) {
        event.type = EVENT_BLOB;
        event.holders = node_set_from_json(holders);
    }
    meshos_publish(meshos, event);
    json_decref(record);
    json_object_update(meshos->changed_chains, json_object_get(meshos->blob_users, digest));
    json_object_del(meshos->blob_users, digest);
}

void meshos_on_store_settled(struct meshos *meshos)
{
    const char *name;
    json_t *ignored;

    json_object_foreach(meshos->changed_blobs, name, ignored)
        observe_blob(meshos, name);
    json_object_foreach(meshos->changed_chains, name, ignored)
        observe_chain(meshos, name);
    admin_on_store_settled(meshos);
    json_object_foreach(meshos->changed_nodes, name, ignored) {
        const struct node_record *node = directory_node_named(&meshos->control->directory, name);
        if (node)
            admin_observe_node(meshos, node);
    }
    if (json_object_size(meshos->changed_nodes)) {
        meshos_project(meshos);
        meshos_review_soon(meshos);
    }
    json_object_clear(meshos->changed_blobs);
    json_object_clear(meshos->changed_chains);
    json_object_clear(meshos->changed_nodes);
}

static const char *zone_in(const json_t *metadata)
{
    return json_string_value(json_object_get(metadata, "topology.zone")) ?: "";
}

void meshos_observe_node(struct meshos *meshos, uint64_t node_id)
{
    struct control *control = meshos->control;
    const struct node_record *node = directory_node(&control->directory, node_id);

    if (!node) {
        meshos_publish(meshos, (struct event){EVENT_NODE_GONE, .subject = node_id});
        return;
    }
    bool is_near = strcmp(zone_in(json_object_get(node->announcement, "metadata")),
                          zone_in(control->config->metadata)) == 0;
    meshos_publish(meshos, (struct event){EVENT_NODE, .subject = node_id, .name = node->name,
                                          .node = {node->announcement != NULL, is_near}});
    meshos_publish(meshos, (struct event){EVENT_PROBE, .subject = node_id,
                                          .probe = {heartbeat_health(control, node_id),
                                                    heartbeat_rtt(control, node_id)}});
    json_object_set_new(meshos->changed_nodes, node->name, json_true());
}

/* After a crash or the node's restart it has no tenant, and yet its state is on this disk. */
static bool awaits_journal(const struct control *control, const struct daemon_record *record)
{
    return record->seat.node_id == control->node_id && record->is_armed &&
           record->ack == ACK_DURABLE;
}

static enum part part_in(const struct control *control, const struct daemon_record *record,
                         const struct tenant *tenant)
{
    if (tenant || awaits_journal(control, record))
        return PART_OWNER;
    if (record->move.id && record->move.target.node_id == control->node_id)
        return PART_TARGET;
    return record_standby_on(record, control->node_id) ? PART_STANDBY : PART_NONE;
}

static enum lifecycle lifecycle_of(const struct control *control,
                                   const struct daemon_record *record, const struct tenant *tenant)
{
    if (!tenant)
        return awaits_journal(control, record) ? LIFECYCLE_CRASHED : LIFECYCLE_STOPPED;
    if (tenant->has_crashed)
        return LIFECYCLE_CRASHED;
    return tenant->starting  ? LIFECYCLE_STOPPED
           : record->move.id ? LIFECYCLE_MOVING
                             : LIFECYCLE_RUNNING;
}

void meshos_observe_daemon(struct meshos *meshos, uint64_t origin)
{
    struct control *control = meshos->control;
    const struct daemon_record *record = directory_daemon(&control->directory, origin);
    struct tenant *tenant = record ? map_get(&control->tenants, origin) : NULL;
    const struct mesh_kind *kind = tenant ? kinds_find(control->config->kinds, record->kind) : NULL;

    if (kind && (kind->health || kind->saturation))
        map_put(&meshos->probed, origin, meshos);
    else
        map_remove(&meshos->probed, origin);
    if (!record) {
        meshos_publish(meshos, (struct event){EVENT_DAEMON_GONE, .subject = origin});
        return;
    }
    meshos_publish(meshos,
                   (struct event){EVENT_DAEMON, .subject = origin, .name = record->name,
                                  .daemon = {part_in(control, record, tenant),
                                             lifecycle_of(control, record, tenant), record->epoch,
                                             record->crashes, record->is_stopping,
                                             record->grace_ms * MILLISECOND}});
}

static void list_shelf(struct job *job)
{
    struct shelf *shelf = job->control->config->shelf;

    shelf->list(shelf, job->state);
}

static bool has_every_file(const struct stored_chain *chain, json_t *const present[AREA_COUNT])
{
    struct manifest manifest;
    struct error ignored;
    const char *digest;
    json_t *blob;
    bool has_all = true;

    if (manifest_read(json_object_get(chain->checkpoint, "manifest"), &manifest, &ignored) == 0)
        for (unsigned i = 0; i < manifest.layer_count; i++)
            has_all &= json_object_get(present[AREA_LAYERS], manifest.layers[i].digest.hex) != NULL;
    manifest_free(&manifest);
    json_object_foreach(chain->blobs, digest, blob)
        has_all &= json_object_get(present[AREA_BLOBS], digest) != NULL;
    return has_all;
}

static void on_shelf_listed(struct job *job)
{
    struct control *control = job->control;
    const struct buffer *names = job->state;
    json_t *const present[AREA_COUNT] = {json_object(), json_object()};

    for (size_t i = 0; i < names->length / sizeof(struct blob_name); i++) {
        const struct blob_name *name = (const struct blob_name *)names->data + i;
        json_object_set_new(present[name->area], name->digest.hex, json_true());
    }
    MAP_FOREACH(struct chain_state, known, &meshos_state(control)->chains) {
        struct stored_chain chain;
        if (!node_set_has(&known->facts.holders, control->node_id))
            continue;
        if (stored_chain_load(control, known->name, &chain) && !has_every_file(&chain, present))
            meshos_publish(control->meshos,
                           (struct event){EVENT_CHAIN_MISSING, .subject = known->id});
        stored_chain_free(&chain);
    }
    for (unsigned area = 0; area < AREA_COUNT; area++)
        json_decref(present[area]);
    job_drop(job);
}

void meshos_check_disk(struct meshos *meshos)
{
    job_offload(job_create_with_buffer(meshos->control), list_shelf, on_shelf_listed);
}

void meshos_score_chains(struct meshos *meshos)
{
    const struct state *state = &meshos->executor.state;
    unsigned scored = 0;

    for (uint32_t i = 0; state->leads && i < state->chains.capacity && scored < SCORED_PER_TICK;
         i++) {
        const struct chain_state *chain =
            state->chains.slots[meshos->next_scored++ % state->chains.capacity].value;
        if (!chain)
            continue;
        scored++;
        meshos_publish(meshos, (struct event){EVENT_CHAIN_SCORED, .subject = chain->id,
                                              .scores = holders_score(meshos->control, chain)});
    }
}

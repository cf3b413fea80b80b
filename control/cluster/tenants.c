#include "control/cluster/tenants.h"

#include "common/heap.h"
#include "common/text.h"
#include "control/aggregators/aggregators.h"
#include "control/checkpoints/checkpoints.h"
#include "control/groups/groups.h"
#include "control/groups/lineage.h"
#include "control/groups/poison.h"
#include "control/journal/journal.h"
#include "control/lifecycle/lifecycle.h"
#include "control/meshos/meshos.h"
#include "control/migration/migration.h"

struct seat control_seat(const struct control *control, unsigned worker)
{
    return (struct seat){control->node_id, control->endpoint.incarnation, worker};
}

struct order *tenant_order(const struct tenant *tenant, enum order_type type)
{
    struct move_key key = tenant_key(tenant);

    return order_about(type, tenant->worker, &key);
}

int tenant_prepare_order(struct control *control, const char *name, const char *kind,
                         json_t *settings, struct order *order, struct error *error)
{
    const struct control_config *config = control->config;
    struct daemon_spec *spec = &order->daemon.spec;

    spec->kind = kinds_find(config->kinds, kind);
    if (!spec->kind)
        return FAIL(error, -ENOENT, "node '%s' has no kind '%s'", control_name(control), kind);
    if (order->worker >= config->workers)
        return FAIL(error, -EINVAL, "node '%s' has no worker %u", control_name(control),
                    order->worker);
    if (spec->is_protected && spec->kind->flags & MESH_KIND_NONDETERMINISTIC)
        return FAIL(
            error, -EINVAL,
            "the kind '%s' is not deterministic, so no standby or journal could replay its inputs",
            kind);
    if (control->tenants.count + control->incomings.count >= config->daemons->max_daemons &&
        !map_get(&control->tenants, order->key.origin) && order->type != ORDER_STAND_BY)
        return FAIL(error, -ENOSPC, "node '%s' is at its max_daemons", control_name(control));
    if (lifecycle_check_room(control, kind, order->key.origin, error) < 0)
        return error->code;
    TEXT_COPY(spec->name, name);
    settings_pack(settings, &order->data);
    return 0;
}

int tenant_prepare_order_for(struct control *control, const struct daemon_record *record,
                             struct order *order, struct error *error)
{
    memcpy(order->daemon.spec.public_key, record->public_key, PUBLIC_KEY_SIZE);
    order->daemon.spec.ring_bytes = record->ring_bytes;
    order->daemon.spec.memory_bytes = record->memory_bytes;
    order->daemon.spec.life = record->life;
    order->daemon.spec.ack = record->ack;
    order->daemon.spec.is_protected = record->is_protected;
    if (lineage_verify(record->lineage, record->public_key, &order->daemon.spec.sentinel, error) <
        0)
        return error->code;
    return tenant_prepare_order(control, record->name, record->kind, record->settings, order,
                                error);
}

struct tenant *tenant_adopt(struct control *control, const struct identity *identity,
                            uint64_t epoch, uint64_t life, unsigned worker)
{
    struct tenant *tenant = NEW(struct tenant);

    tenant->origin = identity_origin(identity->public_key);
    tenant->control = control;
    tenant->epoch = epoch;
    tenant->life = life;
    tenant->worker = worker;
    tenant->identity = *identity;
    tenant->has_edges = true; /* it may have brought some that have since been removed */
    INVARIANT(!map_get(&control->tenants, tenant->origin));
    map_put(&control->tenants, tenant->origin, tenant);
    return tenant;
}

struct tenant *tenant_at(const struct control *control, const struct move_key *key)
{
    struct tenant *tenant = map_get(&control->tenants, key->origin);

    return tenant && tenant->epoch == key->epoch ? tenant : NULL;
}

struct tenant *job_tenant(struct job *job)
{
    const struct daemon_record *record = job_daemon(job, "name");
    struct tenant *tenant = record ? map_get(&job->control->tenants, record->origin) : NULL;

    if (tenant && !tenant->starting)
        return tenant;
    if (record)
        job_fail(job, -EBUSY, "'%s' is moving or starting: try again", record->name);
    return NULL;
}

void tenant_cool_down(struct tenant *tenant)
{
    tenant->restless_from = control_now(tenant->control) +
                            tenant->control->config->migration->cooldown_ms * MILLISECOND;
}

static void destroy(struct tenant *tenant)
{
    INVARIANT(!tenant->outgoing);
    timer_stop(&tenant->control->timers, &tenant->checkpoint.timer);
    free(tenant->problem);
    free(tenant->group);
    identity_wipe(&tenant->identity);
    free(tenant);
}

void tenant_evict(struct control *control, struct tenant *tenant)
{
    control_order(control, tenant_order(tenant, ORDER_REMOVE));
    map_remove(&control->tenants, tenant->origin);
    lifecycle_reconcile(control, tenant->origin);
    destroy(tenant);
}

void tenants_free(struct control *control)
{
    MAP_FOREACH(struct tenant, tenant, &control->tenants)
        destroy(tenant);
    map_free(&control->tenants);
}

static void send_edges(struct control *control, struct tenant *tenant,
                       const struct daemon_record *record)
{
    if (!tenant->has_edges && record->edge_count == 0)
        return;
    struct order *order = tenant_order(tenant, ORDER_SET_EDGES);
    for (unsigned i = 0; i < record->edge_count; i++) {
        const struct daemon_record *to =
            directory_daemon(&control->directory, record->edges[i].origin);
        if (!to || !edge_is_visible(&control->directory, record, to))
            continue;
        struct edge_route route = {record->edges[i].id,
                                   to->origin,
                                   to->epoch,
                                   to->life,
                                   to->seat.node_id,
                                   to->seat.worker,
                                   .is_feedback = record->edges[i].is_feedback};
        buffer_append(&order->data, &route, sizeof(route));
    }
    tenant->has_edges = order->data.length > 0;
    control_order(control, order);
}

static bool is_seated_here(const struct control *control, const struct daemon_record *record)
{
    struct seat here = control_seat(control, record ? record->seat.worker : 0);

    return record && seat_equal(&record->seat, &here) && !record->has_crashed;
}

static void reconcile(struct control *control, uint64_t origin)
{
    const struct daemon_record *record = directory_daemon(&control->directory, origin);
    struct tenant *tenant = map_get(&control->tenants, origin);
    bool here = is_seated_here(control, record);

    if (tenant && tenant->spawning && !record)
        return;
    if (tenant)
        outgoing_reconcile(control, tenant, record);
    if (tenant && !(here && record->epoch == tenant->epoch))
        tenant_evict(control, tenant);
    incoming_reconcile(control, origin, record);
    journals_reconcile(control, origin, record);
    reserve_reconcile(control, origin, record);

    tenant = map_get(&control->tenants, origin);
    if (!tenant && here && (record->epoch == record->life || record->epoch == record->taken_over))
        tenant = tenant_start(control, record);
    if (!tenant)
        return;
    INVARIANT(record);
    tenant->spawning = false;
    outgoing_watch_intent(control, tenant, record);
    if (tenant->starting || tenant->has_crashed)
        return;
    if (record->is_protected)
        in_sync_reconcile(tenant, record);
    poison_reconcile(tenant, record);
    send_edges(control, tenant, record);
    if (!in_sync_is_wary(tenant, record))
        control_order(control, tenant_order(tenant, ORDER_CONFIRM));
    checkpoints_schedule(tenant, record);
    lifecycle_reconcile(control, origin);
}

void tenants_reconcile(struct control *control, uint64_t origin)
{
    reconcile(control, origin);
    meshos_observe_daemon(control->meshos, origin);
}

/*
 * Asks the policy, now and then, whether one of this node's daemons should leave. It moves one at
 * a time, and none that has moved or been tried lately, so that each move shows in the loads before
 * the next is weighed.
 */
#include "common/heap.h"
#include "common/log.h"
#include "control/blobs/blobs.h"
#include "control/cluster/heartbeat.h"
#include "control/cluster/presence.h"
#include "control/cluster/seating.h"
#include "control/meshos/meshos.h"
#include "control/migration/migration.h"

#define CANDIDATES_MAX 64
#define WITH_BLOBS_MAX 256 /* daemons weighed in one round for their blobs alone */

struct balancer {
    bool measuring;     /* a round waits for the workers */
    const char *reason; /* of the move that it has last asked MeshOS for */
    uint64_t knows_load_from;
    /* The nodes that last refused a move, so that the next best get their turn. */
    struct {
        uint64_t node_id;
        uint64_t until;
    } refusals[CANDIDATES_MAX];
    size_t refusal_count; /* ever */
};

struct weighing {
    struct mesh_site here;
    struct mesh_site sites[CANDIDATES_MAX];
    const struct mesh_site *candidates[CANDIDATES_MAX];
    size_t count;
};

double node_load(const struct node_record *node, unsigned worker)
{
    const json_t *percents = json_object_get(node->announcement, "load_percent");
    double sum = 0;

    for (unsigned i = 0; i < node->workers; i++)
        if (worker == i || worker == WORKERS_MAX)
            sum += (double)json_integer_value(json_array_get(percents, i)) / 100;
    return sum / node->workers;
}

void balancer_on_moved(struct control *control)
{
    control->balancer->knows_load_from =
        control_now(control) + presence_load_delay(control->presence);
}

bool balancer_knows_load(const struct control *control)
{
    return control_now(control) >= control->balancer->knows_load_from;
}

static bool has_refused(const struct control *control, uint64_t node_id)
{
    const struct balancer *balancer = control->balancer;

    for (size_t i = 0; i < ARRAY_LENGTH(balancer->refusals); i++)
        if (balancer->refusals[i].node_id == node_id &&
            control_now(control) < balancer->refusals[i].until)
            return true;
    return false;
}

static double blob_share(const json_t *blobs, uint64_t node_id)
{
    const json_t *record;
    double held = 0;
    size_t i;

    json_array_foreach(blobs, i, record)
        held += holders_include(json_object_get(record, "holders"), node_id);
    return json_array_size(blobs) ? held / (double)json_array_size(blobs) : 1;
}

/* `work` is the daemon's load, in workers. */
static struct mesh_site describe_site(const struct node_record *node, double work,
                                      const json_t *blobs)
{
    return (struct mesh_site){sizeof(struct mesh_site), node->name, node_load(node, WORKERS_MAX),
                              work / node->workers, blob_share(blobs, node->node_id)};
}

static void survey(struct control *control, const struct daemon_record *record, double share,
                   struct weighing *weighing)
{
    const struct node_record *here = directory_owner(&control->directory, record);
    double work = share * node_load(here, record->seat.worker) * here->workers;
    json_t *blobs = json_array();
    struct seating seating;
    json_t *item;
    size_t i;

    json_array_foreach(record->blobs, i, item) {
        json_t *found =
            json_is_string(item) ? catalogue_find(control, json_string_value(item)) : NULL;
        if (found)
            json_array_append_new(blobs, found);
    }
    weighing->here = describe_site(here, work, blobs);
    seating_init(&seating, control, record);
    seating.request.moving = true;
    json_t *ranking = fleet_explain(control->directory.fleet, &seating.request, CANDIDATES_MAX);
    json_array_foreach(ranking, i, item) {
        const struct node_record *node = directory_node_named(
            &control->directory, json_string_value(json_object_get(item, "node")));
        if (!json_object_get(item, "score") || node == here ||
            has_refused(control, node->node_id) || meshos_avoids(control, node->node_id) ||
            state_maintenance(meshos_state(control), node->node_id) != MAINTENANCE_ACTIVE ||
            heartbeat_health(control, node->node_id) != HEALTH_HEALTHY)
            continue;
        weighing->sites[weighing->count] = describe_site(node, work, blobs);
        weighing->candidates[weighing->count] = &weighing->sites[weighing->count];
        weighing->count++;
    }
    json_decref(ranking);
    json_decref(blobs);
}

/* A refusal for want of room is the target's doing, so the target cools down and not the daemon. */
static void on_moved(struct job *job, json_t *result, const struct error *error)
{
    struct control *control = job->control;
    struct balancer *balancer = control->balancer;
    struct job *action = job->argument;
    struct tenant *tenant = tenant_at(control, &action->key);

    if (!error) {
        job_reply(action, json_object());
        return;
    }
    log_warning("the policy's move did not happen: %s", error->text);
    if (tenant && (error->code == -EBUSY || error->code == -ENOSPC)) {
        size_t slot = balancer->refusal_count++ % ARRAY_LENGTH(balancer->refusals);
        balancer->refusals[slot].node_id = action->node_id;
        balancer->refusals[slot].until = tenant->restless_from;
        tenant->restless_from = 0;
    }
    job_refuse(action, error);
}

void balancer_move(struct job *action, uint64_t node_id)
{
    struct control *control = action->control;
    const char *name = directory_daemon(&control->directory, action->key.origin)->name;
    const struct node_record *to = directory_node(&control->directory, node_id);

    if (!to) {
        job_fail(action, -ENOENT, "its target has left the cluster");
        return;
    }
    struct job *job = job_create_own(
        control,
        json_pack("{ss ss ss}", "name", name, "to", to->name, "reason", control->balancer->reason),
        NULL, action);
    log_info("moving '%s' to '%s', for %s", name, to->name, control->balancer->reason);
    action->node_id = node_id;
    job->ended = on_moved;
    orchestration_start(job);
}

static void wish_move(struct tenant *tenant, const char *to, enum mesh_move_reason reason)
{
    struct control *control = tenant->control;

    control->balancer->reason = reason == MESH_MOVE_LOCALITY      ? "locality"
                                : reason == MESH_MOVE_MAINTENANCE ? "maintenance"
                                                                  : "load_balancing";
    tenant_cool_down(tenant);
    meshos_publish(control->meshos,
                   (struct event){EVENT_MOVE_WISHED, .subject = tenant->origin,
                                  .other = directory_node_named(&control->directory, to)->node_id});
}

void balancer_forget(struct control *control, uint64_t node_id)
{
    for (size_t i = 0; i < ARRAY_LENGTH(control->balancer->refusals); i++)
        if (control->balancer->refusals[i].node_id == node_id)
            control->balancer->refusals[i].until = 0;
    MAP_FOREACH(struct tenant, tenant, &control->tenants)
        if (node_id == control->node_id)
            tenant->restless_from = 0;
}

/* Says whether it started a move. */
static bool weigh(struct control *control, struct tenant *tenant, double share)
{
    const struct daemon_record *record =
        tenant ? directory_daemon(&control->directory, tenant->origin) : NULL;
    enum mesh_move_reason reason = MESH_MOVE_LOAD_BALANCING;
    struct weighing weighing = {.count = 0};

    if (!record || record->pinned || record->move.id || record->is_stopping || tenant->starting ||
        control_now(control) < tenant->restless_from ||
        !directory_owner(&control->directory, record))
        return false;
    survey(control, record, share, &weighing);
    const struct mesh_site *choice = control->config->policy->decide(
        &(struct mesh_situation){sizeof(struct mesh_situation), record->name, record->kind,
                                 &weighing.here, weighing.candidates, weighing.count},
        &reason);
    if (reason == MESH_MOVE_LOAD_BALANCING && !balancer_knows_load(control))
        return false;
    for (size_t i = 0; i < weighing.count; i++) {
        if (choice == &weighing.sites[i]) {
            wish_move(tenant, choice->node, reason);
            return true;
        }
    }
    return false;
}

static bool is_among(const struct buffer *loads, uint64_t origin)
{
    for (size_t i = 0; i < loads->length / sizeof(struct daemon_load); i++)
        if (((const struct daemon_load *)loads->data)[i].origin == origin)
            return true;
    return false;
}

static void decide(struct control *control, const struct buffer *loads)
{
    const struct map *tenants = &control->tenants;
    unsigned weighed = 0;

    for (size_t i = 0; i < loads->length / sizeof(struct daemon_load); i++) {
        const struct daemon_load *load = &((const struct daemon_load *)loads->data)[i];
        if (weigh(control, map_get(tenants, load->origin), load->share))
            return;
    }
    /* From a random place, so that each has its turn however many there are. */
    for (uint64_t i = 0, start = random_id(); i < tenants->capacity && weighed < WITH_BLOBS_MAX;
         i++) {
        struct tenant *tenant = tenants->slots[(start + i) % tenants->capacity].value;
        const struct daemon_record *record =
            tenant ? directory_daemon(&control->directory, tenant->origin) : NULL;
        if (!record || !json_array_size(record->blobs) || is_among(loads, record->origin))
            continue;
        weighed++;
        if (weigh(control, tenant, 0))
            return;
    }
}

static void on_loads(struct job *job, struct order *order)
{
    struct control *control = job->control;

    buffer_append(job->state, order->data.data, order->data.length);
    if (order->worker + 1 < control->config->workers) {
        job_order(job, order_create(ORDER_BUSIEST, order->worker + 1), on_loads);
        return;
    }
    if (control->store->available && !meshos_state(control)->wish.daemon &&
        !meshos_is_away(control, control->node_id) && TAILQ_EMPTY(&control->outgoings))
        decide(control, job->state);
    control->balancer->measuring = false;
    job_drop(job);
}

/* The interval varies a little, so that nodes which started together do not decide together. */
uint64_t balancer_round(struct control *control)
{
    uint64_t interval = control->config->migration->interval_ms * MILLISECOND;

    if (!control->balancer->measuring) {
        control->balancer->measuring = true;
        job_order(job_create_with_buffer(control), order_create(ORDER_BUSIEST, 0), on_loads);
    }
    return interval - interval / 20 + random_id() % (interval / 10);
}

void balancer_start(struct control *control)
{
    control->balancer = NEW(struct balancer);
}

void balancer_free(struct control *control)
{
    free(control->balancer);
    control->balancer = NULL;
}

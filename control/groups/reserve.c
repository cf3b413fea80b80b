/* Keeps this node's standbys in line with the directory, and says what they hold. */
#include "common/heap.h"
#include "control/blobs/luggage.h"
#include "control/groups/groups.h"
#include "control/journal/journal.h"
#include "dataplane/transport/json_fields.h"

#define AWAIT_TIMEOUT (60 * SECOND)

static void forget(struct control *control, struct reserve *reserve)
{
    journal_stop_recall(control, reserve->origin, reserve->worker);
    free(map_remove(&control->reserves, reserve->origin));
}

void reserve_drop(struct control *control, uint64_t origin)
{
    struct reserve *reserve = map_get(&control->reserves, origin);

    if (!reserve)
        return;
    control_order(control, order_about(ORDER_STAND_DOWN, reserve->worker,
                                       &(struct move_key){.origin = origin}));
    forget(control, reserve);
}

/* Only now has every block of the journal's last writer come in. */
static void on_standing_by(struct order *order)
{
    struct control *control = order->argument;
    struct reserve *reserve = map_get(&control->reserves, order->key.origin);

    if (reserve && --reserve->orders_out == 0 && reserve->must_recall) {
        reserve->must_recall = false;
        journal_recall(control, reserve->origin, reserve->worker);
    }
}

static void stand_by(struct control *control, const struct daemon_record *record, uint64_t id,
                     unsigned worker)
{
    struct reserve *reserve = map_get(&control->reserves, record->origin);
    struct order *order =
        order_about(ORDER_STAND_BY, worker, &(struct move_key){record->origin, record->epoch, id});

    if (!reserve) {
        reserve = NEW(struct reserve);
        *reserve = (struct reserve){control, record->origin, worker,
                                    .must_recall = record->ack == ACK_DURABLE};
        map_put(&control->reserves, record->origin, reserve);
    }
    if (reserve_awaits_luggage(reserve, record) ||
        tenant_prepare_order_for(control, record, order, &reserve->problem) < 0) {
        order_destroy(order);
        return;
    }
    if (reserve->luggage)
        luggage_pack(reserve->luggage, order);
    reserve->problem.code = 0;
    reserve->exists = true;
    reserve->orders_out++;
    order->daemon.source_node = record->seat.node_id;
    order->daemon.source_worker = record->seat.worker;
    order->done = on_standing_by;
    order->argument = control;
    control_order(control, order);
}

/* The active's own seat has one too: its journal after a restart, and an heir until it wakes. */
static bool has_part_in_seat(const struct control *control, const struct daemon_record *record)
{
    const struct tenant *tenant = map_get(&control->tenants, record->origin);

    if (record->seat.node_id != control->node_id)
        return false;
    if (record->has_crashed || record->seat.incarnation != control->endpoint.incarnation)
        return record->ack == ACK_DURABLE && record->is_armed;
    return record->taken_over == record->epoch && (!tenant || tenant->starting) &&
           map_get(&control->reserves, record->origin);
}

void reserve_reconcile(struct control *control, uint64_t origin, const struct daemon_record *record)
{
    const struct standby_record *standby =
        record ? record_standby_on(record, control->node_id) : NULL;
    const struct reserve *reserve = map_get(&control->reserves, origin);

    if (!standby && !(record && has_part_in_seat(control, record))) {
        reserve_drop(control, origin);
        return;
    }
    unsigned worker = standby ? standby->seat.worker : record->seat.worker;
    /* A worker may have finished waking it just too late. */
    if (reserve &&
        (reserve->worker != worker ||
         (reserve->woken_for && (reserve->woken_for != record->epoch || record->has_crashed))))
        reserve_drop(control, origin);
    else if (reserve && reserve->woken_for)
        return;
    stand_by(control, record, standby ? standby->id : 0, worker);
    control_review_soon(control);
}

static void on_woken(struct order *order)
{
    struct job *job = order->argument;
    struct control *control = job->control;
    struct reserve *reserve = map_get(&control->reserves, job->key.origin);
    bool is_current = reserve && reserve->woken_for == job->key.epoch;

    if (is_current && order->error.code)
        reserve->woken_for = 0;
    if (order->error.code) {
        job->worker_refused = true;
        job_refuse(job, &order->error);
        return;
    }
    if (is_current)
        forget(control, reserve);
    control->counters.promotions++;
    job_reply(job, json_object());
}

void reserve_take_over(struct job *job, const struct daemon_record *record)
{
    struct reserve *reserve = map_get(&job->control->reserves, record->origin);
    struct order *order = order_about(ORDER_PROMOTE, record->seat.worker, &job->key);

    if (reserve)
        reserve->woken_for = record->epoch;
    order->promote.life = record->life;
    order->done = on_woken;
    order->argument = job;
    control_order(job->control, order);
}

static void reply(struct job *job, json_t *standing, const char *problem)
{
    json_object_update_new(standing, json_pack("{so ss*}", "incarnation",
                                               id_to_json(job->control->endpoint.incarnation),
                                               "problem", problem));
    job_reply(job, standing);
}

static void on_standing(struct job *job, struct order *order)
{
    const struct standing *standing = &order->standing;

    reply(job,
          json_pack("{ss sb sb sb sI sI sI sI sI}", "role", "standby", "has_copy",
                    standing->has_copy, "fit", standing->is_fit, "recalling",
                    standing->is_recalling, "epoch", (json_int_t)standing->epoch, "record",
                    (json_int_t)standing->record, "position", (json_int_t)standing->position,
                    "synced_through", (json_int_t)standing->synced_through, "log_bytes",
                    (json_int_t)standing->log_bytes),
          journal_problem(job->control, job->key.origin, order->worker));
}

static void on_status(struct job *job, struct order *order)
{
    const struct daemon_status *status = ORDER_ITEMS(order, struct daemon_status);
    const struct tenant *tenant = map_get(&job->control->tenants, job->key.origin);
    const char *problem = journal_problem(job->control, job->key.origin, order->worker);

    if (!problem && tenant && tenant->group && tenant->group->problem.code)
        problem = tenant->group->problem.text;
    reply(job,
          json_pack("{ss sI sI sI sI}", "role", status->found ? "active" : "starting", "position",
                    (json_int_t)status->input_position, "seq", (json_int_t)status->outputs,
                    "producers", (json_int_t)status->producers_attached, "unread",
                    (json_int_t)status->unread_outputs),
          problem);
}

/* {"origin"}: this node's part in it, at once and without the store. */
void api_node_standing(struct job *job)
{
    field_id(job->arguments, "origin", &job->key.origin);
    const struct reserve *reserve = map_get(&job->control->reserves, job->key.origin);
    const struct tenant *tenant = map_get(&job->control->tenants, job->key.origin);

    if (tenant && tenant->starting) {
        reply(job, json_pack("{ss}", "role", "starting"), tenant->problem);
    } else if (tenant) {
        struct order *order = order_create(ORDER_INSPECT, tenant->worker);
        buffer_append(&order->data, &(struct daemon_status){.origin = tenant->origin},
                      sizeof(struct daemon_status));
        job_order(job, order, on_status);
    } else if (reserve && reserve->exists) {
        job_order(job, order_about(ORDER_STANDING, reserve->worker, &job->key), on_standing);
    } else if (reserve && reserve->is_loading && reserve->must_recall && !reserve->problem.code) {
        reply(job, json_pack("{ss sb}", "role", "standby", "recalling", true), NULL);
    } else {
        reply(job, json_pack("{ss}", "role", "none"), reserve ? reserve->problem.text : NULL);
    }
}

static bool has_started_or_failed(struct job *job)
{
    const struct daemon_record *record =
        directory_daemon(&job->control->directory, job->key.origin);
    const struct tenant *tenant = map_get(&job->control->tenants, job->key.origin);

    return !record || !tenant || !tenant->starting || tenant->problem;
}

static void await_start(struct job *job)
{
    job_await(job, has_started_or_failed, AWAIT_TIMEOUT, api_node_standing);
}

/* The same, once the daemon that the store has put here has started, or has failed to. */
void api_node_await(struct job *job)
{
    field_id(job->arguments, "origin", &job->key.origin);
    job_sync(job, await_start);
}

/* The target's control core: it accepts or rejects a move, and records the activation. */
#include "common/heap.h"
#include "common/log.h"
#include "control/blobs/luggage.h"
#include "control/meshos/meshos.h"
#include "control/migration/migration.h"
#include "control/migration/policies.h"
#include "dataplane/transport/json_fields.h"

struct incoming {
    struct outcome outcome; /* has the control core and the key */
    uint64_t life;
    uint64_t memory_bytes; /* that it is expected to take */
    unsigned worker;
    struct identity identity;
};

static void destroy(struct incoming *incoming)
{
    outcome_stop(&incoming->outcome);
    identity_wipe(&incoming->identity);
    free(incoming);
}

void incomings_free(struct control *control)
{
    MAP_FOREACH(struct incoming, incoming, &control->incomings)
        destroy(incoming);
    map_free(&control->incomings);
}

static struct incoming *find(const struct control *control, const struct move_key *key)
{
    struct incoming *incoming = map_get(&control->incomings, key->origin);

    return incoming && move_key_equal(&incoming->outcome.key, key) ? incoming : NULL;
}

static void forget(struct control *control, const struct move_key *key)
{
    if (find(control, key))
        destroy(map_remove(&control->incomings, key->origin));
}

static void on_expected(struct order *order)
{
    struct job *job = order->argument;

    if (!order->error.code) {
        job->control->counters.migrations_accepted++;
        job_reply(job, json_object());
        return;
    }
    job->control->counters.migrations_rejected++;
    forget(job->control, &order->key);
    job_refuse(job, &order->error);
}

/* The record of the move that is named, if the caller is its source and this node its target. */
static const struct daemon_record *find_intent(const struct job *job)
{
    uint64_t origin;
    uint64_t move;

    if (!field_id(job->arguments, "origin", &origin) || !field_id(job->arguments, "move", &move))
        return NULL;
    const struct daemon_record *record = directory_daemon(&job->control->directory, origin);
    if (!record || !move || record->move.id != move ||
        record->seat.node_id != job->caller.peer.node_id)
        return NULL;
    struct seat here = control_seat(job->control, record->move.target.worker);
    return seat_equal(&record->move.target, &here) ? record : NULL;
}

static int check_memory(const struct job *job, struct incoming *incoming, struct error *error)
{
    const struct control *control = job->control;
    uint64_t limit = control->config->daemons->max_snapshot_bytes;
    uint64_t needed = control->config->migration->reserve_bytes;
    uint64_t snapshot_bytes;

    if (!field_number(job->arguments, "snapshot_bytes", limit, &snapshot_bytes))
        return FAIL(error, -ENOSPC,
                    "memory: the snapshot has %" PRIu64
                    " bytes, over its max_snapshot_bytes of %" PRIu64,
                    snapshot_bytes, limit);
    field_number(job->arguments, "memory_bytes", INT64_MAX, &incoming->memory_bytes);
    needed += incoming->memory_bytes;
    MAP_FOREACH(struct incoming, other, &control->incomings)
        needed += other->memory_bytes;
    uint64_t available = control->driver.free_memory
                             ? control->driver.free_memory(control->driver.driver)
                             : UINT64_MAX;
    if (needed > available)
        return FAIL(
            error, -ENOSPC,
            "memory: it has %" PRIu64
            " bytes free, and with its reserve_bytes and the other moves would need %" PRIu64,
            available, needed);
    return 0;
}

/* Several busy nodes may pick the same idle one before its load shows that any has. */
static int check_load(struct control *control, const struct daemon_record *record,
                      struct error *error)
{
    const struct node_record *here = directory_node(&control->directory, control->node_id);

    if (strcmp(record->move.reason, "load_balancing") != 0)
        return 0;
    if (control->incomings.count || !balancer_knows_load(control) ||
        (here && node_load(here, WORKERS_MAX) > LOAD_HIGH))
        return FAIL(error, -EBUSY, "load: it is busy, or has just taken another daemon");
    return 0;
}

static int admit(struct job *job, const struct daemon_record *record, struct incoming *incoming,
                 struct order *order, struct error *error)
{
    struct control *control = job->control;
    uint8_t sealed[SEALED_SEED_SIZE];

    if (!field_bytes(job->arguments, "sealed_key", sealed, SEALED_SEED_SIZE) ||
        !identity_unseal(&incoming->identity, &control->config->credentials->identity, sealed) ||
        memcmp(incoming->identity.public_key, record->public_key, PUBLIC_KEY_SIZE) != 0)
        return FAIL(error, -EACCES, "the source did not send the daemon's key");
    if (meshos_is_away(control, control->node_id))
        return FAIL(error, -EBUSY, "it is in maintenance");
    if (map_get(&control->incomings, record->origin))
        return FAIL(error, -EBUSY, "it has accepted this move already");
    if (control->incomings.count >= control->config->migration->max_incoming)
        return FAIL(error, -EBUSY,
                    "queue depth: %u moves are coming to it already, which is its max_incoming",
                    control->incomings.count);
    if (check_memory(job, incoming, error) < 0 || check_load(control, record, error) < 0)
        return error->code;
    order->daemon.source_node = record->seat.node_id;
    order->daemon.source_worker = record->seat.worker;
    return tenant_prepare_order_for(control, record, order, error);
}

static void decide(struct job *job)
{
    struct control *control = job->control;
    const struct daemon_record *record = find_intent(job);
    struct error error;

    if (!record) {
        control->counters.drop_foreign_migration++;
        job_fail(job, -EACCES, "the store intends no such move");
        return;
    }
    if (luggage_awaits(job, record->kind, record->blobs, decide))
        return;
    struct incoming *incoming = NEW(struct incoming);
    incoming->outcome.control = control;
    incoming->outcome.key = (struct move_key){record->origin, record->epoch, record->move.id};
    incoming->life = record->life;
    incoming->worker = record->move.target.worker;
    struct order *order = order_about(ORDER_MOVE_EXPECT, incoming->worker, &incoming->outcome.key);
    if (admit(job, record, incoming, order, &error) < 0) {
        control->counters.migrations_rejected++;
        destroy(incoming);
        order_destroy(order);
        job_refuse(job, &error);
        return;
    }
    map_put(&control->incomings, record->origin, incoming);
    luggage_pack(&job->luggage, order);
    order->done = on_expected;
    order->argument = job;
    control_order(control, order);
}

void incoming_accept(struct job *job)
{
    job_sync(job, decide);
}

void incoming_on_report(struct control *control, const struct order *report)
{
    struct incoming *incoming = find(control, &report->key);

    if (incoming && report->progress.phase == MOVE_COMPLETE)
        outcome_write(&incoming->outcome, true);
    else
        forget(control, &report->key);
}

void incoming_reconcile(struct control *control, uint64_t origin,
                        const struct daemon_record *record)
{
    struct incoming *incoming = map_get(&control->incomings, origin);

    if (!incoming || record_intends(record, &incoming->outcome.key))
        return;
    struct move_key key = incoming->outcome.key;
    struct seat here = control_seat(control, incoming->worker);
    if (record && record->epoch == key.epoch + 1 && record->life == incoming->life &&
        seat_equal(&record->seat, &here)) {
        log_info("'%s' has moved here, to worker %u", record->name, incoming->worker);
        tenant_cool_down(tenant_adopt(control, &incoming->identity, record->epoch, record->life,
                                      incoming->worker));
        balancer_on_moved(control);
    } else {
        control_order(control, order_about(ORDER_MOVE_CANCEL, incoming->worker, &key));
        control_order(control, order_about(ORDER_REMOVE, incoming->worker,
                                           &(struct move_key){origin, key.epoch + 1, 0}));
    }
    forget(control, &key);
}

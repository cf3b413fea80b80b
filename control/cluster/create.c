/*
 * Making a new daemon, on the node that is to own it. The instance comes first, since its kind may
 * refuse its settings, and it does nothing until its record is in the store.
 */
#include "common/heap.h"
#include "common/log.h"
#include "control/api/api.h"
#include "control/blobs/luggage.h"
#include "control/cluster/tenants.h"
#include "dataplane/transport/json_fields.h"

static void fail(struct job *job, const struct error *error)
{
    struct tenant *tenant = map_get(&job->control->tenants, job->key.origin);

    if (tenant && tenant->spawning)
        tenant_evict(job->control, tenant);
    if (error->code == -ECANCELED)
        job_fail(job, -EEXIST, DAEMON_EXISTS_FORMAT, job_text(job, "name"));
    else
        job_refuse(job, error);
}

static void describe(struct job *job)
{
    const struct daemon_record *record =
        directory_daemon(&job->control->directory, job->key.origin);

    if (!record) {
        job_fail(job, -ENOENT, "'%s' was stopped as soon as it was spawned", job_text(job, "name"));
        return;
    }
    log_info("spawned '%s' on worker %u", record->name, record->seat.worker);
    json_t *description = api_describe_daemon(job->control, record);
    json_object_set_new(description, "seq", json_integer(0));
    job_reply(job, description);
}

static bool is_ready(struct job *job)
{
    const struct daemon_record *record =
        directory_daemon(&job->control->directory, job->key.origin);

    return !record || !record->is_protected || record->is_armed;
}

static void on_committed(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    if (error && !directory_daemon(&job->control->directory, job->key.origin))
        fail(job, error);
    else
        job_await(job, is_ready, CALL_TIMEOUT, describe);
}

static size_t ring_bytes_of(const struct control *control, const struct spawn_request *request)
{
    return request->ring_bytes ?: control->config->daemons->output_ring_bytes;
}

static uint64_t memory_bytes_of(const struct control *control, const struct spawn_request *request)
{
    return request->memory_bytes ?: control->config->daemons->memory_bytes;
}

json_t *daemon_document_create(const struct control *control, const struct spawn_request *request,
                               const struct identity *identity, json_t *sealed_key,
                               const struct seat *seat, json_t *reason)
{
    json_t *document = json_pack("{si ss sO sI sI}", "version", RECORD_VERSION, "kind",
                                 request->placement.kind, "settings", request->settings,
                                 "ring_bytes", (json_int_t)ring_bytes_of(control, request),
                                 "memory_bytes", (json_int_t)memory_bytes_of(control, request));
    json_object_update_new(document, wishes_to_json(request));
    json_object_update_new(
        document,
        json_pack("{so so si si si so so? s[]}", "public_key",
                  bytes_to_json(identity->public_key, PUBLIC_KEY_SIZE), "sealed_key",
                  sealed_key ?: record_seal(identity, &control->config->credentials->vault),
                  "epoch", 1, "life", 1, "restarts", 0, "seat", seat_to_json(seat), "placement",
                  reason, "edges"));
    const struct mesh_kind *kind = kinds_find(control->config->kinds, request->placement.kind);
    /* Of a kind that only other nodes have, it cannot be known here that it need not be told. */
    if (!kind || kind->on_control)
        json_object_set_new(document, "graceful", json_true());
    if (kind && kind->flags & MESH_KIND_READS_BLOBS)
        json_object_set_new(document, "reads_blobs", json_true());
    if (spawn_request_is_protected(request))
        json_object_update_new(document,
                               json_pack("{ss si s[]}", "ack", ack_level_name(request->ack),
                                         "standbys", request->standbys, "members"));
    return document;
}

static void on_instance(struct order *order)
{
    struct job *job = order->argument;
    struct record_key key = record_key(DAEMON_PREFIX, job_text(job, "name"));

    if (order->error.code) {
        fail(job, &order->error);
        return;
    }
    json_t *transaction = transaction_create();
    transaction_expect(transaction, key.text, 0);
    transaction_expect(transaction, record_key(GROUP_PREFIX, job_text(job, "name")).text, 0);
    transaction_put(transaction, key.text, json_incref(job->result), 0);
    store_request(job->control->store, STORE_COMMIT, transaction, CALL_TIMEOUT, on_committed, job);
}

struct keys {
    struct identity identity;
    json_t *sealed;
};

static void release_keys(struct job *job)
{
    struct keys *keys = job->state;

    identity_wipe(&keys->identity);
    json_decref(keys->sealed);
    free(keys);
}

/* On the pool, since it is a third of a spawn's work. */
static void make_keys(struct job *job)
{
    struct keys *keys = job->state;

    identity_generate(&keys->identity);
    keys->sealed = record_seal(&keys->identity, &job->control->config->credentials->vault);
}

static void make_instance(struct job *job)
{
    struct control *control = job->control;
    const struct keys *keys = job->state;
    const struct identity *identity = &keys->identity;
    struct spawn_request request;
    struct error error;

    INVARIANT(spawn_request_read(job->arguments, &request, &error) == 0);
    job->key = (struct move_key){identity_origin(identity->public_key), 1, 0};
    struct order *order = order_about(ORDER_SPAWN, (unsigned)request.placement.worker, &job->key);
    order->daemon.spec.ack = request.ack;
    order->daemon.spec.is_protected = spawn_request_is_protected(&request);
    if (tenant_prepare_order(control, request.name, request.placement.kind, request.settings, order,
                             &error) < 0) {
        order_destroy(order);
        job_refuse(job, &error);
    } else {
        memcpy(order->daemon.spec.public_key, identity->public_key, PUBLIC_KEY_SIZE);
        order->daemon.spec.ring_bytes = ring_bytes_of(control, &request);
        order->daemon.spec.memory_bytes = memory_bytes_of(control, &request);
        order->daemon.spec.life = 1;
        order->daemon.seed = random_id();
        struct seat seat = control_seat(control, order->worker);
        job->result =
            daemon_document_create(control, &request, identity, json_incref(keys->sealed), &seat,
                                   json_incref(json_object_get(job->arguments, "placement")));
        luggage_pack(&job->luggage, order);
        order->done = on_instance;
        order->argument = job;
        tenant_adopt(control, identity, 1, 1, order->worker)->spawning = true;
        control_order(control, order);
    }
}

void tenants_create(struct job *job)
{
    struct spawn_request request;

    if (spawn_request_read(job->arguments, &request, &job->error) < 0) {
        job_refuse(job, &job->error);
    } else if (!luggage_awaits(job, request.placement.kind, request.blobs, tenants_create)) {
        job->state = NEW(struct keys);
        job->release = release_keys;
        job_offload(job, make_keys, make_instance);
    }
}

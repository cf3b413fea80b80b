/*
 * Carries out what a lifecycle daemon's thread asks for. The thread waits meanwhile, so its runner
 * outlives each request. Whatever may pass is answered with -EBUSY, and the thread tries again.
 */
#include "control/aggregators/aggregators.h"
#include "control/cluster/peers.h"
#include "control/cluster/seating.h"
#include "control/lifecycle/lifecycle.h"
#include "dataplane/transport/batch.h"
#include "dataplane/transport/json_fields.h"

#define LIVES_MAX 1024

/* The request's error is the answer. */
static void answer(struct runner *runner)
{
    runner->request = NULL;
    runner->control->driver.threads.answer(runner->thread);
}

static void refuse(struct runner *runner, int code, const char *reason)
{
    error_format(&runner->request->error, code, "%s", reason);
    answer(runner);
}

static void on_emitted(struct order *order)
{
    struct runner *runner = order->argument;

    if (order->error.code) {
        refuse(runner, -EBUSY, order->error.text);
        return;
    }
    if (runner->aggregates) {
        if (!runner->summary)
            control_review_soon(runner->control);
        json_decref(runner->summary);
        runner->summary = json_loadb((const char *)order->data.data, order->data.length, 0, NULL);
    }
    answer(runner);
}

static void publish(struct runner *runner, const struct tenant *tenant)
{
    struct order *order = order_about(ORDER_EMIT, tenant->worker, &runner->key);

    buffer_append(&order->data, runner->request->data.data, runner->request->data.length);
    order->done = on_emitted;
    order->argument = runner;
    control_order(runner->control, order);
}

/* Says whether the daemon is another life, or another daemon, than the last event went to. */
static bool has_restarted(struct runner *runner, const struct daemon_record *record)
{
    json_t *life = json_pack("[oI]", id_to_json(record->origin), (json_int_t)record->life);
    const json_t *known = json_object_get(runner->lives, record->name);
    bool differs = known && !json_equal(known, life);

    if (!known && json_object_size(runner->lives) == LIVES_MAX)
        json_object_del(runner->lives, json_object_iter_key(json_object_iter(runner->lives)));
    json_object_set_new(runner->lives, record->name, life);
    return differs;
}

static void on_delivered(void *argument, json_t *result, const struct error *error)
{
    if (error)
        refuse(argument, error->code == -ENOSYS ? -ENOSYS : -EBUSY, error->text);
    else
        answer(argument);
}

static void deliver(struct runner *runner, const struct daemon_record *record)
{
    struct control *control = runner->control;
    struct request *request = runner->request;

    if (!request->is_repeat && has_restarted(runner, record))
        refuse(runner, -EOWNERDEAD, "it has lost its state");
    else if (seating_is_lost(control, record))
        refuse(runner, -EBUSY, "it awaits a node");
    else
        peers_call(control, directory_owner(&control->directory, record), "node.deliver",
                   json_pack("{so sI so sI so}", "origin", id_to_json(record->origin), "epoch",
                             (json_int_t)record->epoch, "producer", id_to_json(runner->producer),
                             "seq", (json_int_t)request->sequence, CALL_PAYLOAD,
                             payload_to_json(request->data.data, request->data.length)),
                   CALL_TIMEOUT, on_delivered, runner);
}

static void look_again(struct job *job)
{
    struct runner *runner = job->state;
    struct directory *directory = &job->control->directory;
    const struct daemon_record *record = directory_daemon_named(directory, runner->request->to);

    if (record)
        deliver(runner, record);
    else if (directory_group(directory, runner->request->to))
        refuse(runner, -EINVAL, "it is a group: name a member");
    else if (job->stale)
        refuse(runner, -EBUSY, "the store is unreachable");
    else
        refuse(runner, -ENOENT, "there is no such daemon");
    job_drop(job);
}

static void send_event(struct runner *runner)
{
    const struct daemon_record *record =
        directory_daemon_named(&runner->control->directory, runner->request->to);

    if (record) {
        deliver(runner, record);
        return;
    }
    struct job *job = job_create_own(runner->control, NULL, NULL, NULL);
    job->state = runner;
    job_try_sync(job, look_again);
}

void runner_on_request(struct runner *runner, struct request *request)
{
    struct control *control = runner->control;
    const struct tenant *tenant = tenant_at(control, &runner->key);
    const struct daemon_record *record = directory_daemon(&control->directory, runner->key.origin);

    runner->request = request;
    if (request->type == REQUEST_FAILURE) {
        runner_fail(runner, &request->error);
        answer(runner);
    } else if (runner->state == RUNNER_ABANDONED) {
        refuse(runner, -ESHUTDOWN, "it has missed the deadline of its stop");
    } else if (request->type == REQUEST_SEND) {
        send_event(runner);
    } else if (!tenant || !record) {
        refuse(runner, -ESHUTDOWN, "this node no longer has the daemon");
    } else if (request->type == REQUEST_PUBLISH) {
        publish(runner, tenant);
    } else {
        request->survey = survey_take(control, record, &request->error);
        answer(runner);
    }
}

static void on_taken(struct job *job, struct order *order)
{
    job_reply(job, json_object());
}

/* {"origin", "epoch", "producer", "seq", "payload"}: answers when the event is acknowledged. */
void api_node_deliver(struct job *job)
{
    const json_t *payload = json_object_get(job->arguments, CALL_PAYLOAD);
    size_t length = json_string_length(payload);
    uint64_t producer;
    uint64_t sequence;

    if (!field_id(job->arguments, "origin", &job->key.origin) ||
        !field_number(job->arguments, "epoch", INT64_MAX, &job->key.epoch) ||
        !field_id(job->arguments, "producer", &producer) ||
        !field_number(job->arguments, "seq", INT64_MAX, &sequence) || !producer || !sequence ||
        length > MESH_EVENT_MAX) {
        job_fail(job, -EINVAL, "the request is malformed");
        return;
    }
    const struct tenant *tenant = tenant_at(job->control, &job->key);
    if (!tenant || tenant->starting) {
        job_fail(job, -EBUSY, "it is moving or starting");
        return;
    }
    struct order *order = order_about(ORDER_DELIVER, tenant->worker, &job->key);
    struct writer record = buffer_extend(&order->data, RECORD_HEADER_SIZE + length);
    write_u32(&record, (uint32_t)length);
    write_bytes(&record, json_string_value(payload) ?: "", length);
    order->event.producer = producer;
    order->event.sequence = sequence;
    job_order(job, order, on_taken);
}

/* spawn and stop. */
#include "common/text.h"
#include "control/api/api.h"
#include "control/cluster/peers.h"
#include "control/placement/placement.h"

static int check_settings(json_t *settings, struct error *error)
{
    size_t size = 0;
    const char *key;
    json_t *value;

    if (!json_is_object(settings))
        return FAIL(error, -EINVAL, "the settings must be an object");
    json_object_foreach(settings, key, value) {
        if (text_check_name("setting", key, error) < 0)
            return error->code;
        if (!json_is_string(value))
            return FAIL(error, -EINVAL, "the setting '%s' must be text", key);
        size += strlen(key) + json_string_length(value) + 2;
    }
    if (size > SETTINGS_SIZE_MAX)
        return FAIL(error, -EMSGSIZE, "the settings have %zu bytes, over the limit of %zu", size,
                    SETTINGS_SIZE_MAX);
    return 0;
}

static void set_default(json_t *object, const char *key, json_t *value)
{
    if (json_object_get(object, key))
        json_decref(value);
    else
        json_object_set_new(object, key, value);
}

int spawn_request_read(json_t *arguments, struct spawn_request *request, struct error *error)
{
    const char *ack = "processed";
    json_int_t ring_bytes = 0;
    json_int_t worker = WORKER_ANY;
    json_error_t problem;

    set_default(arguments, "require", json_string(""));
    set_default(arguments, "settings", json_object());
    if (json_unpack_ex(arguments, &problem, 0, "{ss ss ss so s?I s?I s?s}", "name", &request->name,
                       "kind", &request->kind, "require", &request->require, "settings",
                       &request->settings, "worker", &worker, "ring_bytes", &ring_bytes, "ack",
                       &ack) < 0)
        return FAIL(error, -EINVAL, "the request is malformed: %s", problem.text);
    if (strcmp(ack, "processed") != 0)
        return FAIL(error, -ENOSYS, "this node acknowledges only at the level 'processed'");
    if (worker < WORKER_ANY || worker >= WORKERS_MAX)
        return FAIL(error, -EINVAL, "a worker is a number from 0 to %d", WORKERS_MAX - 1);
    if (ring_bytes &&
        ((size_t)ring_bytes < OUTPUT_RING_MIN || (size_t)ring_bytes > OUTPUT_RING_MAX))
        return FAIL(error, -EINVAL, "an output ring has from %zu to %zu bytes", OUTPUT_RING_MIN,
                    OUTPUT_RING_MAX);
    request->worker = (int)worker;
    request->ring_bytes = (size_t)ring_bytes;
    if (text_check_name("daemon", request->name, error) < 0 ||
        text_check_name("kind", request->kind, error) < 0 ||
        requirement_check(request->require, error) < 0)
        return error->code;
    return check_settings(request->settings, error);
}

static void place(struct job *job)
{
    struct directory *directory = &job->control->directory;
    struct spawn_request request;
    struct error error;
    struct seat seat;

    if (spawn_request_read(job->arguments, &request, &error) < 0) {
        job_refuse(job, &error);
        return;
    }
    struct placement_request placement = {request.kind, request.require, NULL, request.worker,
                                          NULL};
    if (json_object_get(job->arguments, "node") && !(placement.node = job_node(job, "node")))
        return;
    if (directory_daemon_named(directory, request.name)) {
        job_fail(job, -EEXIST, DAEMON_EXISTS_FORMAT, request.name);
    } else if (placement_choose(job->control, &placement, &seat, &error) < 0) {
        job_fail(job, error.code, "cannot spawn '%s': %s", request.name, error.text);
    } else {
        json_object_set_new(job->arguments, "worker", json_integer(seat.worker));
        job_relay(job, directory_seat_node(directory, &seat), "node.create",
                  json_incref(job->arguments));
    }
}

void api_spawn(struct job *job)
{
    job_sync(job, place);
}

static void on_applied(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    /* The change stands even if the node is away: it acts on the store when it is back. */
    job_reply(job, json_incref(job->result));
}

void api_reply_once_applied(struct job *job, uint64_t node_id)
{
    const struct node_record *node = directory_node(&job->control->directory, node_id);

    if (node)
        peers_call(job->control, node, "node.inspect", json_object(), CALL_TIMEOUT, on_applied,
                   job);
    else
        on_applied(job, NULL, NULL);
}

static void on_deleted(struct job *job)
{
    job->result = json_pack("{ss}", "name", job_text(job, "name"));
    api_reply_once_applied(job, job->node_id);
}

static void delete_record(struct job *job)
{
    const struct daemon_record *record = job_daemon(job, "name");

    if (!record)
        return;
    struct record_key key = record_key(DAEMON_PREFIX, record->name);
    json_t *transaction = transaction_create();
    transaction_expect(transaction, key.text, record->revision);
    transaction_delete(transaction, key.text);
    job->node_id = record->seat.node_id;
    job_commit(job, transaction, delete_record, on_deleted);
}

void api_stop(struct job *job)
{
    job_sync(job, delete_record);
}

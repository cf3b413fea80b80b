/* Reads and checks the arguments that describe a daemon. */
#include "common/digest.h"
#include "common/text.h"
#include "control/api/api.h"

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

static int check_blobs(const json_t *blobs, struct error *error)
{
    struct digest digest;
    const json_t *blob;
    size_t i;

    if (blobs && (!json_is_array(blobs) || json_array_size(blobs) > DAEMON_BLOBS_MAX))
        return FAIL(error, -EINVAL, "a daemon has a list of at most %d blobs", DAEMON_BLOBS_MAX);
    json_array_foreach(blobs, i, blob)
        if (!digest_parse(json_string_value(blob), &digest) ||
            strcmp(digest.hex, json_string_value(blob)) != 0)
            return FAIL(error, -EINVAL, "a blob's digest is %d lower-case hexadecimal digits",
                        2 * DIGEST_SIZE);
    return 0;
}

int wishes_read(json_t *arguments, struct spawn_request *request, struct error *error)
{
    struct placement_request *placement = &request->placement;
    json_int_t checkpoint_ms = (json_int_t)request->checkpoint_ms;
    json_int_t copies = request->copies;
    int pinned = request->pinned;
    json_error_t problem;

    if (json_unpack_ex(arguments, &problem, 0, "{s?s s?s s?s s?s s?I s?o s?b s?I}", "require",
                       &placement->require, "prefer", &placement->prefer, "group",
                       &placement->group, "filter", &placement->filter, "checkpoint_ms",
                       &checkpoint_ms, "blobs", &request->blobs, "pinned", &pinned, "copies",
                       &copies) < 0)
        return FAIL(error, -EINVAL, "the request is malformed: %s", problem.text);
    request->checkpoint_ms = (uint64_t)checkpoint_ms;
    request->pinned = pinned;
    request->copies = (unsigned)copies;
    if (copies < 0 || copies > COPIES_MAX)
        return FAIL(error, -EINVAL, "a daemon's history has from 1 to %d copies", COPIES_MAX);
    if (!placement->group || !placement->group[0])
        placement->group = placement->kind;
    if (checkpoint_ms &&
        (checkpoint_ms < CHECKPOINT_MS_MIN || request->checkpoint_ms > CHECKPOINT_MS_MAX))
        return FAIL(error, -EINVAL, "checkpoints are from %d ms to 30 days apart",
                    CHECKPOINT_MS_MIN);
    if (text_check_name("spread group", placement->group, error) < 0 ||
        (placement->filter[0] && text_check_name("filter", placement->filter, error) < 0) ||
        predicate_check(placement->require, error) < 0 ||
        predicate_check(placement->prefer, error) < 0)
        return error->code;
    return check_blobs(request->blobs, error);
}

json_t *wishes_to_json(const struct spawn_request *request)
{
    const struct placement_request *placement = &request->placement;

    return json_pack("{ss ss ss ss sI so sb si}", "require", placement->require, "prefer",
                     placement->prefer, "group", placement->group, "filter", placement->filter,
                     "checkpoint_ms", (json_int_t)request->checkpoint_ms, "blobs",
                     request->blobs ? json_incref(request->blobs) : json_array(), "pinned",
                     request->pinned, "copies", request->copies);
}

static int read_protection(json_t *arguments, struct spawn_request *request, struct error *error)
{
    const char *ack = NULL;
    json_int_t standbys = 0;
    json_error_t problem;

    if (json_unpack_ex(arguments, &problem, 0, "{s?s s?I}", "ack", &ack, "standbys", &standbys) < 0)
        return FAIL(error, -EINVAL, "the request is malformed: %s", problem.text);
    int level = ack ? ack_level_from_name(ack) : standbys ? ACK_REPLICATED : ACK_PROCESSED;
    if (level < 0)
        return FAIL(error, -ENOSYS,
                    "an event is acknowledged when 'processed', 'replicated' or 'durable'");
    if (standbys < 0 || standbys > STANDBYS_MAX)
        return FAIL(error, -EINVAL, "a daemon has at most %d standbys", STANDBYS_MAX);
    if (level == ACK_REPLICATED && !standbys)
        return FAIL(error, -EINVAL, "the level 'replicated' needs a standby: add --standbys 1");
    if (standbys && json_object_get(arguments, "replicas"))
        return FAIL(error, -EINVAL, "a group has either replicas or standbys");
    if (!json_object_get(arguments, "replicas") &&
        (json_object_get(arguments, "routing") || json_object_get(arguments, "weights")))
        return FAIL(error, -EINVAL,
                    "only a group of replicas has a routing and weights: add --replicas");
    request->ack = (enum ack_level)level;
    request->standbys = (unsigned)standbys;
    return 0;
}

int spawn_request_read(json_t *arguments, struct spawn_request *request, struct error *error)
{
    json_int_t ring_bytes = 0;
    json_int_t memory_bytes = 0;
    json_int_t worker = WORKER_ANY;
    json_error_t problem;

    *request = (struct spawn_request){.placement = {.require = "", .prefer = "", .filter = ""}};
    if (!json_object_get(arguments, "settings"))
        json_object_set_new(arguments, "settings", json_object());
    if (json_unpack_ex(arguments, &problem, 0, "{ss ss so s?I s?I s?I}", "name", &request->name,
                       "kind", &request->placement.kind, "settings", &request->settings, "worker",
                       &worker, "ring_bytes", &ring_bytes, "memory_bytes", &memory_bytes) < 0)
        return FAIL(error, -EINVAL, "the request is malformed: %s", problem.text);
    if (worker < WORKER_ANY || worker >= WORKERS_MAX)
        return FAIL(error, -EINVAL, "a worker is a number from 0 to %d", WORKERS_MAX - 1);
    if (ring_bytes &&
        ((size_t)ring_bytes < OUTPUT_RING_MIN || (size_t)ring_bytes > OUTPUT_RING_MAX))
        return FAIL(error, -EINVAL, "an output ring has from %zu to %zu bytes", OUTPUT_RING_MIN,
                    OUTPUT_RING_MAX);
    if (memory_bytes && ((size_t)memory_bytes < MEMORY_MIN || (size_t)memory_bytes > MEMORY_MAX))
        return FAIL(error, -EINVAL, "a memory limit is from %zu to %zu bytes", MEMORY_MIN,
                    MEMORY_MAX);
    request->memory_bytes = (uint64_t)memory_bytes;
    request->placement.worker = (int)worker;
    request->ring_bytes = (size_t)ring_bytes;
    if (text_check_name("daemon", request->name, error) < 0 ||
        text_check_name("kind", request->placement.kind, error) < 0 ||
        wishes_read(arguments, request, error) < 0 ||
        read_protection(arguments, request, error) < 0)
        return error->code;
    return check_settings(request->settings, error);
}

bool spawn_request_of(struct job *job, struct spawn_request *request)
{
    struct error error;

    if (spawn_request_read(job->arguments, request, &error) < 0) {
        job_refuse(job, &error);
        return false;
    }
    if (!json_object_get(job->arguments, "node"))
        return true;
    const struct node_record *node = job_node(job, "node");
    request->placement.node_id = node ? node->node_id : 0;
    return node != NULL;
}

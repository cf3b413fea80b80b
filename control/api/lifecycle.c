/* spawn, update and stop. */
#include "common/digest.h"
#include "control/api/api.h"
#include "control/cluster/peers.h"
#include "control/cluster/seating.h"
#include "control/groups/groups.h"
#include "control/meshos/meshos.h"
#include "dataplane/transport/json_fields.h"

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

/* Reads the fields that can be changed later. Those that are absent keep their values. */
static int read_wishes(json_t *arguments, struct spawn_request *request, struct error *error)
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
        read_wishes(arguments, request, error) < 0 ||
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

static void place(struct job *job)
{
    struct directory *directory = &job->control->directory;
    bool dry_run = job_flag(job, "dry_run");
    struct spawn_request request;
    struct error error;
    struct seat seat = {0};

    if (!spawn_request_of(job, &request))
        return;
    if ((!dry_run && directory_check_name_free(directory, request.name, &error) < 0) ||
        (spawn_request_is_protected(&request) &&
         coordinator_check_nodes(job->control, &error) < 0)) {
        job_refuse(job, &error);
        return;
    }
    json_t *reason = coordinator_place(job->control, request.placement,
                                       request.standbys ? &seat.node_id : NULL, 0, &seat, &error);
    if (!reason) {
        job_fail(job, error.code, "cannot spawn '%s': %s", request.name, error.text);
        return;
    }
    const struct node_record *node = directory_seat_node(directory, &seat);
    if (dry_run) {
        json_object_update_new(reason,
                               json_pack("{ss si}", "node", node->name, "worker", seat.worker));
        job_reply(job, reason);
        return;
    }
    if (json_object_get(job->arguments, "replicas")) {
        json_decref(reason);
        group_spawn(job);
        return;
    }
    json_object_update_new(job->arguments,
                           json_pack("{si so}", "worker", seat.worker, "placement", reason));
    if (node->node_id == job->control->node_id)
        tenants_create(job);
    else
        job_relay(job, node, "node.create", json_incref(job->arguments));
}

static void place_if_current(struct job *job)
{
    if (job->stale)
        job_sync(job, place);
    else
        place(job);
}

/* A burst of spawns shares its barriers. */
void api_spawn(struct job *job)
{
    job_try_sync(job, place_if_current);
}

static void on_applied(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    /* The change stands even if the node is away: it acts on the store when it is back. */
    job_reply_with_result(job);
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

static bool has_stopped(struct job *job)
{
    return !directory_daemon(&job->control->directory, job->key.origin);
}

static void on_grace_over(struct job *job)
{
    if (has_stopped(job))
        on_deleted(job);
    else
        job_fail(job, -ETIMEDOUT,
                 "'%s' is being stopped, but its node has not done so yet: `--grace 0` does not "
                 "wait for it",
                 job_text(job, "name"));
}

static void await_stop(struct job *job)
{
    job_await(job, has_stopped, job->key.id * MILLISECOND + 2 * CALL_TIMEOUT, on_grace_over);
}

static void delete_record(struct job *job)
{
    struct directory *directory = &job->control->directory;
    char group[NAME_SIZE];
    unsigned index;

    if (directory_group(directory, job_text(job, "name") ?: "")) {
        group_stop(job);
        return;
    }
    const struct daemon_record *record = job_daemon(job, "name");
    if (!record)
        return;
    if (record->group_id && member_name_split(record->name, group, &index) &&
        directory_group(directory, group)) {
        job_fail(job, -EINVAL, "'%s' is a member of the group '%s': `meshctl scale` or stop that",
                 record->name, group);
        return;
    }
    uint64_t grace_ms = record->is_graceful ? job->control->config->meshos->stop_grace_ms : 0;
    if (json_object_get(job->arguments, "grace_ms") &&
        !field_number(job->arguments, "grace_ms", GRACE_MS_MAX, &grace_ms)) {
        job_fail(job, -EINVAL, "a grace is at most 30 days");
        return;
    }
    const struct node_record *owner = directory_owner(directory, record);
    bool waits = grace_ms && !seating_is_lost(job->control, record) &&
                 json_is_true(json_object_get(owner->announcement, "meshos"));
    json_t *transaction = transaction_create();
    if (waits)
        daemon_record_replace(transaction, record, daemon_record_stopping(record, grace_ms));
    else
        daemon_record_delete(transaction, record);
    job->node_id = record->seat.node_id;
    job->key = (struct move_key){.origin = record->origin, .id = grace_ms};
    job_commit(job, transaction, delete_record, waits ? await_stop : on_deleted);
}

void api_stop(struct job *job)
{
    job_sync(job, delete_record);
}

static void on_updated(struct job *job)
{
    job_reply(job, json_pack("{ss}", "name", job_text(job, "name")));
}

static int check_home(struct job *job, const struct daemon_record *record,
                      struct placement_request request, struct error *error)
{
    struct seat seat;

    if (job_flag(job, "force") || seating_is_lost(job->control, record) ||
        meshos_is_away(job->control, record->seat.node_id))
        return 0;
    request.node_id = record->seat.node_id;
    json_t *reason = seating_choose(job->control, &request, &seat, error);
    if (!reason)
        return FAIL(error, error->code, "'%s' would have to move: %s", record->name, error->text);
    json_decref(reason);
    return 0;
}

static void update_record(struct job *job)
{
    const struct daemon_record *record = job_daemon(job, "name");
    struct seating seating;
    struct error error;

    if (!record)
        return;
    seating_init(&seating, job->control, record);
    struct spawn_request request = {.placement = seating.request,
                                    .checkpoint_ms = record->checkpoint_ms,
                                    .blobs = record->blobs,
                                    .copies = record->copies,
                                    .pinned = record->pinned};
    if (read_wishes(job->arguments, &request, &error) < 0 ||
        check_home(job, record, request.placement, &error) < 0) {
        job_refuse(job, &error);
        return;
    }
    json_t *document = daemon_record_document(record);
    json_t *transaction = transaction_create();
    json_object_update_new(document, wishes_to_json(&request));
    daemon_record_replace(transaction, record, document);
    job_commit(job, transaction, update_record, on_updated);
}

void api_update(struct job *job)
{
    job_sync(job, update_record);
}

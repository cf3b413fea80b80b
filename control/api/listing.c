/* ls and show: answers from the directory, which work without the store too. */
#include "control/api/api.h"
#include "control/cluster/heartbeat.h"
#include "control/cluster/peers.h"
#include "control/cluster/seating.h"
#include "dataplane/transport/json_fields.h"

#define PAGE_DAEMONS 128 /* with the longest names and the most edges, this still fits a call */
#define INSPECT_TIMEOUT (2 * SECOND)

json_t *api_describe_daemon(struct control *control, const struct daemon_record *record)
{
    const struct directory *directory = &control->directory;
    const struct node_record *node = directory_node(directory, record->seat.node_id);
    const char *state = seating_is_lost(control, record) ? "pending"
                        : record->is_stopping            ? "stopping"
                        : record->move.id                ? "moving"
                                                         : "running";
    json_t *edges = json_array();
    json_t *feedback = NULL;

    for (unsigned i = 0; i < record->edge_count; i++) {
        const struct daemon_record *to = directory_daemon(directory, record->edges[i].origin);
        if (to)
            json_array_append_new(edges, json_string(to->name));
        /* By its place, since a page has no room for every name twice. */
        if (to && record->edges[i].is_feedback)
            json_array_append_new(feedback = feedback ?: json_array(),
                                  json_integer((json_int_t)json_array_size(edges) - 1));
    }
    json_t *document = daemon_record_document(record);
    json_t *description = json_pack(
        "{ss ss ss? si so sI sn ss so sO? sO? ss si so*}", "name", record->name, "kind",
        record->kind, "node", node ? node->name : NULL, "worker", record->seat.worker, "origin",
        id_to_json(record->origin), "epoch", (json_int_t)record->epoch, "seq", "state", state,
        "edges", edges, "restarts", json_object_get(document, "restarts"), "placement",
        json_object_get(document, "placement"), "ack", ack_level_name(record->ack), "standbys",
        record->standbys_wanted, "feedback", feedback);
    json_decref(document);
    return description;
}

/* `job->result` holds the daemons' descriptions by origin, until their owners have all answered. */
static void finish_if_answered(struct job *job)
{
    const char *origin;
    json_t *daemon;

    if (--job->pending > 0)
        return;
    json_object_foreach(job->result, origin, daemon) {
        const char *state = json_string_value(json_object_get(daemon, "state"));
        if (json_is_null(json_object_get(daemon, "seq")) && strcmp(state, "running") == 0)
            json_object_set_new(daemon, "state", json_string("unreachable"));
    }
    job->next(job);
}

static void on_inspected(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    const char *origin;
    json_t *stats;

    json_object_foreach(result, origin, stats) {
        json_t *daemon = json_object_get(job->result, origin);
        if (!daemon)
            continue;
        if (json_object_get(stats, "state")) {
            json_object_update(daemon, stats);
            continue;
        }
        json_object_set(daemon, "seq", json_object_get(stats, "outputs"));
        json_object_set(daemon, "stats", stats);
    }
    finish_if_answered(job);
}

/* Describes the daemons, and asks each owner once for the statistics of its share. */
static void inspect(struct job *job, struct daemon_record **records, size_t count, bool horizon,
                    job_step *next)
{
    struct control *control = job->control;
    struct map shares = {0};

    job->result = json_object();
    job->next = next;
    job->pending = 1;
    for (size_t i = 0; i < count; i++) {
        json_t *origin = id_to_json(records[i]->origin);
        uint64_t node_id = records[i]->seat.node_id;
        json_object_set_new(job->result, json_string_value(origin),
                            api_describe_daemon(control, records[i]));
        if (!map_get(&shares, node_id))
            map_put(&shares, node_id, json_array());
        json_array_append_new(map_get(&shares, node_id), origin);
    }
    for (uint32_t i = 0; i < shares.capacity; i++) {
        json_t *origins = shares.slots[i].value;
        const struct node_record *node = directory_node(&control->directory, shares.slots[i].key);
        if (origins && node && heartbeat_health(control, node->node_id) != HEALTH_UNREACHABLE) {
            job->pending++;
            peers_call(control, node, "node.inspect",
                       json_pack("{sO sb}", "origins", origins, "horizon", horizon),
                       INSPECT_TIMEOUT, on_inspected, job);
        }
        json_decref(origins);
    }
    map_free(&shares);
    finish_if_answered(job);
}

static void reply_with_page(struct job *job)
{
    json_t *daemons = json_array();
    const char *origin;
    json_t *daemon;

    json_object_foreach(job->result, origin, daemon) {
        json_object_del(daemon, "stats");
        json_array_append(daemons, daemon);
    }
    job_reply(job, json_pack("{so sb sb}", "daemons", daemons, "more",
                             json_array_size(daemons) == PAGE_DAEMONS, "stale", job->stale));
}

static void list_daemons(struct job *job)
{
    struct daemon_record *records[PAGE_DAEMONS];
    const char *after = job_text(job, "after");
    size_t count = 0;

    while (count < PAGE_DAEMONS &&
           (records[count] = directory_daemon_after(&job->control->directory, after ? after : "")))
        after = records[count++]->name;
    inspect(job, records, count, false, reply_with_page);
}

void api_ls(struct job *job)
{
    job_try_sync(job, list_daemons);
}

static void reply_with_daemon(struct job *job)
{
    json_t *daemon = json_object_iter_value(json_object_iter(job->result));
    const struct daemon_record *record =
        directory_daemon(&job->control->directory, job->key.origin);

    /* Settings may hold secrets. */
    if (record && job->caller.peer.role >= ROLE_OPERATOR)
        json_object_set_new(daemon, "spec", daemon_record_spec(record));
    job_reply(job, json_incref(daemon));
}

static void show_daemon(struct job *job)
{
    struct daemon_record *record = job_daemon(job, "name");

    if (!record)
        return;
    job->key.origin = record->origin;
    inspect(job, &record, 1, true, reply_with_daemon);
}

void api_show(struct job *job)
{
    job_try_sync(job, show_daemon);
}

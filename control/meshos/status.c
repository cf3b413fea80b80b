/* status: the behaviour snapshot, which is the state as JSON. Times are relative to it. */
#include "control/cluster/heartbeat.h"
#include "control/meshos/meshos.h"
#include "dataplane/transport/json_fields.h"

#define SNAPSHOT_VERSION 1
#define LISTED_MAX 500 /* of each list, so that the whole fits one answer */

static json_t *node_name(const struct state *state, uint64_t id)
{
    const struct node_state *node = state_node(state, id);

    return node ? json_string(node->name) : id_to_json(id);
}

static json_t *node_names(const struct state *state, const struct node_set *set)
{
    json_t *names = json_array();

    for (unsigned i = 0; i < set->count; i++)
        json_array_append_new(names, node_name(state, set->ids[i]));
    return names;
}

static json_t *ms_between(uint64_t from, uint64_t to)
{
    return json_integer((json_int_t)howmany(MAX(from, to) - from, MILLISECOND));
}

static json_t *subject_of(const struct state *state, const struct action *action)
{
    const struct daemon_state *daemon = map_get(&state->daemons, action->subject);
    const struct chain_state *chain = map_get(&state->chains, action->subject);
    const struct blob_state *blob = map_get(&state->blobs, action->subject);

    if (action->subject == SUBJECT_LOST_DAEMONS)
        return json_string("lost daemons");
    if (daemon || chain || blob)
        return json_string(daemon ? daemon->name : chain ? chain->name : blob->digest);
    return node_name(state, action->subject);
}

json_t *action_describe(const struct control *control, const struct action *action)
{
    static const char *const manners[] = {"stop", "restart", "drain", "policy"};
    const struct state *state = meshos_state(control);
    const char *detail =
        action->type == ACTION_STOP_DAEMON          ? manners[action->daemon.manner]
        : action->type == ACTION_COMMIT_MAINTENANCE ? maintenance_name(action->transition.target)
        : action->type == ACTION_REQUEST_EVICTION && action->successor ? "rebalance"
                                                                       : NULL;

    return json_pack("{sI ss so so* ss*}", "id", (json_int_t)action->id, "kind",
                     action_name(action->type), "subject", subject_of(state, action), "node",
                     action->node ? node_name(state, action->node) : NULL, "detail", detail);
}

void meshos_describe_node(const struct control *control, uint64_t node_id, json_t *description)
{
    const struct node_state *node = state_node(meshos_state(control), node_id);

    json_object_update_new(
        description,
        json_pack("{ss sb ss*}", "maintenance",
                  maintenance_name(node ? node->maintenance : MAINTENANCE_ACTIVE), "cordoned",
                  node && node->is_cordoned, "maintenance_reason", node ? node->reason : NULL));
}

/* A list that is cut short keeps those in trouble, and is in order of name within each half. */
struct row {
    bool is_troubled;
    const char *name;
    const void *item;
};

static int compare_rows(const void *first, const void *second)
{
    const struct row *a = first;
    const struct row *b = second;

    return b->is_troubled - a->is_troubled ?: strcmp(a->name, b->name);
}

/* Frees the rows. */
static json_t *list_of(const struct state *state, struct buffer *rows,
                       json_t *(*describe)(const struct state *, const void *))
{
    size_t count = rows->length / sizeof(struct row);
    json_t *list = json_array();

    if (count)
        qsort(rows->data, count, sizeof(struct row), compare_rows);
    for (size_t i = 0; i < MIN(count, LISTED_MAX); i++)
        json_array_append_new(list, describe(state, ((const struct row *)rows->data)[i].item));
    buffer_free(rows);
    return list;
}

static void add_row(struct buffer *rows, bool is_troubled, const char *name, const void *item)
{
    buffer_append(rows, &(struct row){is_troubled, name, item}, sizeof(struct row));
}

static json_t *describe_daemon(const struct state *state, const void *item)
{
    static const char *const lifecycles[] = {"starting", "running", "moving", "crashed"};
    static const char *const parts[] = {[PART_STANDBY] = "standby", [PART_TARGET] = "arriving"};
    static const struct backoff none;
    const struct daemon_state *daemon = item;
    const struct backoff *backoff = daemon->backoff ?: &none;

    return json_pack("{ss ss ss ss* sf ss so sI}", "name", daemon->name, "lifecycle",
                     daemon->facts.part != PART_OWNER ? parts[daemon->facts.part]
                     : daemon->facts.must_stop        ? "stopping"
                                                      : lifecycles[daemon->facts.lifecycle],
                     "health", daemon_health_name(daemon->vitals.health), "reason", daemon->reason,
                     "saturation", daemon->vitals.saturation, "restart_state",
                     backoff_state(backoff, state->now), "restart_in_ms",
                     ms_between(state->now, backoff->until), "crashes",
                     (json_int_t)daemon->facts.crashes);
}

static json_t *describe_chain(const struct state *state, const void *item)
{
    const struct chain_state *chain = item;

    return json_pack("{ss si so so so}", "name", chain->name, "desired", chain->facts.copies,
                     "holders", node_names(state, &chain->facts.holders), "pulling",
                     node_names(state, &chain->facts.pullers), "dropping",
                     node_names(state, &chain->facts.droppers));
}

static json_t *describe_peer(const struct state *state, const void *item)
{
    const struct node_state *node = item;

    return json_pack(
        "{ss ss so ss sb}", "name", node->name, "health", health_name(node->health), "rtt_us",
        node->rtt ? json_integer((json_int_t)howmany(node->rtt, MICROSECOND)) : json_null(),
        "maintenance", maintenance_name(node->maintenance), "cordoned", node->is_cordoned);
}

static json_t *describe_avoided(const struct state *state, const void *item)
{
    const struct node_state *node = item;

    return json_pack("{ss ss so}", "name", node->name, "reason", "its round trip was slow",
                     "ttl_ms", ms_between(state->now, node->avoided_until));
}

static void add_lists(const struct state *state, json_t *snapshot)
{
    struct buffer daemons = {0}, chains = {0}, peers = {0}, avoided = {0};

    MAP_FOREACH(struct daemon_state, daemon, &state->daemons)
        if (daemon->facts.part != PART_NONE)
            add_row(&daemons,
                    daemon->vitals.health != MESH_HEALTHY ||
                        (daemon->backoff && daemon->backoff->until > state->now),
                    daemon->name, daemon);
    MAP_FOREACH(struct chain_state, chain, &state->chains)
        if (state->leads || node_set_has(&chain->facts.holders, state->self))
            add_row(&chains,
                    state_count_holders(state, &chain->facts.holders) < chain->facts.copies,
                    chain->name, chain);
    MAP_FOREACH(struct node_state, node, &state->nodes) {
        if (node->id != state->self)
            add_row(&peers, false, node->name, node);
        if (node->avoided_until)
            add_row(&avoided, false, node->name, node);
    }
    json_object_update_new(snapshot, json_pack("{sI sI}", "daemon_count",
                                               (json_int_t)(daemons.length / sizeof(struct row)),
                                               "replica_count",
                                               (json_int_t)(chains.length / sizeof(struct row))));
    json_object_set_new(snapshot, "daemons", list_of(state, &daemons, describe_daemon));
    json_object_set_new(snapshot, "replicas", list_of(state, &chains, describe_chain));
    json_object_set_new(snapshot, "peers", list_of(state, &peers, describe_peer));
    json_object_set_new(snapshot, "avoid_list", list_of(state, &avoided, describe_avoided));
}

static json_t *describe_pending(const struct control *control)
{
    const struct pending_action *pending;
    json_t *list = json_array();

    TAILQ_FOREACH(pending, &control->meshos->executor.queue, link) {
        if (json_array_size(list) == LISTED_MAX)
            break;
        json_t *action = action_describe(control, &pending->action);
        json_object_update_new(
            action,
            json_pack("{so si sb}", "age_ms", ms_between(pending->emitted_at, control_now(control)),
                      "tries", pending->tries, "running", pending->due == NEVER));
        json_array_append_new(list, action);
    }
    return list;
}

static json_t *with_ages(const struct control *control, json_t *records)
{
    json_t *record;
    size_t i;

    json_array_foreach(records, i, record)
        json_object_set_new(
            record, "age_ms",
            json_integer(
                MAX(control_wall_ms(control) - json_integer_value(json_object_get(record, "at_ms")),
                    0)));
    return records;
}

static json_t *describe_counts(const struct executor *executor)
{
    const struct executor_counts *counts = &executor->counts;

    return json_pack("{sI sI sI sI sI sI sI sI}", "ticks", (json_int_t)executor->state.ticks,
                     "pending", (json_int_t)executor->length, "emitted",
                     (json_int_t)counts->emitted, "dropped", (json_int_t)counts->dropped,
                     "dispatched", (json_int_t)counts->dispatched, "deferred",
                     (json_int_t)counts->deferred, "gated", (json_int_t)counts->gated, "failed",
                     (json_int_t)counts->failed);
}

static void reply_with_snapshot(struct job *job)
{
    struct control *control = job->control;
    const struct meshos *meshos = control->meshos;
    const struct state *state = meshos_state(control);
    const struct node_record *leader =
        directory_seat_node(&control->directory, &control->directory.leader);
    const struct node_state *own = state_node(state, state->self);
    struct obstacles obstacles;

    if (job_pass_on(job, "status"))
        return;
    json_t *snapshot =
        json_pack("{si ss ss? sf so}", "version", SNAPSHOT_VERSION, "node", control_name(control),
                  "leader", leader ? leader->name : NULL, "backpressure", meshos->backpressure,
                  "counts", describe_counts(&meshos->executor));
    meshos_describe_node(control, state->self, snapshot);
    if (own && own->maintenance != MAINTENANCE_ACTIVE)
        json_object_set_new(snapshot, "maintenance_ms",
                            ms_between(own->since, control_now(control)));
    if (own && own->maintenance == MAINTENANCE_ENTERING) {
        state_find_obstacles(state, &obstacles);
        json_object_set_new(snapshot, "maintenance_reason", json_string(obstacles.example.text));
    }
    add_lists(state, snapshot);
    json_object_update_new(
        snapshot, json_pack("{so so so}", "pending", describe_pending(control), "recent_actions",
                            with_ages(control, action_chain_recent(meshos->action_chain, false)),
                            "recent_failures",
                            with_ages(control, action_chain_recent(meshos->action_chain, true))));
    job_reply(job, snapshot);
}

/* {"node"} */
void api_status(struct job *job)
{
    job_try_sync(job, reply_with_snapshot);
}

#include "apps/meshctl/apply_planner.h"
#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "common/file.h"

static const char *or_null(const char *text)
{
    return text[0] ? text : NULL;
}

void plan_add_step(struct planner *planner, enum step_type type, json_t *report, json_t *call)
{
    json_array_append_new(planner->plan->steps[type],
                          json_pack("{s:o,s:o}", "report", report, "call", call));
}

void plan_stop(struct planner *planner, const char *name)
{
    plan_add_step(planner, STEP_STOP, json_pack("{s:s}", "name", name),
                  json_pack("{s:s}", "name", name));
}

void plan_prune(struct planner *planner, const char *name)
{
    if (!argument_given(planner->cli, "--prune") || apply_file_find(planner->file, name) ||
        json_object_get(planner->file->forks_by_name, name) ||
        declared_group(&planner->file->aggregators, name))
        return;
    json_object_set_new(planner->stopping, name, json_true());
    plan_stop(planner, name);
}

static json_t *wishes_of(const struct wanted_daemon *wanted)
{
    return json_pack("{s:s,s:s,s:s,s:s,s:s,s:I,s:b,s:o,s:i}", "name", wanted->name, "require",
                     wanted->require, "prefer", wanted->prefer, "group", wanted->spread, "filter",
                     wanted->filter, "checkpoint_ms", (json_int_t)wanted->checkpoint_ms, "pinned",
                     wanted->pin, "blobs", json_incref(wanted->blobs) ?: json_array(), "copies",
                     wanted->copies);
}

static json_t *worker_of(const struct wanted_daemon *wanted)
{
    return wanted->has_worker ? json_integer(wanted->worker) : NULL;
}

static json_t *spawn_call(const struct wanted_daemon *wanted, const char *node)
{
    json_t *call = wishes_of(wanted);
    json_t *ring = wanted->ring_bytes ? json_integer((json_int_t)wanted->ring_bytes) : NULL;

    json_object_update_new(call, json_pack("{s:s,s:s*,s:o*,s:o*,s:O*}", "kind", wanted->kind,
                                           "node", or_null(node), "worker", worker_of(wanted),
                                           "ring_bytes", ring, "settings", wanted->settings));
    if (wanted->memory_bytes)
        json_object_set_new(call, "memory_bytes", json_integer((json_int_t)wanted->memory_bytes));
    json_object_update_new(
        call, json_pack("{s:s,s:i}", "ack", wanted->ack, "standbys", wanted->standbys));
    if (wanted->manner.count)
        json_object_update_new(call, manner_to_json(&wanted->manner, "replicas"));
    return call;
}

/* Asks whether the daemon could be placed on `node`, or with "", anywhere. */
static int try_placing(struct planner *planner, const struct wanted_daemon *wanted,
                       const char *node)
{
    json_t *call = spawn_call(wanted, node);
    json_t *answer;

    json_object_set_new(call, "dry_run", json_true());
    int result = cluster_call(planner->cli, "spawn", call, &answer);
    if (result == 0)
        json_decref(answer);
    /* The cluster cannot know of the room that this plan is about to make. */
    return result == -ENOSPC && json_object_size(planner->stopping) > 0 ? 0 : result;
}

static int plan_spawn(struct planner *planner, const struct wanted_daemon *wanted,
                      enum step_type type, json_t *changed)
{
    plan_add_step(planner, type,
                  json_pack("{s:s,s:s,s:s*,s:O*}", "name", wanted->name, "kind", wanted->kind,
                            "node", or_null(wanted->node), "changed", changed),
                  spawn_call(wanted, wanted->node));
    return try_placing(planner, wanted, wanted->node);
}

static uint64_t number_at(const json_t *object, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

/* What a running daemon cannot change. A file that gives no size accepts any. */
static void compare_fixed(const struct wanted_daemon *wanted, const json_t *shown, json_t *changed)
{
    const json_t *spec = json_object_get(shown, "spec");
    const json_t *settings = json_object_get(spec, "settings");

    note_if(strcmp(wanted->kind, text_at(shown, "kind")) != 0, changed, "kind");
    note_if(wanted->settings ? !json_equal(wanted->settings, settings)
                             : json_object_size(settings) > 0,
            changed, "settings");
    note_if(wanted->ring_bytes && wanted->ring_bytes != number_at(spec, "ring_bytes"), changed,
            "ring_bytes");
    note_if(wanted->memory_bytes && wanted->memory_bytes != number_at(spec, "memory_bytes"),
            changed, "memory_bytes");
    note_if(strcmp(wanted->ack, text_at(shown, "ack")) != 0, changed, "ack");
    note_if(!wanted->manner.count != !json_object_get(shown, "members") ||
                json_object_get(shown, "parent"),
            changed, "replicas");
    /* Only a daemon that was spawned with standbys or a journal keeps a log for them. */
    note_if(wanted->standbys && !json_object_get(spec, "standbys"), changed, "standbys");
}

static void compare_wishes(const struct wanted_daemon *wanted, const json_t *spec, json_t *changed)
{
    /* With no spread group of its own, a daemon is in its kind's, and a replica in its group's. */
    const char *usual = wanted->manner.count ? wanted->name : wanted->kind;
    const char *group = or_null(text_at(spec, "group")) ?: usual;
    const json_t *blobs = json_object_get(spec, "blobs");

    note_if(strcmp(wanted->require, text_at(spec, "require")) != 0, changed, "require");
    note_if(strcmp(wanted->prefer, text_at(spec, "prefer")) != 0, changed, "prefer");
    note_if(strcmp(or_null(wanted->spread) ?: usual, group) != 0, changed, "spread");
    note_if(strcmp(wanted->filter, text_at(spec, "filter")) != 0, changed, "filter");
    note_if(wanted->checkpoint_ms != number_at(spec, "checkpoint_ms"), changed, "checkpoint_ms");
    note_if(wanted->copies != number_at(spec, "copies"), changed, "copies");
    note_if(wanted->pin != json_is_true(json_object_get(spec, "pinned")), changed, "pin");
    note_if(wanted->blobs ? !json_equal(wanted->blobs, blobs) : json_array_size(blobs) > 0, changed,
            "blobs");
}

/*
 * The present node is checked on every run, and not only after a change, so that a run which
 * failed between an update and its move is finished by the next.
 */
static int plan_seat(struct planner *planner, const struct wanted_daemon *wanted,
                     const json_t *shown, bool *moves)
{
    const char *home = text_at(shown, "node");
    const char *to = or_null(wanted->node) ?: home;
    bool elsewhere = strcmp(to, home) != 0;
    bool other_worker = wanted->has_worker &&
                        wanted->worker != json_integer_value(json_object_get(shown, "worker"));

    *moves = elsewhere || other_worker;
    if (!*moves && !wanted->require[0] && !wanted->filter[0])
        return 0;
    int result = try_placing(planner, wanted, to);
    /* A full or cordoned node has room for what it holds. A silent one is not the file's fault. */
    if (((result == -ENOSPC || result == -EBUSY) && !elsewhere) || (result == -ENOTCONN && !*moves))
        result = 0;
    if ((result == -ENOENT || result == -EINVAL) && !wanted->node[0]) {
        *moves = true;
        to = "";
        result = try_placing(planner, wanted, to);
    }
    if (result == 0 && *moves)
        plan_add_step(planner, STEP_MIGRATE,
                      json_pack("{s:s,s:s*,s:o*}", "name", wanted->name, "node", or_null(to),
                                "worker", worker_of(wanted)),
                      json_pack("{s:s,s:s*,s:o*}", "name", wanted->name, "to", or_null(to),
                                "worker", worker_of(wanted)));
    return result;
}

static int plan_in_place(struct planner *planner, const struct wanted_daemon *wanted,
                         const json_t *shown, json_t *changed)
{
    bool moves = false;

    if (strcmp(text_at(shown, "state"), "pending") == 0)
        print_warning("'%s' is waiting for a node: `meshctl explain %s` says why", wanted->name,
                      wanted->name);
    else if (plan_seat(planner, wanted, shown, &moves) < 0)
        return planner->cli->error.code;
    if (wanted->standbys != number_at(shown, "standbys"))
        plan_add_step(planner, STEP_SCALE,
                      json_pack("{s:s,s:[s]}", "name", wanted->name, "changed", "standbys"),
                      json_pack("{s:s,s:i}", "name", wanted->name, "count", wanted->standbys));
    compare_wishes(wanted, json_object_get(shown, "spec"), changed);
    if (json_array_size(changed) > 0) {
        json_t *call = wishes_of(wanted);
        json_object_set_new(call, "force", json_boolean(moves));
        plan_add_step(planner, STEP_UPDATE,
                      json_pack("{s:s,s:O}", "name", wanted->name, "changed", changed), call);
    }
    return 0;
}

int plan_require_replace(struct planner *planner, const char *name, const json_t *changed)
{
    if (!argument_given(planner->cli, "--replace"))
        return FAIL(&planner->cli->error, -ECANCELED,
                    "changing the %s of '%s' would lose its state: add --replace to stop it and "
                    "start it afresh",
                    json_string_value(json_array_get(changed, 0)), name);
    json_object_set_new(planner->stopping, name, json_true());
    return 0;
}

/* Every member is made from its group's spec, so none of that can change. */
static void compare_group(const struct wanted_daemon *wanted, const json_t *spec, json_t *changed)
{
    const json_t *worker = json_object_get(spec, "worker");

    compare_wishes(wanted, spec, changed);
    note_if(strcmp(wanted->node, text_at(spec, "node")) != 0, changed, "node");
    note_if(wanted->has_worker != (worker != NULL) || wanted->worker != json_integer_value(worker),
            changed, "worker");
}

static int plan_existing(struct planner *planner, const struct wanted_daemon *wanted,
                         const json_t *shown, json_t *changed)
{
    bool is_group = json_object_get(shown, "members");

    if (!json_object_get(shown, "spec"))
        return FAIL(&planner->cli->error, -EACCES,
                    "apply needs credentials with the role operator");
    compare_fixed(wanted, shown, changed);
    if (is_group)
        compare_group(wanted, json_object_get(shown, "spec"), changed);
    if (json_array_size(changed) > 0)
        return plan_require_replace(planner, wanted->name, changed)
                   ?: plan_spawn(planner, wanted, STEP_REPLACE, changed);
    if (!is_group)
        return plan_in_place(planner, wanted, shown, changed);
    plan_manner(planner, &wanted->manner, shown);
    return 0;
}

static int plan_daemon(struct planner *planner, const struct wanted_daemon *wanted)
{
    json_t *shown = json_incref(json_object_get(planner->groups, wanted->name));

    if (!shown && !json_object_get(planner->running, wanted->name))
        return plan_spawn(planner, wanted, STEP_SPAWN, NULL);
    if (!shown &&
        cluster_call(planner->cli, "show", json_pack("{s:s}", "name", wanted->name), &shown) < 0)
        return planner->cli->error.code;
    json_t *changed = json_array();
    int result = plan_existing(planner, wanted, shown, changed);
    json_decref(changed);
    json_decref(shown);
    return result;
}

static void add_edge_step(struct planner *planner, enum step_type type, const char *from,
                          const char *to, bool feeds_back)
{
    json_t *ends = json_pack("{s:s,s:s,s:o*}", "from", from, "to", to, "feedback",
                             feeds_back ? json_true() : NULL);

    plan_add_step(planner, type, json_copy(ends), ends);
}

static bool is_feedback(const json_t *daemon, size_t edge)
{
    const json_t *places = json_object_get(daemon, "feedback");

    for (size_t i = 0; i < json_array_size(places); i++)
        if (json_integer_value(json_array_get(places, i)) == (json_int_t)edge)
            return true;
    return false;
}

/* An edge goes with either of its ends. One that is of the other sort is made again. */
static void plan_wanted_edge(struct planner *planner, const struct wanted_edge *edge)
{
    const json_t *daemon = json_object_get(planner->running, edge->from);
    const json_t *edges = json_object_get(daemon, "edges");
    bool stops = json_object_get(planner->stopping, edge->from) ||
                 json_object_get(planner->stopping, edge->to);

    for (size_t i = 0; !stops && i < json_array_size(edges); i++) {
        if (strcmp(json_string_value(json_array_get(edges, i)) ?: "", edge->to) != 0)
            continue;
        if (is_feedback(daemon, i) == edge->is_feedback)
            return;
        add_edge_step(planner, STEP_DISCONNECT, edge->from, edge->to, false);
    }
    add_edge_step(planner, STEP_CONNECT, edge->from, edge->to, edge->is_feedback);
}

static void plan_edges(struct planner *planner)
{
    const char *from;
    json_t *daemon;

    for (unsigned i = 0; i < planner->file->edge_count; i++)
        plan_wanted_edge(planner, &planner->file->edges[i]);
    json_object_foreach(planner->running, from, daemon) {
        const struct wanted_daemon *wanted = apply_file_find(planner->file, from);
        const json_t *edges = json_object_get(daemon, "edges");
        for (size_t i = 0; !json_object_get(planner->stopping, from) && i < json_array_size(edges);
             i++) {
            const char *to = json_string_value(json_array_get(edges, i)) ?: "";
            bool stops = json_object_get(planner->stopping, to);
            if (wanted && !stops && !wanted_daemon_feeds(wanted, to))
                add_edge_step(planner, STEP_DISCONNECT, from, to, false);
            /* A daemon outside the file keeps feeding one that is replaced. */
            if (!wanted && stops && apply_file_find(planner->file, to) &&
                !(plan_is_member(planner, from) && argument_given(planner->cli, "--prune")))
                add_edge_step(planner, STEP_CONNECT, from, to, is_feedback(daemon, i));
        }
    }
}

static int survey(struct planner *planner)
{
    struct cli *cli = planner->cli;
    json_t *daemons = json_array();
    bool stale = false;
    int result =
        plan_survey_groups(planner) ?: cluster_list(cli, "ls", "daemons", "name", daemons, &stale);
    json_t *daemon;
    size_t i;

    json_array_foreach(daemons, i, daemon) {
        const char *name = text_at(daemon, "name");
        json_object_set(planner->running, name, daemon);
        if (!plan_is_member(planner, name))
            plan_prune(planner, name);
    }
    json_decref(daemons);
    if (result == 0 && stale)
        return FAIL(&cli->error, -ENOTCONN, "the store is unreachable, so nothing can be changed");
    return result;
}

int plan_make(struct cli *cli, struct apply_file *file, struct plan *plan)
{
    struct planner planner = {cli, file, plan, json_object(), json_object(), json_object()};

    for (int type = 0; type < STEP_TYPES; type++)
        plan->steps[type] = json_array();
    int result = survey(&planner);
    for (unsigned i = 0; result == 0 && i < file->daemon_count; i++)
        if ((result = plan_daemon(&planner, &file->daemons[i])) < 0)
            error_format(&cli->error, result, "%s:%u: %s", file_shown(file->path).text,
                         file->daemons[i].line, cli->error.text);
    for (unsigned i = 0; result == 0 && i < file->fork_count; i++)
        if ((result = plan_fork(&planner, &file->forks[i])) < 0)
            error_format(&cli->error, result, "%s:%u: %s", file_shown(file->path).text,
                         file->forks[i].line, cli->error.text);
    result = result ?: plan_aggregators(&planner);
    if (result == 0)
        plan_edges(&planner);
    json_decref(planner.groups);
    json_decref(planner.running);
    json_decref(planner.stopping);
    return result;
}

void plan_free(struct plan *plan)
{
    for (int type = 0; type < STEP_TYPES; type++)
        json_decref(plan->steps[type]);
}

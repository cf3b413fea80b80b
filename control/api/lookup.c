/*
 * lookup and watch: where a daemon is, or who is in a group.
 *
 * A client cannot soon tell a dead node from a quiet one. So a lookup names witnesses, which are
 * other nodes, and the client has them tell it of each change.
 */
#include "control/aggregators/aggregators.h"
#include "control/api/api.h"
#include "control/cluster/heartbeat.h"
#include "control/groups/groups.h"
#include "control/meshos/meshos.h"
#include "dataplane/transport/json_fields.h"

#define WITNESSES_WANTED 2

static void add_witness(json_t *witnesses, const struct node_record *node)
{
    if (node && !node->has_left)
        json_array_append_new(witnesses, json_pack("{so so}", "node_id", id_to_json(node->node_id),
                                                   "contacts", contacts_to_json(&node->contacts)));
}

/* The same few for every name, so that a client needs few sessions. */
static json_t *any_witnesses(struct control *control, uint64_t but, const json_t *aggregator)
{
    json_t *witnesses = json_array();

    DIRECTORY_FOREACH_NODE(node, &control->directory) {
        if (json_array_size(witnesses) == WITNESSES_WANTED)
            break;
        if (node->node_id != but && node->announcement && summaries_may_reach(aggregator, node))
            add_witness(witnesses, node);
    }
    return witnesses;
}

/* A standby's node hears first, and the client then has its session with the heir already. */
static json_t *witnesses_of(struct control *control, const struct daemon_record *record)
{
    if (!record->standbys_wanted)
        return record->group_id ? any_witnesses(control, record->seat.node_id,
                                                daemon_aggregator_settings(record))
                                : NULL;
    json_t *witnesses = json_array();
    add_witness(witnesses, directory_node(&control->directory, record->seat.node_id));
    for (unsigned i = 0; i < record->standby_count; i++)
        add_witness(witnesses,
                    directory_node(&control->directory, record->standbys[i].seat.node_id));
    return witnesses;
}

static json_t *locate(struct control *control, const struct daemon_record *record)
{
    const struct node_record *node = directory_owner(&control->directory, record);

    if (!node)
        return NULL;
    return json_pack("{ss so sI sI so si so so* so*}", "name", record->name, "origin",
                     id_to_json(record->origin), "life", (json_int_t)record->life, "epoch",
                     (json_int_t)record->epoch, "node_id", id_to_json(node->node_id), "worker",
                     record->seat.worker, "contacts", contacts_to_json(&node->contacts), "sentinel",
                     record->sentinel ? id_to_json(record->sentinel) : NULL, "witnesses",
                     witnesses_of(control, record));
}

static json_t *view(struct control *control, const struct group_record *group)
{
    json_t *members = json_array();

    for (unsigned index = 0; index < GROUP_MEMBERS_MAX; index++) {
        const struct daemon_record *member = member_of_group(control, group, index);
        if (member)
            json_array_append_new(
                members,
                json_pack("{si so sI sb}", "index", index, "origin", id_to_json(member->origin),
                          "weight", json_integer_value(json_array_get(group->weights, index)) ?: 1,
                          "shunned",
                          active_is_gone(control, member) || member->is_stopping ||
                              meshos_avoids(control, member->seat.node_id) ||
                              heartbeat_health(control, member->seat.node_id) != HEALTH_HEALTHY));
    }
    return json_pack("{ss so s{so sI ss so} so}", "name", group->name, "origin",
                     id_to_json(group->id), "group", "revision", json_integer(group->revision),
                     "count", (json_int_t)group->count, "routing", group->routing, "members",
                     members, "witnesses",
                     any_witnesses(control, 0, group_aggregator_settings(group)));
}

static bool may_know(struct job *job)
{
    struct directory *directory = &job->control->directory;
    const char *name = job_text(job, "name") ?: "";

    return job_require_visible(
        job, group_aggregator_settings(directory_group(directory, name))
                 ?: daemon_aggregator_settings(directory_daemon_named(directory, name)));
}

static void look_up(struct job *job)
{
    const struct group_record *group =
        directory_group(&job->control->directory, job_text(job, "name") ?: "");

    if (!may_know(job))
        return;
    if (group && job_flag(job, "groups")) {
        job_reply(job, view(job->control, group));
        return;
    }
    const struct daemon_record *record = job_daemon(job, "name");
    json_t *location = record ? locate(job->control, record) : NULL;
    if (location)
        job_reply(job, location);
    else if (record)
        job_fail_pending(job, record);
}

/* {"name", "groups": whether the caller can route to one} */
void api_lookup(struct job *job)
{
    job_try_sync(job, look_up);
}

static bool is_open(struct control *control, const json_t *session)
{
    return endpoint_find(&control->endpoint, (uint64_t)json_integer_value(session)) != NULL;
}

/* A watch is {"sessions", "told": the last notice, "changed"}. */
static void begin_watch(struct job *job)
{
    struct control *control = job->control;
    const char *name = job_text(job, "name") ?: "";

    if (!may_know(job))
        return;
    if (directory_group(&control->directory, name) ||
        directory_daemon_named(&control->directory, name)) {
        if (!json_object_get(control->watches, name))
            json_object_set_new(control->watches, name, json_pack("{s[]}", "sessions"));
        json_t *watch = json_object_get(control->watches, name);
        json_t *sessions = json_object_get(watch, "sessions");
        json_t *own = json_integer((json_int_t)job->caller.session);
        for (size_t i = json_array_size(sessions); i-- > 0;)
            if (!is_open(control, json_array_get(sessions, i)) ||
                json_equal(json_array_get(sessions, i), own))
                json_array_remove(sessions, i);
        json_array_append_new(sessions, own);
        json_object_del(watch, "told");
    }
    look_up(job);
}

/* A lookup, after which the notice "located" brings each new answer while the session lasts. */
void api_watch(struct job *job)
{
    job_try_sync(job, begin_watch);
}

void watches_on_change(struct control *control, const char *name)
{
    char group[NAME_SIZE];
    unsigned index;
    json_t *watch;

    if (!name) {
        json_object_foreach(control->watches, name, watch)
            json_object_set_new(control->changed_watches, name, json_true());
        return;
    }
    if (json_object_get(control->watches, name))
        json_object_set_new(control->changed_watches, name, json_true());
    if (member_name_split(name, group, &index) && json_object_get(control->watches, group))
        json_object_set_new(control->changed_watches, group, json_true());
}

static void tell(struct control *control, const char *name, json_t *watch)
{
    const struct group_record *group = directory_group(&control->directory, name);
    const struct daemon_record *record = directory_daemon_named(&control->directory, name);
    json_t *news = group    ? view(control, group)
                   : record ? locate(control, record)
                            : json_pack("{ss sb}", "name", name, "gone", true);
    json_t *sessions = json_object_get(watch, "sessions");

    for (size_t i = json_array_size(sessions); i-- > 0;) {
        struct session *session = endpoint_find(
            &control->endpoint, (uint64_t)json_integer_value(json_array_get(sessions, i)));
        if (!session)
            json_array_remove(sessions, i);
        else if (news && !json_equal(news, json_object_get(watch, "told")))
            calls_notify(session, "located", json_deep_copy(news));
    }
    json_object_set_new(watch, "told", news);
    if ((!group && !record) || json_array_size(sessions) == 0)
        json_object_del(control->watches, name);
}

void watches_tell(struct control *control)
{
    const char *name;
    json_t *ignored;

    json_object_foreach(control->changed_watches, name, ignored)
        tell(control, name, json_object_get(control->watches, name));
    json_object_clear(control->changed_watches);
}

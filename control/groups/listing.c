/* groups: each group with its members, as the directory has them and as their nodes answer. */
#include "common/heap.h"
#include "control/cluster/heartbeat.h"
#include "control/cluster/peers.h"
#include "control/groups/groups.h"
#include "dataplane/transport/json_fields.h"

#define PAGE_MEMBERS 256 /* after which no further group is begun */
#define PAGE_GROUPS 16   /* with the longest settings, this still fits a call */
#define STANDING_TIMEOUT SECOND

static const char *text_at(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key)) ?: "";
}

static bool says(const json_t *object, const char *key, const char *text)
{
    return strcmp(text_at(object, key), text) == 0;
}

/* Each member has its node's answer as "standing", if there was one. */
static void judge_member(json_t *member, const json_t *active)
{
    static const char *const passed_on[] = {"position", "seq", "synced_through", "log_bytes",
                                            "problem"};
    json_t *standing = json_object_get(member, "standing");
    bool is_standby = says(member, "role", "standby");
    bool is_well = is_standby ? json_is_true(json_object_get(standing, "fit")) &&
                                    json_is_true(json_object_get(member, "in_sync"))
                              : says(standing, "role", "active");

    for (size_t i = 0; i < ARRAY_LENGTH(passed_on); i++)
        json_object_set(member, passed_on[i], json_object_get(standing, passed_on[i]));
    json_object_set_new(member, "health",
                        json_string(!standing || says(standing, "role", "none") ||
                                            (!is_standby && says(standing, "role", "standby"))
                                        ? "dead"
                                    : is_well && !json_object_get(standing, "problem")
                                        ? "healthy"
                                        : "degraded"));
    const json_t *ahead = json_object_get(active, "position");
    const json_t *own = json_object_get(member, "position");
    json_object_set_new(
        member, "lag",
        !is_standby    ? json_incref(json_object_get(standing, "unread")) ?: json_null()
           : ahead && own ? json_integer(MAX(json_integer_value(ahead) - json_integer_value(own), 0))
                       : json_null());
}

static const char *why_unfit(const json_t *member)
{
    const json_t *standing = json_object_get(member, "standing");

    if (json_object_get(standing, "problem"))
        return text_at(standing, "problem");
    if (!standing)
        return "is out of reach";
    if (json_is_true(json_object_get(standing, "recalling")))
        return "is reading its journal";
    if (!json_is_true(json_object_get(standing, "fit")))
        return "has no copy";
    return json_is_false(json_object_get(member, "in_sync")) ? "is not in sync" : NULL;
}

/* Says nothing if one is fit, since its promotion is then under way. */
static void explain_death(json_t *group)
{
    struct error why = {0, "no standby is fit to promote"};
    const json_t *member;
    size_t i;

    json_array_foreach(json_object_get(group, "members"), i, member) {
        const char *reason = why_unfit(member);
        if (!reason || says(json_object_get(member, "standing"), "role", "starting"))
            return;
        if (json_object_get(member, "problem"))
            error_format(&why, 0, "%s; %s", why.text, reason);
        else
            error_format(&why, 0, "%s; %s %s", why.text,
                         json_string_value(json_object_get(member, "node"))
                             ?: "a node that has been replaced",
                         reason);
    }
    json_object_set_new(group, "problem",
                        json_sprintf("%s. Bring a node back, or `meshctl promote %s --accept-loss`",
                                     why.text, text_at(group, "name")));
}

static void judge_group(json_t *group)
{
    json_t *members = json_object_get(group, "members");
    bool has_standbys = says(group, "type", "standby");
    size_t healthy = 0;
    size_t serving = 0;
    json_t *member;
    size_t i;

    json_array_foreach(members, i, member) {
        judge_member(member, json_array_get(members, 0));
        healthy += says(member, "health", "healthy") && !says(member, "role", "retiring");
        serving += says(json_object_get(member, "standing"), "role", "active");
        if (json_object_get(member, "problem") && !json_object_get(group, "problem"))
            json_object_set(group, "problem", json_object_get(member, "problem"));
    }
    size_t wanted = (size_t)json_integer_value(json_object_get(group, "count")) + has_standbys;
    json_object_update_new(group, json_pack("{ss sI sI}", "health",
                                            group_health_name(healthy, serving, wanted), "healthy",
                                            (json_int_t)healthy, "total", (json_int_t)wanted));
    if (has_standbys && !serving)
        explain_death(group);
    json_array_foreach(members, i, member)
        json_object_del(member, "standing");
}

struct question {
    struct job *job;
    json_t *member;
};

static void reply_if_answered(struct job *job)
{
    json_t *group;
    size_t i;

    if (--job->pending > 0)
        return;
    json_array_foreach(json_object_get(job->result, "groups"), i, group)
        judge_group(group);
    job_reply_with_result(job);
}

static void on_standing(void *argument, json_t *result, const struct error *error)
{
    struct question *question = argument;

    json_object_set(question->member, "standing", result);
    reply_if_answered(question->job);
}

static json_t *add_member(struct job *job, json_t *group, const struct daemon_record *record,
                          unsigned index, const char *role, const struct seat *seat,
                          uint64_t origin)
{
    struct control *control = job->control;
    const struct node_record *node = directory_node(&control->directory, seat->node_id);
    json_t *member =
        json_pack("{ss si ss ss? si so}", "name", member_name(text_at(group, "name"), index).text,
                  "index", index, "role", role, "node", node ? node->name : NULL, "worker",
                  seat->worker, "origin", id_to_json(origin));
    struct question *question = (struct question *)job->state + job->tries++;

    json_array_append_new(json_object_get(group, "members"), member);
    *question = (struct question){job, member};
    if (node_is_reachable(control, node)) {
        job->pending++;
        peers_call(control, node, "node.standing",
                   json_pack("{so}", "origin", id_to_json(record->origin)), STANDING_TIMEOUT,
                   on_standing, question);
    }
    return member;
}

/* A standby group's seed is its daemon's. */
static uint64_t derive_origin(const struct identity *daemon, unsigned index)
{
    struct identity member;

    identity_derive(&member, daemon->secret_key, (uint8_t)index);
    uint64_t origin = identity_origin(member.public_key);
    identity_wipe(&member);
    return origin;
}

static json_t *describe_standbys(struct job *job, const struct daemon_record *record)
{
    json_t *group = json_pack("{ss ss ss ss si so sI s[]}", "name", record->name, "type", "standby",
                              "kind", record->kind, "ack", ack_level_name(record->ack), "count",
                              record->standbys_wanted, "origin", id_to_json(record->origin),
                              "epoch", (json_int_t)record->epoch, "members");
    struct identity identity = {0};
    struct error error;
    struct seat seat;

    daemon_record_unseal(record, &job->control->config->credentials->vault, &identity);
    add_member(job, group, record, record->active_index, "active", &record->seat,
               derive_origin(&identity, record->active_index));
    for (unsigned i = 0; i < record->standby_count; i++) {
        const struct standby_record *standby = &record->standbys[i];
        json_object_set_new(add_member(job, group, record, standby->index, "standby",
                                       &standby->seat, derive_origin(&identity, standby->index)),
                            "in_sync", json_boolean(standby->in_sync));
    }
    identity_wipe(&identity);
    json_t *room = record->standby_count < record->standbys_wanted
                       ? in_sync_place(job->control, record, 0, WORKER_ANY, &seat, &error)
                       : json_true();
    if (record_is_doubted(record))
        json_object_set_new(
            group, "problem",
            json_sprintf(
                "it came from a backup, and may have failed over since. With all its nodes up, "
                "`meshctl promote %s --accept-loss` goes on from the furthest journal",
                record->name));
    else if (!room)
        json_object_set_new(group, "problem",
                            json_sprintf("a standby waits for a node: %s", error.text));
    json_decref(room);
    return group;
}

static json_t *describe_group(struct job *job, const struct group_record *record)
{
    json_t *group = json_pack(
        "{ss ss sO? ss sI sb ss sO sO* s[]}", "name", record->name, "type",
        record->fork ? "fork" : "replica", "kind", json_object_get(record->spec, "kind"), "ack",
        json_string_value(json_object_get(record->spec, "ack")) ?: "processed", "count",
        (json_int_t)record->count, "per_worker", record->per_worker, "routing", record->routing,
        "weights", record->weights, "parent", json_object_get(record->fork, "parent"), "members");
    bool lacks = false;
    struct error error;

    for (unsigned index = 0; index < GROUP_MEMBERS_MAX; index++) {
        const struct daemon_record *member = member_of_group(job->control, record, index);
        lacks |= !member && index < record->count;
        if (member)
            add_member(job, group, member, index,
                       index >= record->count ? "retiring" : text_at(group, "type"), &member->seat,
                       member->origin);
    }
    if (lacks && members_check_room(job->control, record, &error) < 0)
        json_object_set_new(group, "problem",
                            json_sprintf("a member waits for a node: %s", error.text));
    /* Settings may hold secrets. */
    if (job->caller.peer.role >= ROLE_OPERATOR)
        json_object_update_new(group, json_pack("{sO sO*}", "spec", record->spec, "from_state",
                                                json_object_get(record->fork, "from_state")));
    return group;
}

static bool is_standby_group(const struct daemon_record *record)
{
    return record && record->is_protected && !record->group_id;
}

static json_t *describe_next(struct job *job, const char *after)
{
    struct directory *directory = &job->control->directory;
    const struct group_record *group = directory_group_after(directory, after);
    const struct daemon_record *daemon = directory_daemon_after(directory, after);

    while (daemon && !is_standby_group(daemon) && (!group || strcmp(daemon->name, group->name) < 0))
        daemon = directory_daemon_after(directory, daemon->name);
    if (daemon && (!group || strcmp(daemon->name, group->name) < 0))
        return describe_standbys(job, daemon);
    return group ? describe_group(job, group) : NULL;
}

static void release(struct job *job)
{
    free(job->state);
}

static void list_groups(struct job *job)
{
    struct directory *directory = &job->control->directory;
    const char *name = job_text(job, "name");
    const struct group_record *group = directory_group(directory, name ?: "");
    const struct daemon_record *daemon = directory_daemon_named(directory, name ?: "");
    json_t *next = NULL;

    if (name && !group && !is_standby_group(daemon)) {
        job_fail(job, -ENOENT, "there is no group named '%.80s': `meshctl groups` lists them",
                 name);
        return;
    }
    json_t *groups = json_array();
    job->state = heap_zeroed((PAGE_MEMBERS + GROUP_MEMBERS_MAX) * sizeof(struct question));
    job->release = release;
    job->pending = 1;
    if (name)
        json_array_append_new(groups,
                              group ? describe_group(job, group) : describe_standbys(job, daemon));
    for (const char *after = job_text(job, "after") ?: "";
         !name && job->tries < PAGE_MEMBERS && json_array_size(groups) < PAGE_GROUPS &&
         (next = describe_next(job, after));
         after = text_at(next, "name"))
        json_array_append_new(groups, next);
    job->result =
        json_pack("{so sb sb}", "groups", groups, "more", next != NULL, "stale", job->stale);
    reply_if_answered(job);
}

/* {"name"} or {"after"} */
void api_groups(struct job *job)
{
    job_try_sync(job, list_groups);
}

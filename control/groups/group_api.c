/* Making, scaling and stopping a group. Each changes its record, and waits for the coordinator. */
#include "common/text.h"
#include "control/api/api.h"
#include "control/cluster/peers.h"
#include "control/groups/groups.h"
#include "dataplane/transport/json_fields.h"
#include "dataplane/transport/routing.h"

#define SETTLE_TIMEOUT (60 * SECOND)

/* Those that the arguments leave out keep their values in the document. */
static int read_manner(json_t *arguments, const char *count_key, json_t *document,
                       struct error *error)
{
    json_t *count = json_object_get(arguments, count_key);
    json_t *routing = json_object_get(arguments, "routing");
    json_t *weights = json_object_get(arguments, "weights");
    bool per_worker = json_is_string(count) && strcmp(json_string_value(count), "workers") == 0;
    const json_t *weight;
    size_t i;

    if (count && !per_worker &&
        (json_integer_value(count) < 1 || json_integer_value(count) > GROUP_MEMBERS_MAX))
        return FAIL(error, -EINVAL,
                    "a group has from 1 to %d members, or one for each of the 'workers'",
                    GROUP_MEMBERS_MAX);
    if (routing && routing_from_name(json_string_value(routing)) < 0)
        return FAIL(error, -EINVAL, "the routing is one of %s", ROUTING_CHOICES);
    if (weights && (!json_is_array(weights) || json_array_size(weights) > GROUP_MEMBERS_MAX))
        return FAIL(error, -EINVAL, "the weights are a list of at most %d", GROUP_MEMBERS_MAX);
    json_array_foreach(weights, i, weight)
        if (json_integer_value(weight) < 1 || json_integer_value(weight) > WEIGHT_MOST)
            return FAIL(error, -EINVAL, "a weight is from 1 to %d", WEIGHT_MOST);
    json_object_update_new(document,
                           json_pack("{sO* sO*}", "routing", routing, "weights", weights));
    if (routing && !weights && routing_from_name(json_string_value(routing)) != ROUTING_WEIGHTED)
        json_object_set_new(document, "weights", json_array());
    if (count)
        json_object_set_new(document, "per_worker", json_boolean(per_worker));
    if (count && !per_worker)
        json_object_set(document, "count", count);
    if (json_array_size(json_object_get(document, "weights")) &&
        routing_from_name(json_string_value(json_object_get(document, "routing"))) !=
            ROUTING_WEIGHTED)
        return FAIL(error, -EINVAL, "weights need the routing 'weighted'");
    return 0;
}

json_t *group_document_create(struct job *job, json_t *spec, const struct identity *identity)
{
    const struct daemon_options *defaults = job->control->config->daemons;
    json_t *document = json_pack(
        "{si so sO si si ss s[] so}", "version", RECORD_VERSION, "id", id_to_json(random_id()),
        "spec", spec, "count", 1, "first_epoch", 1, "routing",
        json_array_size(json_object_get(job->arguments, "weights")) ? "weighted" : "round_robin",
        "weights", "sealed_key", record_seal(identity, &job->control->config->credentials->vault));

    /* Fixed now, so that every member has the same whichever node leads when it is made. */
    json_object_update_missing_new(
        spec, json_pack("{sI sI}", "ring_bytes", (json_int_t)defaults->output_ring_bytes,
                        "memory_bytes", (json_int_t)defaults->memory_bytes));
    if (!json_string_length(json_object_get(spec, "group")))
        json_object_set(spec, "group", json_object_get(spec, "name"));
    if (read_manner(job->arguments,
                    json_object_get(job->arguments, "replicas") ? "replicas" : "count", document,
                    &job->error) == 0)
        return document;
    json_decref(document);
    job_refuse(job, &job->error);
    return NULL;
}

static int check_name(struct control *control, const char *name, struct error *error)
{
    struct directory *directory = &control->directory;

    if (text_check_name("group", name, error) < 0 || coordinator_check_nodes(control, error) < 0)
        return error->code;
    if (strlen(name) > GROUP_NAME_MAX)
        return FAIL(error, -EINVAL, "a group's name has at most %d characters", GROUP_NAME_MAX);
    if (directory_check_name_free(directory, name, error) < 0)
        return error->code;
    for (unsigned index = 0; index < GROUP_MEMBERS_MAX; index++) {
        struct member_name member = member_name(name, index);
        if (directory_daemon_named(directory, member.text) ||
            directory_group(directory, member.text))
            return FAIL(error, -EEXIST,
                        "the name '%s' is taken, and a member of '%s' would have it", member.text,
                        name);
    }
    return 0;
}

bool job_require_group_name(struct job *job, const char *name)
{
    if (check_name(job->control, name, &job->error) == 0)
        return true;
    job_refuse(job, &job->error);
    return false;
}

static const struct group_record *group_of(struct job *job)
{
    const struct group_record *group = directory_group(
        &job->control->directory, json_string_value(json_object_get(job->result, "name")));

    return group && group->id == job->key.id ? group : NULL;
}

static unsigned count_members(struct control *control, const struct group_record *group,
                              unsigned from, unsigned to)
{
    unsigned count = 0;

    for (unsigned index = from; index < to; index++)
        count += member_of_group(control, group, index) != NULL;
    return count;
}

/* A member that has no room is not waited for: its slot is tried again whenever nodes change. */
static bool has_settled(struct job *job)
{
    const struct group_record *group = group_of(job);
    struct error error;

    return !group ||
           (!count_members(job->control, group, (unsigned)group->count, GROUP_MEMBERS_MAX) &&
            !(group->per_worker && members_count_workers(job->control, group) > group->count) &&
            (count_members(job->control, group, 0, (unsigned)group->count) == group->count ||
             members_check_room(job->control, group, &error) < 0));
}

static void on_described(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    json_t *group = json_array_get(json_object_get(result, "groups"), 0);

    if (group)
        job_reply(job, json_incref(group));
    else
        job_fail(job, -ENOENT, "the group was stopped meanwhile");
}

static void describe(struct job *job)
{
    api_groups(job_create_own(job->control,
                              json_pack("{sO}", "name", json_object_get(job->result, "name")),
                              on_described, job));
}

static void on_undone(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    job_refuse(job, &job->error);
}

static void on_member_started(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    const char *role = json_string_value(json_object_get(result, "role")) ?: "";
    const char *problem = json_string_value(json_object_get(result, "problem"));

    if (strcmp(role, "starting") == 0 && problem)
        error_format(&job->error, -EINVAL, "%s", problem);
    if (--job->pending > 0)
        return;
    /* A new group whose kind refuses its settings is not left behind. */
    if (job->error.code && job->key.epoch == 0)
        api_stop(job_create_own(job->control, json_incref(job->result), on_undone, job));
    else
        describe(job);
}

static void await_starts(struct job *job)
{
    const struct group_record *group = group_of(job);

    job->pending = 1;
    for (unsigned index = 0; group && index < group->count; index++) {
        const struct daemon_record *member = member_of_group(job->control, group, index);
        if (!member || active_is_gone(job->control, member))
            continue;
        job->pending++;
        peers_call(job->control, directory_owner(&job->control->directory, member), "node.await",
                   json_pack("{so}", "origin", id_to_json(member->origin)), NEVER,
                   on_member_started, job);
    }
    on_member_started(job, NULL, NULL);
}

static void await_members(struct job *job)
{
    job_await(job, has_settled, SETTLE_TIMEOUT, await_starts);
}

static void name_result(struct job *job, const char *name)
{
    json_t *result = json_pack("{ss}", "name", name);

    json_decref(job->result);
    job->result = result;
}

void group_store(struct job *job, const char *name, json_t *transaction, json_t *document,
                 job_step *retry)
{
    job->key = (struct move_key){0};
    field_id(document, "id", &job->key.id);
    transaction_expect(transaction, record_key(DAEMON_PREFIX, name).text, 0);
    transaction_replace(transaction, record_key(GROUP_PREFIX, name).text, 0, document);
    name_result(job, name);
    job_commit(job, transaction, retry, await_members);
}

void group_spawn(struct job *job)
{
    static const char *const not_of_members[] = {"replicas", "routing", "weights", "dry_run"};
    const char *name = job_text(job, "name");
    struct identity identity;

    if (!job_require_group_name(job, name))
        return;
    json_t *spec = json_deep_copy(job->arguments);
    for (size_t i = 0; i < ARRAY_LENGTH(not_of_members); i++)
        json_object_del(spec, not_of_members[i]);
    identity_generate(&identity);
    json_t *document = group_document_create(job, spec, &identity);
    identity_wipe(&identity);
    json_decref(spec);
    if (document)
        group_store(job, name, transaction_create(), document, group_spawn);
}

static bool has_gone(struct job *job)
{
    return !group_of(job);
}

static void report_stop(struct job *job)
{
    if (has_gone(job))
        job_reply_with_result(job);
    else
        job_fail(job, -ETIMEDOUT,
                 "'%s' is being stopped, but the cluster has no leader to finish that",
                 job_text(job, "name"));
}

static void await_stop(struct job *job)
{
    job_await(job, has_gone, SETTLE_TIMEOUT, report_stop);
}

static void change(struct job *job, const struct group_record *group, json_t *document,
                   job_step *retry, job_step *next)
{
    json_t *transaction = transaction_create();

    job->key = (struct move_key){.epoch = (uint64_t)group->revision, .id = group->id};
    name_result(job, group->name);
    group_record_replace(transaction, group, document);
    job_commit(job, transaction, retry, next);
}

void group_stop(struct job *job)
{
    const struct group_record *group =
        directory_group(&job->control->directory, job_text(job, "name"));
    json_t *document = json_deep_copy(group->document);

    json_object_update_new(document, json_pack("{si sb}", "count", 0, "stopping", true));
    change(job, group, document, api_stop, await_stop);
}

static bool has_its_standbys(struct job *job)
{
    const struct daemon_record *record =
        directory_daemon(&job->control->directory, job->key.origin);

    return !record || standbys_have_settled(job->control, record);
}

static void await_standbys(struct job *job)
{
    job_await(job, has_its_standbys, SETTLE_TIMEOUT, describe);
}

static void scale(struct job *job);

static void scale_standbys(struct job *job, const struct daemon_record *record)
{
    uint64_t count;

    if (!record->is_protected || record->group_id) {
        job_fail(job, -EINVAL, "'%s' is no group: spawn it with --replicas or --standbys",
                 record->name);
    } else if (!field_number(job->arguments, "count", STANDBYS_MAX, &count) ||
               (!count && record->ack == ACK_REPLICATED)) {
        job_fail(job, -EINVAL, "'%s' may have from %d to %d standbys", record->name,
                 record->ack == ACK_REPLICATED, STANDBYS_MAX);
    } else if (json_object_get(job->arguments, "routing") ||
               json_object_get(job->arguments, "weights")) {
        job_fail(job, -EINVAL, "every event of '%s' goes to its active, so it has no routing",
                 record->name);
    } else {
        json_t *document = daemon_record_document(record);
        json_t *transaction = transaction_create();
        json_object_set_new(document, "standbys", json_integer((json_int_t)count));
        daemon_record_replace(transaction, record, document);
        job->key.origin = record->origin;
        name_result(job, record->name);
        job_commit(job, transaction, scale, await_standbys);
    }
}

static void scale(struct job *job)
{
    const struct group_record *group =
        directory_group(&job->control->directory, job_text(job, "name") ?: "");
    const struct daemon_record *record = group ? NULL : job_daemon(job, "name");

    if (record)
        scale_standbys(job, record);
    if (!group)
        return;
    json_t *document = json_deep_copy(group->document);
    if (group->is_stopping)
        job_fail(job, -EBUSY, "'%s' is being stopped", group->name);
    else if (read_manner(job->arguments, "count", document, &job->error) < 0)
        job_refuse(job, &job->error);
    else
        change(job, group, json_incref(document), scale, await_members);
    json_decref(document);
}

/* {"name", "count", "routing", "weights"} */
void api_scale(struct job *job)
{
    job_sync(job, scale);
}

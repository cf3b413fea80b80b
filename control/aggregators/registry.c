/* Making, scaling, listing and removing groups of aggregators, which are groups of replicas. */
#include "control/aggregators/aggregators.h"
#include "control/api/api.h"
#include "control/groups/groups.h"

#define PAGE_GROUPS 256
#define RING_BYTES MIB /* only the latest summary counts */

const struct group_record *job_aggregator(struct job *job)
{
    const char *name = job_text(job, "name") ?: "";
    const struct group_record *group = directory_group(&job->control->directory, name);

    if (group_aggregator_settings(group))
        return group;
    job_fail(job, job->stale ? -ENOTCONN : -ENOENT,
             "there is no aggregator group named '%.80s'%s: `meshctl aggregator ls` lists them",
             name, job->stale ? " that this node knows of, and the store is unreachable" : "");
    return NULL;
}

/* A group that was spawned by its kind may have settings that make no aggregator. */
static json_t *describe(const struct group_record *group)
{
    json_t *description =
        json_pack("{ss sI}", "name", group->name, "replicas", (json_int_t)group->count);
    struct aggregator_spec spec;
    struct error error;

    if (aggregator_spec_read(group_aggregator_settings(group), &spec, &error) == 0)
        json_object_update_new(description, aggregator_spec_describe(&spec));
    else
        json_object_set_new(description, "problem", json_string(error.text));
    return description;
}

static void on_changed(void *argument, json_t *result, const struct error *error)
{
    static const char *const of_group[] = {"health", "healthy", "members", "problem"};
    struct job *job = argument;

    if (error) {
        job_refuse(job, error);
        return;
    }
    const struct group_record *group = job_aggregator(job);
    if (!group)
        return;
    json_t *description = describe(group);
    for (size_t i = 0; i < ARRAY_LENGTH(of_group); i++)
        if (json_object_get(result, of_group[i]))
            json_object_set(description, of_group[i], json_object_get(result, of_group[i]));
    job_reply(job, description);
}

/* Runs another method for the same caller. Takes over the arguments. */
static void delegate(struct job *job, job_step *method, json_t *arguments)
{
    struct job *inner = job_create(job->control, &job->caller, arguments);

    json_decref(arguments);
    inner->done = on_changed;
    inner->argument = job;
    method(inner);
}

/* The template's settings, with those of the call over them. */
static int read_spec(struct job *job, struct aggregator_spec *spec, struct error *error)
{
    const char *template = job_text(job, "template");
    json_t *settings = template ? template_load(job->control, template) : json_object();
    json_t *own = json_object_get(job->arguments, "settings");

    if (!settings)
        return FAIL(error, -ENOENT,
                    "there is no template named '%.80s': `meshctl aggregator ls --templates` lists "
                    "them",
                    template);
    if (json_object_get(own, "summary_visibility"))
        json_object_del(settings, "summary_targets");
    json_object_update(settings, own);
    int status = aggregator_spec_read(settings, spec, error);
    json_decref(settings);
    return status;
}

static void spawn(struct job *job)
{
    const char *require = job_text(job, "require") ?: "";
    json_t *replicas = json_object_get(job->arguments, "replicas");
    char predicate[REQUIREMENTS_SIZE];
    struct aggregator_spec spec;

    if (read_spec(job, &spec, &job->error) < 0 || predicate_check(require, &job->error) < 0 ||
        aggregator_spec_predicate(&spec, require, predicate, &job->error) < 0) {
        job_refuse(job, &job->error);
        return;
    }
    delegate(job, api_spawn,
             json_pack("{ss ss so so ss sI}", "name", job_text(job, "name") ?: "", "kind",
                       AGGREGATOR_KIND, "settings", aggregator_spec_settings(&spec), "replicas",
                       json_incref(replicas) ?: json_integer(1), "require", predicate, "ring_bytes",
                       (json_int_t)RING_BYTES));
}

/* {"name", "template", "settings", "replicas", "require"} */
void api_aggregator_spawn(struct job *job)
{
    job_sync(job, spawn);
}

static void scale(struct job *job)
{
    if (job_aggregator(job))
        delegate(job, api_scale,
                 json_pack("{ss sO*}", "name", job_text(job, "name"), "count",
                           json_object_get(job->arguments, "count")));
}

/* {"name", "count"} */
void api_aggregator_scale(struct job *job)
{
    job_sync(job, scale);
}

static void remove_group(struct job *job)
{
    if (job_aggregator(job))
        api_stop(job);
}

void api_aggregator_rm(struct job *job)
{
    job_sync(job, remove_group);
}

static void list(struct job *job)
{
    struct directory *directory = &job->control->directory;
    const struct group_record *group =
        directory_group_after(directory, job_text(job, "after") ?: "");
    json_t *groups = json_array();

    for (; group && json_array_size(groups) < PAGE_GROUPS;
         group = directory_group_after(directory, group->name))
        if (group_aggregator_settings(group))
            json_array_append_new(groups, describe(group));
    job_reply(
        job, json_pack("{so sb sb}", "groups", groups, "more", group != NULL, "stale", job->stale));
}

/* {"after"}. Their health is for the method "groups" to say. */
void api_aggregator_ls(struct job *job)
{
    job_try_sync(job, list);
}

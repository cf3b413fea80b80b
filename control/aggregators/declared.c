/* Brings what a node's config declares into the store, once each time that the node starts. */
#include "common/log.h"
#include "control/aggregators/aggregators.h"
#include "control/aggregators/declarations.h"

#define RETRY_DELAY SECOND

/* The outer job's arguments are {"call", "is_group", "problem": the last that was logged}. */
static void attempt(struct job *job);

static void on_attempted(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    const char *name =
        json_string_value(json_object_get(json_object_get(job->arguments, "call"), "name"));

    if (!error || (error->code == -EEXIST &&
                   group_aggregator_settings(directory_group(&job->control->directory, name)))) {
        job_drop(job);
        return;
    }
    if (strcmp(job_text(job, "problem") ?: "", error->text) != 0)
        log_warning("cannot make the config's %s '%s', and will keep trying: %s",
                    job_flag(job, "is_group") ? "group" : "template", name, error->text);
    json_object_set_new(job->arguments, "problem", json_string(error->text));
    job_sleep(job, RETRY_DELAY, attempt);
}

static void attempt(struct job *job)
{
    struct job *inner = job_create_own(
        job->control, json_deep_copy(json_object_get(job->arguments, "call")), on_attempted, job);

    (job_flag(job, "is_group") ? api_aggregator_spawn : api_template_put)(inner);
}

static bool has_joined(struct job *job)
{
    const struct node_record *node =
        directory_node(&job->control->directory, job->control->node_id);

    return node && node->incarnation == job->control->endpoint.incarnation && node->announcement;
}

static void await_joining(struct job *job)
{
    if (has_joined(job))
        attempt(job);
    else
        job_await(job, has_joined, CALL_TIMEOUT, await_joining);
}

static void begin(struct control *control, json_t *call, bool is_group)
{
    await_joining(job_create_own(control, json_pack("{so sb}", "call", call, "is_group", is_group),
                                 NULL, NULL));
}

void declared_start(struct control *control)
{
    const struct declarations *declarations = control->config->declarations;

    for (unsigned i = 0; declarations && i < declarations->template_count; i++)
        begin(control, declared_template_call(&declarations->templates[i]), false);
    for (unsigned i = 0; declarations && i < declarations->group_count; i++)
        begin(control, declared_group_call(declarations, &declarations->groups[i]), true);
}

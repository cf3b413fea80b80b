/* A query asks each replica for its last summary, and keeps the latest generation. */
#include "control/aggregators/aggregators.h"
#include "control/cluster/peers.h"
#include "control/groups/groups.h"
#include "control/lifecycle/lifecycle.h"
#include "dataplane/transport/json_fields.h"

#define FIRST_SUMMARY_TIMEOUT (2 * SECOND)

static json_t *last_summary(const struct job *job)
{
    const struct runner *runner = map_get(&job->control->lifecycles.runners, job->key.origin);

    return runner ? runner->summary : NULL;
}

static bool has_summary(struct job *job)
{
    return last_summary(job) != NULL;
}

static void reply_with_summary(struct job *job)
{
    job_reply(job, json_pack("{sO*}", "summary", last_summary(job)));
}

/* {"origin"}. A replica that has only just been placed here is waited for. */
void api_node_summary(struct job *job)
{
    field_id(job->arguments, "origin", &job->key.origin);
    job_await(job, has_summary, FIRST_SUMMARY_TIMEOUT, reply_with_summary);
}

static json_int_t generation_of(const json_t *summary)
{
    return json_integer_value(json_object_get(summary, "generation"));
}

static void on_answered(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    json_t *summary = json_object_get(result, "summary");

    job->tries += json_is_object(summary);
    if (generation_of(summary) > generation_of(job->result)) {
        json_decref(job->result);
        job->result = json_deep_copy(summary);
    }
    if (--job->pending > 0)
        return;
    if (!job->result) {
        job_fail(job, -ENOTCONN, "no replica of '%s' has a summary: `meshctl groups %s` shows them",
                 job_text(job, "name"), job_text(job, "name"));
        return;
    }
    json_object_set_new(job->result, "replicas_heard", json_integer(job->tries));
    job_reply_with_result(job);
}

static void query(struct job *job)
{
    struct control *control = job->control;
    const struct group_record *group = job_aggregator(job);

    if (!group || !job_require_visible(job, group_aggregator_settings(group)))
        return;
    job->pending = 1;
    for (unsigned index = 0; index < group->count; index++) {
        const struct daemon_record *member = member_of_group(control, group, index);
        if (!member || active_is_gone(control, member))
            continue;
        job->pending++;
        peers_call(control, directory_owner(&control->directory, member), "node.summary",
                   json_pack("{so}", "origin", id_to_json(member->origin)),
                   FIRST_SUMMARY_TIMEOUT + SECOND, on_answered, job);
    }
    on_answered(job, NULL, NULL);
}

/* {"name"} */
void api_aggregator_query(struct job *job)
{
    job_try_sync(job, query);
}

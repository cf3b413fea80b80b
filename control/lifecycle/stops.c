/* A move and `meshctl stop` both wait until on_stop() has returned, or has missed its deadline. */
#include "control/api/api.h"
#include "control/cluster/peers.h"
#include "control/groups/groups.h"
#include "control/lifecycle/lifecycle.h"
#include "dataplane/transport/json_fields.h"

static bool has_stopped(struct job *job)
{
    const struct runner *runner = map_get(&job->control->lifecycles.runners, job->key.origin);

    return !runner || runner->state == RUNNER_RUNNING;
}

/* The wait is never cut short, since the runner's own deadline ends it. */
static uint64_t await_stop(struct job *job, job_step *next)
{
    const struct runner *runner = map_get(&job->control->lifecycles.runners, job->key.origin);
    uint64_t longest = (runner ? runner->stop_ms * MILLISECOND : 0) + CALL_TIMEOUT;

    job_await(job, has_stopped, longest, next);
    return longest;
}

uint64_t lifecycle_delay_move(struct job *job, job_step *next)
{
    return has_stopped(job) ? 0 : await_stop(job, next);
}

static void reply_stopped(struct job *job)
{
    job_reply(job, json_object());
}

static void await_and_reply(struct job *job)
{
    await_stop(job, reply_stopped);
}

/* {"origin"} */
void api_node_stopped(struct job *job)
{
    field_id(job->arguments, "origin", &job->key.origin);
    job_try_sync(job, await_and_reply);
}

static void on_node_answered(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    if (--job->pending == 0)
        job_reply_with_result(job);
}

static void on_stopped(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    const json_t *seat;
    uint64_t node_id;
    size_t i;

    if (error) {
        job_refuse(job, error);
        return;
    }
    job->result = json_incref(result);
    job->pending = 1;
    json_array_foreach(job->state, i, seat) {
        const struct node_record *node = field_id(seat, "node_id", &node_id)
                                             ? directory_node(&job->control->directory, node_id)
                                             : NULL;
        job->pending += node != NULL;
        if (node)
            peers_call(job->control, node, "node.stopped", json_deep_copy(seat), NEVER,
                       on_node_answered, job);
    }
    on_node_answered(job, NULL, NULL);
}

static void note_seat(struct job *job, const struct daemon_record *record)
{
    const struct node_record *node =
        record ? directory_owner(&job->control->directory, record) : NULL;

    if (!node)
        return;
    const json_t *kinds = json_object_get(node->announcement, "kinds");
    if (json_is_true(json_object_get(json_object_get(kinds, record->kind), "lifecycle")))
        json_array_append_new(job->state, json_pack("{so so}", "origin", id_to_json(record->origin),
                                                    "node_id", id_to_json(node->node_id)));
}

static void release_seats(struct job *job)
{
    json_decref(job->state);
}

static void stop_and_await(struct job *job)
{
    struct directory *directory = &job->control->directory;
    const char *name = job_text(job, "name") ?: "";
    const struct group_record *group = directory_group(directory, name);
    struct job *stop = job_create(job->control, &job->caller, job->arguments);

    job->state = json_array();
    job->release = release_seats;
    note_seat(job, directory_daemon_named(directory, name));
    for (unsigned index = 0; group && index < GROUP_MEMBERS_MAX; index++)
        note_seat(job, member_of_group(job->control, group, index));
    stop->done = on_stopped;
    stop->argument = job;
    api_stop(stop);
}

void api_stop_and_await(struct job *job)
{
    job_sync(job, stop_and_await);
}

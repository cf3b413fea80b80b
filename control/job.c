#include "control/job.h"

#include <stdarg.h>

#include "common/heap.h"
#include "control/cluster/peers.h"
#include "control/cluster/seating.h"

#define CONFLICTS_MAX 32
/* A reader would rather have an old answer than wait long for the store. */
#define READ_TIMEOUT SECOND

struct job *job_create(struct control *control, const struct caller *caller, json_t *arguments)
{
    struct job *job = NEW(struct job);

    job->control = control;
    job->caller = *caller;
    job->arguments = json_incref(arguments);
    TAILQ_INSERT_TAIL(&control->jobs, job, link);
    return job;
}

void job_drop(struct job *job)
{
    TAILQ_REMOVE(&job->control->jobs, job, link);
    json_decref(job->arguments);
    json_decref(job->result);
    free(job);
}

void jobs_free(struct control *control)
{
    TAILQ_FOREACH_MUTABLE(job, &control->jobs, link)
        job_drop(job);
}

void job_reply(struct job *job, json_t *result)
{
    caller_reply(&job->caller, result);
    job_drop(job);
}

void job_refuse(struct job *job, const struct error *error)
{
    caller_refuse(&job->caller, error);
    job_drop(job);
}

void job_fail(struct job *job, int code, const char *format, ...)
{
    struct error error;
    va_list arguments;

    va_start(arguments, format);
    error_vformat(&error, code, format, arguments);
    va_end(arguments);
    job_refuse(job, &error);
}

static void on_committed(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    if (!error)
        job->next(job);
    else if (error->code == -ECANCELED && job->retry && ++job->tries < CONFLICTS_MAX)
        job->retry(job);
    else if (job->control->store->available || job->retry)
        job_fail(job, error->code, "the store did not confirm the request: %s", error->text);
    else
        job_fail(job, -ENOTCONN, STORE_UNREACHABLE_FORMAT, job->control->store->outage.text);
}

void job_commit(struct job *job, json_t *transaction, job_step *retry, job_step *next)
{
    job->retry = retry;
    job->next = next;
    store_request(job->control->store, STORE_COMMIT, transaction, CALL_TIMEOUT, on_committed, job);
}

void job_sync(struct job *job, job_step *next)
{
    job_commit(job, transaction_create(), NULL, next);
}

static void on_tried(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    job->stale = error != NULL;
    job->next(job);
}

void job_try_sync(struct job *job, job_step *next)
{
    job->next = next;
    store_request(job->control->store, STORE_COMMIT, transaction_create(), READ_TIMEOUT, on_tried,
                  job);
}

static void on_relayed(void *argument, json_t *result, const struct error *error)
{
    if (error)
        job_refuse(argument, error);
    else
        job_reply(argument, json_incref(result));
}

void job_relay(struct job *job, const struct node_record *node, const char *method,
               json_t *arguments)
{
    peers_call(job->control, node, method, arguments, 2 * CALL_TIMEOUT, on_relayed, job);
}

const char *job_text(const struct job *job, const char *key)
{
    return json_string_value(json_object_get(job->arguments, key));
}

static void fail_missing(struct job *job, const char *what, const char *name, const char *lister)
{
    if (!name)
        job_fail(job, -EINVAL, "the call names no %s", what);
    else if (job->stale)
        job_fail(job, -ENOTCONN, "this node knows no %s named '%.80s', and cannot reach the store",
                 what, name);
    else
        job_fail(job, -ENOENT, "there is no %s named '%.80s': `meshctl %s` lists them", what, name,
                 lister);
}

struct daemon_record *job_daemon(struct job *job, const char *key)
{
    const char *name = job_text(job, key);
    struct daemon_record *daemon =
        name ? directory_daemon_named(&job->control->directory, name) : NULL;

    if (!daemon)
        fail_missing(job, "daemon", name, "ls");
    return daemon;
}

struct node_record *job_node(struct job *job, const char *key)
{
    const char *name = job_text(job, key);
    struct node_record *node = name ? directory_node_named(&job->control->directory, name) : NULL;

    if (!node)
        fail_missing(job, "node", name, "nodes");
    return node;
}

bool job_require_settled(struct job *job, const struct daemon_record *daemon)
{
    if (seating_is_lost(job->control, daemon))
        job_fail(job, -ENOTCONN, DAEMON_PENDING_FORMAT, daemon->name, daemon->name);
    else if (daemon->move.id)
        job_fail(job, -EBUSY, "'%s' is moving: try again when the move has ended", daemon->name);
    else
        return true;
    return false;
}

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
    job->started_at = control_now(control);
    job->arguments = json_incref(arguments);
    TAILQ_INSERT_TAIL(&control->jobs, job, link);
    return job;
}

struct job *job_create_own(struct control *control, json_t *arguments, call_done *done,
                           void *argument)
{
    struct job *job = job_create(control, &(struct caller){0}, arguments);

    json_decref(arguments);
    job->done = done;
    job->argument = argument;
    return job;
}

static void release_buffer(struct job *job)
{
    buffer_free(job->state);
    free(job->state);
}

void job_give_buffer(struct job *job)
{
    job->state = NEW(struct buffer);
    job->release = release_buffer;
}

struct job *job_create_with_buffer(struct control *control)
{
    struct job *job = job_create_own(control, NULL, NULL, NULL);

    job_give_buffer(job);
    return job;
}

void job_drop(struct job *job)
{
    if (job->release)
        job->release(job);
    TAILQ_REMOVE(&job->control->jobs, job, link);
    json_decref(job->arguments);
    json_decref(job->result);
    buffer_free(&job->luggage);
    free(job);
}

void jobs_free(struct control *control)
{
    TAILQ_FOREACH_MUTABLE(job, &control->jobs, link)
        job_drop(job);
}

static void finish(struct job *job, json_t *result, const struct error *error)
{
    if (job->done)
        job->done(job->argument, result, error);
    else if (job->ended)
        job->ended(job, result, error);
    else if (job->caller.endpoint && error)
        caller_refuse(&job->caller, error);
    else if (job->caller.endpoint)
        caller_reply(&job->caller, json_incref(result));
    json_decref(result);
    job_drop(job);
}

void job_reply(struct job *job, json_t *result)
{
    finish(job, result, NULL);
}

void job_reply_with_result(struct job *job)
{
    finish(job, json_incref(job->result), NULL);
}

void job_refuse(struct job *job, const struct error *error)
{
    finish(job, NULL, error);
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

static void send_barrier(struct control *control);

static void on_barrier(void *argument, json_t *result, const struct error *error)
{
    struct control *control = argument;
    struct job *job;

    while ((job = STAILQ_FIRST(&control->behind_barrier))) {
        STAILQ_REMOVE_HEAD(&control->behind_barrier, barrier_link);
        job->stale = error != NULL;
        job->next(job);
    }
    control->barrier_sent = false;
    if (!STAILQ_EMPTY(&control->for_next_barrier))
        send_barrier(control);
}

static void send_barrier(struct control *control)
{
    STAILQ_CONCAT(&control->behind_barrier, &control->for_next_barrier);
    control->barrier_sent = true;
    store_request(control->store, STORE_COMMIT, transaction_create(), READ_TIMEOUT, on_barrier,
                  control);
}

/* Readers share one barrier at a time, so that a burst of lookups cannot crowd out the lease. */
void job_try_sync(struct job *job, job_step *next)
{
    job->next = next;
    STAILQ_INSERT_TAIL(&job->control->for_next_barrier, job, barrier_link);
    if (!job->control->barrier_sent)
        send_barrier(job->control);
}

void job_await(struct job *job, bool (*until)(struct job *), uint64_t timeout, job_step *next)
{
    if (until(job)) {
        next(job);
        return;
    }
    job->until = until;
    job->deadline = control_now(job->control) + timeout;
    job->next = next;
    STAILQ_INSERT_TAIL(&job->control->awaiting, job, barrier_link);
}

static bool never(struct job *job)
{
    return false;
}

void job_sleep(struct job *job, uint64_t delay, job_step *next)
{
    job_await(job, never, delay, next);
}

void jobs_review(struct control *control)
{
    STAILQ_HEAD(, job) due = STAILQ_HEAD_INITIALIZER(due);

    STAILQ_CONCAT(&due, &control->awaiting);
    for (struct job *job; (job = STAILQ_FIRST(&due));) {
        STAILQ_REMOVE_HEAD(&due, barrier_link);
        if (job->until(job) || control_now(control) >= job->deadline)
            job->next(job);
        else
            STAILQ_INSERT_TAIL(&control->awaiting, job, barrier_link);
    }
}

void job_fail_pending(struct job *job, const struct daemon_record *daemon)
{
    if (daemon->is_armed && daemon->ack != ACK_PROCESSED)
        job_fail(job, -ENOTCONN,
                 "'%s' has lost its active, and awaits a standby or its journal: `meshctl groups` "
                 "says why",
                 daemon->name);
    else
        job_fail(job, -ENOTCONN,
                 "'%s' has lost its node and awaits another: `meshctl explain %s` says what is in "
                 "the way",
                 daemon->name, daemon->name);
}

void job_forward(void *argument, json_t *result, const struct error *error)
{
    if (error)
        job_refuse(argument, error);
    else
        job_reply(argument, json_incref(result));
}

void job_relay(struct job *job, const struct node_record *node, const char *method,
               json_t *arguments)
{
    peers_call(job->control, node, method, arguments, 2 * CALL_TIMEOUT, job_forward, job);
}

void job_relay_to_owner(struct job *job, const char *method)
{
    const struct daemon_record *record = job_daemon(job, "name");

    if (record && seating_is_lost(job->control, record))
        job_fail_pending(job, record);
    else if (record)
        peers_call(job->control, directory_owner(&job->control->directory, record), method,
                   json_incref(job->arguments), NEVER, job_forward, job);
}

bool job_pass_on_within(struct job *job, const char *method, uint64_t timeout)
{
    if (!json_object_get(job->arguments, "node"))
        return false;
    const struct node_record *node = job_node(job, "node");
    if (node) {
        json_object_del(job->arguments, "node");
        peers_call(job->control, node, method, json_incref(job->arguments), timeout, job_forward,
                   job);
    }
    return true;
}

static void run_work(void *argument)
{
    struct job *job = argument;

    job->work(job);
}

static void on_worked(void *argument)
{
    struct job *job = argument;

    if (job->error.code)
        job_refuse(job, &job->error);
    else
        job->next(job);
}

void job_offload(struct job *job, job_step *work, job_step *next)
{
    const struct offloader *offloader = &job->control->driver.offloader;

    job->work = work;
    job->next = next;
    offloader->run(offloader->driver, run_work, on_worked, job);
}

static void on_obeyed(struct order *order)
{
    struct job *job = order->argument;

    job->worker_refused = order->error.code != 0;
    if (order->error.code)
        job_refuse(job, &order->error);
    else
        job->after_order(job, order);
}

void job_order(struct job *job, struct order *order, job_order_step *next)
{
    job->after_order = next;
    order->done = on_obeyed;
    order->argument = job;
    control_order(job->control, order);
}

json_int_t job_age(const struct job *job, uint64_t unit)
{
    return (json_int_t)howmany(control_now(job->control) - job->started_at, unit);
}

bool job_flag(const struct job *job, const char *key)
{
    return json_is_true(json_object_get(job->arguments, key));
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

    if (!daemon && name && directory_group(&job->control->directory, name))
        job_fail(job, -EINVAL,
                 "'%s' is a group, and this takes one daemon: name a member, such as '%s.0'", name,
                 name);
    else if (!daemon)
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
        job_fail_pending(job, daemon);
    else if (daemon->is_stopping)
        job_fail(job, -EBUSY, "'%s' is being stopped", daemon->name);
    else if (daemon->move.id)
        job_fail(job, -EBUSY, "'%s' is moving: try again when the move has ended", daemon->name);
    else
        return true;
    return false;
}

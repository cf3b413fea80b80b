/*
 * A call that takes several steps to answer. It holds names and ids, never pointers into the
 * directory, which may change between two steps. The control core's thread.
 */
#pragma once

#include "control/control.h"
#include "control/store/store.h"

struct job;
typedef void job_step(struct job *job);
typedef void job_order_step(struct job *job, struct order *order);

struct job {
    struct control *control;
    struct caller caller;
    json_t *arguments;
    json_t *result; /* while steps build it */
    job_step *next;
    job_step *retry;
    unsigned tries;
    unsigned pending;    /* answers that a step still waits for */
    bool stale;          /* the store could not be reached, so the directory may be behind */
    bool worker_refused; /* an order, which is what has failed the job */
    struct move_key key; /* of the daemon or move that it is about */
    uint64_t node_id;    /* of its owner */
    uint64_t started_at;
    struct buffer luggage; /* of the daemon that it makes, once that is loaded */

    /* For a job that has more to remember. `release` runs when it ends, however it does. */
    void *state;
    job_step *release;
    struct error error; /* that an offloaded step sets */
    job_step *work;
    job_order_step *after_order;

    /* A job of this node's own has no caller, and ends in one of these, or in neither. */
    call_done *done;
    void *argument;
    void (*ended)(struct job *job, json_t *result, const struct error *error);
    bool (*until)(struct job *job); /* while it awaits that */
    uint64_t deadline;
    STAILQ_ENTRY(job) barrier_link;
    TAILQ_ENTRY(job) link;
};

struct job *job_create(struct control *control, const struct caller *caller, json_t *arguments);
/* Takes over `arguments`. */
struct job *job_create_own(struct control *control, json_t *arguments, call_done *done,
                           void *argument);
/* One of this node's own, whose state is an empty struct buffer. */
struct job *job_create_with_buffer(struct control *control);
/* Makes that the state of a job which has none. */
void job_give_buffer(struct job *job);
void jobs_free(struct control *control);

/* Each of these ends the job. The result is taken over. */
void job_reply(struct job *job, json_t *result);
void job_reply_with_result(struct job *job);
void job_refuse(struct job *job, const struct error *error);
void job_drop(struct job *job);
PRINTF_LIKE(3, 4) void job_fail(struct job *job, int code, const char *format, ...);

/* Makes the directory current. If the store is unreachable, the job fails. */
void job_sync(struct job *job, job_step *next);
/* The same, but an unreachable store only sets `stale`. */
void job_try_sync(struct job *job, job_step *next);
/* Takes over the transaction. After a conflict, `retry` runs again on the newer directory. */
void job_commit(struct job *job, json_t *transaction, job_step *retry, job_step *next);
/* Runs `next` once `until` holds, which is looked at in each review, or when the time is up. */
void job_await(struct job *job, bool (*until)(struct job *), uint64_t timeout, job_step *next);
/* Runs `next` in the first review after that time. */
void job_sleep(struct job *job, uint64_t delay, job_step *next);
void jobs_review(struct control *control);
/* Ends the job that is its argument with the answer, or the error, of a call or another job. */
call_done job_forward;
/* Calls another node, and answers with its answer. */
void job_relay(struct job *job, const struct node_record *node, const char *method,
               json_t *arguments);

/* The same, with its own arguments, to the node of the daemon that they name. It may take long. */
void job_relay_to_owner(struct job *job, const char *method);
/* If the arguments name another "node", relays the call there, and says so. */
bool job_pass_on_within(struct job *job, const char *method, uint64_t timeout);

static inline bool job_pass_on(struct job *job, const char *method)
{
    return job_pass_on_within(job, method, NEVER);
}

/* Runs `work` on a thread that may block. It may touch only `state`. Its error fails the job. */
void job_offload(struct job *job, job_step *work, job_step *next);
/* An order that comes back with an error fails the job. */
void job_order(struct job *job, struct order *order, job_order_step *next);

/* The time since `started_at`, in that unit and rounded up. */
json_int_t job_age(const struct job *job, uint64_t unit);
bool job_flag(const struct job *job, const char *key);
/* A text argument, or NULL. */
const char *job_text(const struct job *job, const char *key);
/* The daemon or node that an argument names. If there is none, these fail the job and give NULL. */
struct daemon_record *job_daemon(struct job *job, const char *key);
struct node_record *job_node(struct job *job, const char *key);
void job_fail_pending(struct job *job, const struct daemon_record *daemon);
/* Fails the job, and says so, unless the daemon is running and not moving. */
bool job_require_settled(struct job *job, const struct daemon_record *daemon);

/*
 * Lifecycle daemons. Each is an ordinary tenant, whose worker holds a shell, and a runner, which
 * stands for its thread. A runner is wanted while the tenant serves and is neither to move nor to
 * stop, and lifecycle_reconcile() works out the rest. The control core's thread.
 */
#pragma once

#include "control/cluster/tenants.h"

enum runner_state {
    RUNNER_RUNNING,
    RUNNER_STOPPING,
    RUNNER_ABANDONED, /* it missed its deadline, so it can publish no more and nothing awaits it */
};

struct runner {
    struct control *control;
    struct move_key key;
    char name[NAME_SIZE];
    enum runner_state state;
    struct thread *thread;
    struct request *request; /* that it has yet to answer */
    uint64_t stop_ms;
    struct timer deadline;
    uint64_t producer;
    json_t *lives;   /* of the daemons that it has sent to, by name */
    bool aggregates; /* and so its last output is kept */
    json_t *summary;
};

/* runners.c */
void lifecycle_reconcile(struct control *control, uint64_t origin);
/* Fails if the kind needs a thread, and the node has none to spare. */
int lifecycle_check_room(const struct control *control, const char *kind, uint64_t origin,
                         struct error *error);
/* Stops them all, and starts no more. Says whether all have ended or been abandoned. */
bool lifecycles_wind_down(struct control *control);
void lifecycles_free(struct control *control);
void runner_fail(struct runner *runner, const struct error *error);

/* requests.c */
job_step api_node_deliver;

/* stops.c: those who wait for on_stop(). */
/*
 * For the job that starts a move at its source. If the daemon's thread has yet to end, `next` runs
 * once it has, and this gives the longest that it may take. Otherwise it gives 0.
 */
uint64_t lifecycle_delay_move(struct job *job, job_step *next);
/* Runs `next` once the job's daemon has no thread that is stopping, or when the time is up. */
void lifecycle_await_stop(struct job *job, uint64_t timeout, job_step *next);

/* A move and a graceful stop both wait until on_stop() has returned, or has missed its deadline. */
#include "control/lifecycle/lifecycle.h"

static bool has_stopped(struct job *job)
{
    const struct runner *runner = map_get(&job->control->lifecycles.runners, job->key.origin);

    return !runner || runner->state == RUNNER_RUNNING;
}

void lifecycle_await_stop(struct job *job, uint64_t timeout, job_step *next)
{
    job_await(job, has_stopped, timeout, next);
}

uint64_t lifecycle_delay_move(struct job *job, job_step *next)
{
    const struct runner *runner = map_get(&job->control->lifecycles.runners, job->key.origin);

    if (!runner || has_stopped(job))
        return 0;
    /* The runner's own deadline comes before this. */
    uint64_t longest = runner->stop_ms * MILLISECOND + CALL_TIMEOUT;
    lifecycle_await_stop(job, longest, next);
    return longest;
}

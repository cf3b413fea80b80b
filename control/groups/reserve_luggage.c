/* A standby's blobs are loaded once, before its worker first hears of it. */
#include "control/blobs/luggage.h"
#include "control/groups/groups.h"

#define RETRY SECOND

/* With the job's luggage at hand if it has some, and else to try for it again. */
static void reconcile(struct job *job)
{
    struct control *control = job->control;
    uint64_t origin = job->key.origin;
    struct reserve *reserve = map_get(&control->reserves, origin);

    if (reserve) {
        reserve->is_loading = false;
        reserve->luggage = job->luggage.length ? &job->luggage : NULL;
        reserve_reconcile(control, origin, directory_daemon(&control->directory, origin));
    }
    if ((reserve = map_get(&control->reserves, origin)))
        reserve->luggage = NULL;
    job_drop(job);
}

static void on_failed(struct job *job, json_t *result, const struct error *error)
{
    struct reserve *reserve = map_get(&job->control->reserves, job->key.origin);

    if (!reserve || !error || reserve->exists)
        return;
    reserve->problem = *error;
    struct job *retry = job_create_own(job->control, NULL, NULL, NULL);
    retry->key = job->key;
    job_sleep(retry, RETRY, reconcile);
}

bool reserve_awaits_luggage(struct reserve *reserve, const struct daemon_record *record)
{
    if (reserve->exists || reserve->luggage || !luggage_is_needed(reserve->control, record->kind))
        return false;
    if (reserve->is_loading)
        return true;
    struct job *job = job_create_own(reserve->control, NULL, NULL, NULL);
    reserve->is_loading = true;
    job->key.origin = reserve->origin;
    job->ended = on_failed;
    return luggage_awaits(job, record->kind, record->blobs, reconcile);
}

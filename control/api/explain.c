/* explain: each node's score for a daemon, or why it is ruled out. */
#include "control/api/api.h"
#include "control/cluster/seating.h"

#define NODES_EXPLAINED_MAX 1000

static void reply(struct job *job, json_t *answer, const struct placement_request *request)
{
    json_object_set_new(answer, "nodes",
                        fleet_explain(job->control->directory.fleet, request, NODES_EXPLAINED_MAX));
    job_reply(job, answer);
}

/* Where it would go, were it placed now. */
static json_t *describe_prospect(struct job *job, const struct placement_request *request)
{
    const char *name = job_text(job, "name");
    struct error error;
    struct seat seat;
    json_t *reason = seating_choose(job->control, request, &seat, &error);

    if (!reason)
        return json_pack("{ss sn sn sn ss}", "name", name, "node", "worker", "placement", "problem",
                         error.text);
    return json_pack("{ss ss si so}", "name", name, "node",
                     directory_seat_node(&job->control->directory, &seat)->name, "worker",
                     seat.worker, "placement", reason);
}

static void explain(struct job *job)
{
    struct spawn_request request;
    struct seating seating;

    if (json_object_get(job->arguments, "kind")) {
        if (spawn_request_of(job, &request))
            reply(job, describe_prospect(job, &request.placement), &request.placement);
        return;
    }
    const struct daemon_record *record = job_daemon(job, "name");
    if (!record)
        return;
    seating_init(&seating, job->control, record);
    json_t *answer =
        seating_is_lost(job->control, record)
            ? describe_prospect(job, &seating.request)
            : json_pack("{ss ss si so?}", "name", record->name, "node",
                        directory_owner(&job->control->directory, record)->name, "worker",
                        record->seat.worker, "placement", daemon_record_field(record, "placement"));
    reply(job, answer, &seating.request);
}

void api_explain(struct job *job)
{
    job_try_sync(job, explain);
}

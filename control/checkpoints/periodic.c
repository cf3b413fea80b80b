/* Checkpoints at a daemon's own interval. One with no input since its last is passed over. */
#include "common/log.h"
#include "control/checkpoints/checkpoints.h"

#define BUSY_RETRY (100 * MILLISECOND)

static void on_due(struct timer *timer);

static void on_taken(struct job *job, json_t *result, const struct error *error)
{
    struct control *control = job->control;
    struct tenant *tenant = tenant_at(control, &job->key);

    if (tenant && error && error->code == -EBUSY && timer_is_running(&tenant->checkpoint.timer)) {
        control_after(control, &tenant->checkpoint.timer, BUSY_RETRY, on_due);
    } else if (tenant && error && error->code != -ECANCELED) {
        control->counters.checkpoints_failed++;
        if (!tenant->checkpoint.failing)
            log_warning("cannot checkpoint '%s', and the last good one stays: %s",
                        job_text(job, "name"), error->text);
        tenant->checkpoint.failing = true;
    }
    if (tenant && !error)
        tenant->checkpoint.failing = false;
}

static void on_due(struct timer *timer)
{
    struct tenant *tenant = CONTAINER_OF(timer, struct tenant, checkpoint.timer);
    struct control *control = tenant->control;
    const struct daemon_record *record = directory_daemon(&control->directory, tenant->origin);

    checkpoints_schedule(tenant, record);
    if (tenant->checkpoint.running)
        return;
    struct job *job = job_create_own(
        control, json_pack("{ss sb}", "name", record->name, "periodic", true), NULL, NULL);
    job->key = tenant_key(tenant);
    job->ended = on_taken;
    api_node_checkpoint(job);
}

void checkpoints_schedule(struct tenant *tenant, const struct daemon_record *record)
{
    struct control *control = tenant->control;
    struct timer *timer = &tenant->checkpoint.timer;
    uint64_t interval = record->checkpoint_ms * MILLISECOND;

    if (!interval)
        timer_stop(&control->timers, timer);
    else if (!timer_is_running(timer) || timer->deadline > control_now(control) + interval)
        control_after(control, timer, interval, on_due);
}

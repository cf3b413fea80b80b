/* Starts and stops the threads of this node's lifecycle daemons. */
#include "common/heap.h"
#include "common/log.h"
#include "common/text.h"
#include "control/aggregators/spec.h"
#include "control/groups/poison.h"
#include "control/lifecycle/lifecycle.h"

#define INTERVAL_MS 1000

/* The shell has checked it. */
static uint64_t setting_ms(const struct daemon_record *record, const char *key, uint64_t fallback)
{
    const char *text = json_string_value(json_object_get(record->settings, key));
    uint64_t ms;

    return text && text_to_u64(text, &ms) ? MIN(ms, LIFECYCLE_MS_MAX) : fallback;
}

static int check_room(const struct control *control, struct error *error)
{
    const struct lifecycles *all = &control->lifecycles;

    if (all->runners.count + all->abandoned.count < control->config->daemons->max_lifecycles)
        return 0;
    return FAIL(error, -ENOSPC,
                "node '%s' is at its max_lifecycles, with %u threads that have missed the deadline "
                "of their stop: raise that, or use another node",
                control_name(control), all->abandoned.count);
}

int lifecycle_check_room(const struct control *control, const char *kind, uint64_t origin,
                         struct error *error)
{
    if (!kinds_find_lifecycle(control->config->kinds, kind) ||
        map_get(&control->lifecycles.runners, origin))
        return 0;
    return check_room(control, error);
}

static void destroy(struct runner *runner)
{
    timer_stop(&runner->control->timers, &runner->deadline);
    json_decref(runner->lives);
    json_decref(runner->summary);
    free(runner);
}

static void start(struct tenant *tenant, const struct daemon_record *record,
                  const struct mesh_lifecycle *kind)
{
    struct control *control = tenant->control;
    const struct thread_driver *threads = &control->driver.threads;
    struct thread_plan plan = {
        .kind = *kind,
        .interval_ms = setting_ms(record, "interval_ms", kind->interval_ms ?: INTERVAL_MS),
        .contains_crashes = control->config->daemons->contain_crashes,
    };
    struct runner *runner = NEW(struct runner);
    struct error error;

    *runner = (struct runner){
        .control = control,
        .key = tenant_key(tenant),
        .stop_ms = setting_ms(record, "stop_ms", control->config->meshos->stop_grace_ms),
        .producer = random_id(),
        .lives = json_object(),
        .aggregates = strcmp(kind->name, AGGREGATOR_KIND) == 0};
    TEXT_COPY(runner->name, record->name);
    TEXT_COPY(plan.daemon, record->name);
    TEXT_COPY(plan.node, control_name(control));
    if (check_room(control, &error) == 0) {
        settings_pack(record->settings, &plan.settings);
        runner->thread = threads->start(threads->driver, &plan, runner, &error);
    }
    if (runner->thread) {
        map_put(&control->lifecycles.runners, tenant->origin, runner);
        return;
    }
    log_error("'%s' has no thread: %s", record->name, error.text);
    destroy(runner);
    tenant_crash(tenant, NULL);
}

/* Its place is free for the next, and whoever awaits it can go on. */
static void make_way(struct control *control, uint64_t origin)
{
    map_remove(&control->lifecycles.runners, origin);
    control_review_soon(control);
    lifecycle_reconcile(control, origin);
}

static void abandon(struct timer *timer)
{
    struct runner *runner = CONTAINER_OF(timer, struct runner, deadline);

    log_warning("'%s' has not stopped within its stop_ms of %" PRIu64
                ", so its thread is left to finish, and can publish no more",
                runner->name, runner->stop_ms);
    runner->state = RUNNER_ABANDONED;
    map_put(&runner->control->lifecycles.abandoned, runner->producer, runner);
    make_way(runner->control, runner->key.origin);
}

static void stop(struct runner *runner)
{
    if (runner->state != RUNNER_RUNNING)
        return;
    runner->state = RUNNER_STOPPING;
    runner->control->driver.threads.stop(runner->thread);
    control_after(runner->control, &runner->deadline, runner->stop_ms * MILLISECOND, abandon);
}

void lifecycle_reconcile(struct control *control, uint64_t origin)
{
    const struct daemon_record *record = directory_daemon(&control->directory, origin);
    struct tenant *tenant = map_get(&control->tenants, origin);
    struct runner *runner = map_get(&control->lifecycles.runners, origin);
    bool is_wanted = record && tenant && tenant->epoch == record->epoch && !tenant->starting &&
                     !tenant->has_crashed && !record->has_crashed && !record->move.id &&
                     !record->is_stopping && !control->lifecycles.winding_down;
    const struct mesh_lifecycle *kind =
        is_wanted && !runner ? kinds_find_lifecycle(control->config->kinds, record->kind) : NULL;

    if (runner && !(is_wanted && runner->key.epoch == tenant->epoch))
        stop(runner);
    else if (kind)
        start(tenant, record, kind);
}

void runner_fail(struct runner *runner, const struct error *error)
{
    struct control *control = runner->control;
    struct tenant *tenant = tenant_at(control, &runner->key);

    /* A failure on the way out changes nothing, and is often only the news of that. */
    if (runner->state != RUNNER_RUNNING) {
        if (error->code != -ESHUTDOWN)
            log_warning("'%s' has failed while it stopped: %s", runner->name, error->text);
        return;
    }
    log_error("'%s' has failed: %s", runner->name, error->text);
    stop(runner);
    if (tenant && !tenant->has_crashed) {
        control->counters.daemons_crashed++;
        tenant_crash(tenant, NULL);
    }
}

void runner_on_ended(struct runner *runner)
{
    if (runner->state == RUNNER_ABANDONED)
        map_remove(&runner->control->lifecycles.abandoned, runner->producer);
    else
        make_way(runner->control, runner->key.origin);
    destroy(runner);
}

bool lifecycles_wind_down(struct control *control)
{
    control->lifecycles.winding_down = true;
    MAP_FOREACH(struct runner, runner, &control->lifecycles.runners)
        stop(runner);
    return control->lifecycles.runners.count == 0;
}

void lifecycles_free(struct control *control)
{
    MAP_FOREACH(struct runner, runner, &control->lifecycles.runners)
        destroy(runner);
    MAP_FOREACH(struct runner, runner, &control->lifecycles.abandoned)
        destroy(runner);
    map_free(&control->lifecycles.runners);
    map_free(&control->lifecycles.abandoned);
}

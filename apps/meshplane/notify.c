#include "apps/meshplane/notify.h"

#include <inttypes.h>
#include <stdio.h>
#include <systemd/sd-daemon.h>

#include "common/log.h"
#include "common/text.h"
#include "dataplane/worker.h"

/* In one period of the watchdog, so that a worker may miss some and the node still lives. */
#define CHECKS_PER_PERIOD 4

static void announce(const struct notifier *notifier, const char *state)
{
    int result = sd_notifyf(0, "%sSTATUS=%s", state, notifier->status);

    if (result < 0)
        log_warning("cannot notify systemd at $NOTIFY_SOCKET: %s", strerror(-result));
}

static void report_stall(struct notifier *notifier, unsigned worker, uint64_t silence_ms)
{
    if ((notifier->is_stalled && notifier->stuck == worker) ||
        silence_ms < notifier->watchdog_ms / 2)
        return;
    notifier->is_stalled = true;
    notifier->stuck = worker;
    log_warning("worker %u has been stuck for %" PRIu64 " ms, so the watchdog is not fed: a kind "
                "may be blocking it",
                worker, silence_ms);
    sd_notifyf(0, "STATUS=Worker %u is stuck", worker);
}

/* That this runs at all is the proof that the control loop does. */
static void check_progress(uv_timer_t *timer)
{
    struct notifier *notifier = CONTAINER_OF(timer, struct notifier, timer);
    uint64_t now_ms = uv_now(timer->loop);
    uint64_t turns[WORKERS_MAX];

    for (unsigned i = 0; i < notifier->worker_count; i++) {
        turns[i] = workers_turns(notifier->workers, i);
        if (turns[i] == notifier->turns[i]) {
            report_stall(notifier, i, now_ms - notifier->pinged_ms);
            return;
        }
    }
    memcpy(notifier->turns, turns, notifier->worker_count * sizeof(turns[0]));
    notifier->pinged_ms = now_ms;
    if (notifier->is_stalled) {
        notifier->is_stalled = false;
        log_info("every worker is running again");
        announce(notifier, "");
    }
    sd_notify(0, "WATCHDOG=1");
}

void notify_start(struct notifier *notifier, uv_loop_t *loop, const struct workers *workers,
                  unsigned worker_count)
{
    uint64_t watchdog_us;

    *notifier = (struct notifier){
        .workers = workers,
        .worker_count = worker_count,
        .pinged_ms = uv_now(loop),
        .status = "Joining the cluster",
    };
    announce(notifier, "");
    if (sd_watchdog_enabled(0, &watchdog_us) <= 0)
        return;
    notifier->watchdog_ms = watchdog_us / 1000;
    uint64_t interval_ms = MAX(notifier->watchdog_ms / CHECKS_PER_PERIOD, 1);
    uv_timer_init(loop, &notifier->timer);
    uv_timer_start(&notifier->timer, check_progress, interval_ms, interval_ms);
    uv_unref((uv_handle_t *)&notifier->timer);
}

void notify_ready(struct notifier *notifier, const char *name)
{
    snprintf(notifier->status, sizeof(notifier->status), "Node '%s' is ready, with %u workers",
             name, notifier->worker_count);
    announce(notifier, "READY=1\n");
}

void notify_stopping(struct notifier *notifier)
{
    TEXT_COPY(notifier->status, "Leaving the cluster");
    announce(notifier, "STOPPING=1\n");
}

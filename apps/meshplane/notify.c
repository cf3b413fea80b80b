#include "apps/meshplane/notify.h"

#include <stdio.h>
#include <systemd/sd-daemon.h>

#include "common/log.h"
#include "common/text.h"

#define PINGS_PER_PERIOD 4

static void announce(const struct notifier *notifier, const char *state)
{
    int result = sd_notifyf(0, "%sSTATUS=%s", state, notifier->status);

    if (result < 0)
        log_warning("cannot notify systemd at $NOTIFY_SOCKET: %s", strerror(-result));
}

void notify_start(struct notifier *notifier)
{
    uint64_t watchdog_us;

    *notifier = (struct notifier){.status = "Joining the cluster"};
    announce(notifier, "");
    if (sd_watchdog_enabled(0, &watchdog_us) > 0)
        notifier->ping_interval = watchdog_us * MICROSECOND / PINGS_PER_PERIOD;
}

void notify_tick(struct notifier *notifier, uint64_t stuck_workers, uint64_t now)
{
    if (stuck_workers != notifier->stuck_workers && stuck_workers)
        sd_notifyf(0, "STATUS=Worker %d is stuck", __builtin_ctzll(stuck_workers));
    else if (stuck_workers != notifier->stuck_workers)
        announce(notifier, "");
    notifier->stuck_workers = stuck_workers;
    if (stuck_workers || !notifier->ping_interval || now < notifier->next_ping)
        return;
    notifier->next_ping = now + notifier->ping_interval;
    sd_notify(0, "WATCHDOG=1");
}

void notify_ready(struct notifier *notifier, const char *name, unsigned workers)
{
    snprintf(notifier->status, sizeof(notifier->status), "Node '%s' is ready, with %u workers",
             name, workers);
    announce(notifier, "READY=1\n");
}

void notify_stopping(struct notifier *notifier)
{
    TEXT_COPY(notifier->status, "Leaving the cluster");
    announce(notifier, "STOPPING=1\n");
}

/*
 * Tells systemd how the node is doing, and feeds its watchdog. Without $NOTIFY_SOCKET nothing is
 * sent. The control core's thread.
 */
#pragma once

#include "common/util.h"

struct notifier {
    uint64_t ping_interval; /* or 0 */
    uint64_t next_ping;
    uint64_t stuck_workers; /* a bit for each, as the status has them */
    char status[160];       /* to show again when they run */
};

void notify_start(struct notifier *notifier);
/* That this is called at all is the proof that the control loop runs. */
void notify_tick(struct notifier *notifier, uint64_t stuck_workers, uint64_t now);
void notify_ready(struct notifier *notifier, const char *name, unsigned workers);
void notify_stopping(struct notifier *notifier);

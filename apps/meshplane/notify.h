/*
 * Tells systemd how the node is doing, and feeds its watchdog. Without $NOTIFY_SOCKET nothing is
 * sent. The control core's thread.
 */
#pragma once

#include <uv.h>

#include "common/bounds.h"

struct workers;

struct notifier {
    uv_timer_t timer;
    const struct workers *workers;
    unsigned worker_count;
    uint64_t turns[WORKERS_MAX]; /* of each worker, at the last ping */
    uint64_t pinged_ms;
    uint64_t watchdog_ms;
    bool is_stalled;
    unsigned stuck;   /* the worker that the status then names */
    char status[160]; /* to show again when a stall is over */
};

/* Its timer does not keep the loop running, and is closed with the loop's other handles. */
void notify_start(struct notifier *notifier, uv_loop_t *loop, const struct workers *workers,
                  unsigned worker_count);
void notify_ready(struct notifier *notifier, const char *name);
void notify_stopping(struct notifier *notifier);

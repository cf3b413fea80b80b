/*
 * Every counter of a node, declared once. Each thread has its own set, and only it writes there.
 * `meshctl stats` shows their sums under these names.
 */
#pragma once

#include "common/util.h"

#define COUNTERS(X)       \
    PORT_COUNTERS(X)      \
    TRANSPORT_COUNTERS(X) \
    DAEMON_COUNTERS(X)

#include "common/counters_daemon.h"
#include "common/counters_port.h"
#include "common/counters_transport.h"

struct counters {
#define X(name, help) uint64_t name;
    COUNTERS(X)
#undef X
};

static inline void counters_add(struct counters *total, const struct counters *more)
{
#define X(name, help) total->name += more->name;
    COUNTERS(X)
#undef X
}

/* The rest of a name that starts with "drop_", or else NULL. */
static inline const char *counter_drop_reason(const char *name)
{
    return strncmp(name, "drop_", strlen("drop_")) == 0 ? name + strlen("drop_") : NULL;
}

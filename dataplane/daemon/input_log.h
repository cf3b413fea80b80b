/*
 * A daemon's log of inputs, which all its followers read. Each pins what it still needs. The log
 * begins with the first pin and is gone with the last. A worker's thread.
 */
#pragma once

#include "dataplane/transport/event_log.h"

struct daemon;

struct log_pin {
    uint64_t keep_from;
    LIST_ENTRY(log_pin) link;
};

struct input_log {
    struct event_log records;
    LIST_HEAD(, log_pin) pins;
};

/* The pin starts by keeping every record. */
struct event_log *input_log_join(struct daemon *daemon, struct log_pin *pin);
void input_log_leave(struct daemon *daemon, struct log_pin *pin);
/* UINT64_MAX keeps nothing. */
void input_log_keep(struct daemon *daemon, struct log_pin *pin, uint64_t keep_from);

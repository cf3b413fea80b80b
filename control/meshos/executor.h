/*
 * MeshOS's cycle, with no I/O: events fold into the state, a reconcile emits actions, and each is
 * admitted, dispatched, retried if it fails, and recorded. Any one thread.
 */
#pragma once

#include "control/meshos/admit.h"

#define ACTION_QUEUE_MAX 4096
#define ACTION_TRIES_MAX 16

struct pending_action {
    struct action action;
    struct executor *executor;
    uint64_t emitted_at;
    uint64_t due; /* NEVER while it is dispatched */
    unsigned tries;
    uint64_t target; /* the dispatcher's: where it is moving a daemon */
    TAILQ_ENTRY(pending_action) link;
};

struct executor_hooks {
    /* Ends with executor_finish(), at once or later. */
    void (*dispatch)(void *owner, struct pending_action *pending);
    /* `wait` is how long it is gated, or waits to be tried again, or 0. */
    void (*record)(void *owner, const struct pending_action *pending, enum verdict verdict,
                   const char *reason, uint64_t wait);
    /* The level is from 0, for off, to 1. */
    void (*backpressure)(void *owner, double level);
};

struct executor_counts {
    uint64_t emitted;
    uint64_t dropped; /* since the queue was full. They are emitted again */
    uint64_t dispatched;
    uint64_t deferred;
    uint64_t gated;
    uint64_t failed;
};

struct executor {
    struct state state;
    struct gate gate;
    const struct executor_hooks *hooks;
    void *owner;
    TAILQ_HEAD(, pending_action) queue; /* oldest first, with those that are dispatched */
    size_t length;
    size_t running;
    uint64_t last_id;
    uint64_t due;
    struct executor_counts counts;
    struct buffer actions;
};

void executor_init(struct executor *executor, const struct meshos_options *options, uint64_t self,
                   const struct executor_hooks *hooks, void *owner);
void executor_free(struct executor *executor);

/* Reconciles, and dispatches what is due. Gives when the next waiting action is, or NEVER. */
uint64_t executor_run(struct executor *executor, uint64_t now);
/*
 * `error` is NULL if it succeeded. With a `retry_after` it is tried again, through the gate.
 * -EAGAIN says that it was not begun, and does not count as a try.
 */
void executor_finish(struct pending_action *pending, uint64_t now, const struct error *error,
                     uint64_t retry_after);

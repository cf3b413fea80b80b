#include "control/meshos/executor.h"

#include "common/heap.h"

void executor_init(struct executor *executor, const struct meshos_options *options, uint64_t self,
                   const struct executor_hooks *hooks, void *owner)
{
    *executor = (struct executor){.hooks = hooks, .owner = owner, .due = NEVER};
    state_init(&executor->state, options, self);
    TAILQ_INIT(&executor->queue);
}

void executor_free(struct executor *executor)
{
    TAILQ_FOREACH_MUTABLE(pending, &executor->queue, link)
        free(pending);
    buffer_free(&executor->actions);
    gate_free(&executor->gate);
    state_free(&executor->state);
}

static void end(struct pending_action *pending, enum verdict verdict, const char *reason)
{
    struct executor *executor = pending->executor;

    state_fold(&executor->state, &(struct event){EVENT_ACTION_ENDED, .name = reason,
                                                 .outcome = {pending->action, verdict}});
    TAILQ_REMOVE(&executor->queue, pending, link);
    executor->length--;
    free(pending);
}

static void put_off(struct pending_action *pending, uint64_t until)
{
    pending->due = until;
    pending->executor->due = MIN(pending->executor->due, until);
}

void executor_finish(struct pending_action *pending, uint64_t now, const struct error *error,
                     uint64_t retry_after)
{
    struct executor *executor = pending->executor;
    bool was_begun = !error || error->code != -EAGAIN;

    state_fold(&executor->state, &(struct event){EVENT_TIME, .at = now});
    executor->running--;
    pending->target = 0;
    pending->tries += was_begun;
    if (!error || pending->tries == ACTION_TRIES_MAX)
        retry_after = 0;
    if (error)
        gate_release(&executor->gate, &pending->action);
    if (was_begun) {
        ++*(error ? &executor->counts.failed : &executor->counts.dispatched);
        executor->hooks->record(executor->owner, pending, error ? VERDICT_FAILED : VERDICT_DONE,
                                error ? error->text : NULL, retry_after);
    }
    if (!retry_after) {
        end(pending, error ? VERDICT_FAILED : VERDICT_DONE, error ? error->text : NULL);
        return;
    }
    state_fold(&executor->state, &(struct event){EVENT_ACTION_FAILED, .name = error->text,
                                                 .outcome.action = pending->action});
    put_off(pending, now + retry_after);
}

static void emit(struct executor *executor, const struct action *action)
{
    /* What is under way leaves room for the few that end it, or that a failover waits for. */
    bool is_urgent = action->type == ACTION_COMMIT_MAINTENANCE ||
                     action->type == ACTION_START_DAEMON || action->subject == SUBJECT_LOST_DAEMONS;

    if (executor->length >= (is_urgent ? ACTION_QUEUE_MAX : ACTION_QUEUE_MAX * 3 / 4)) {
        executor->counts.dropped++;
        return;
    }
    struct pending_action *pending = NEW(struct pending_action);
    *pending = (struct pending_action){*action, executor, .emitted_at = executor->state.now};
    pending->action.id = ++executor->last_id;
    TAILQ_INSERT_TAIL(&executor->queue, pending, link);
    executor->length++;
    executor->counts.emitted++;
    put_off(pending, executor->state.now);
    state_fold(&executor->state,
               &(struct event){EVENT_ACTION_EMITTED, .outcome.action = pending->action});
}

static void attempt(struct executor *executor, struct pending_action *pending)
{
    static const char gated[] = "its daemon has crashed, and backs off";
    const struct state *state = &executor->state;
    uint64_t until;

    if (!state_still_wants(state, &pending->action)) {
        end(pending, VERDICT_OBSOLETE, NULL);
        return;
    }
    enum admission admission = gate_admit(&executor->gate, state, &pending->action, &until);
    if (admission == ADMISSION_GATED) {
        executor->counts.gated++;
        executor->hooks->record(executor->owner, pending, VERDICT_GATED, gated, until - state->now);
        end(pending, VERDICT_GATED, gated);
    } else if (admission == ADMISSION_DEFERRED) {
        executor->counts.deferred++;
        /* It is looked at again sooner, in case that a reservation is given back or it is moot. */
        put_off(pending, MIN(until, state->now + state->options->tick_ms * MILLISECOND));
    } else {
        pending->due = NEVER;
        executor->running++;
        executor->hooks->dispatch(executor->owner, pending);
    }
}

/* A dispatch may end other actions too, but only ones that were dispatched before. */
static void attempt_due(struct executor *executor, uint64_t now)
{
    struct buffer *due = &executor->actions;

    due->length = 0;
    executor->due = NEVER;
    TAILQ_FOREACH_MUTABLE(pending, &executor->queue, link) {
        if (pending->due <= now)
            buffer_append(due, &pending, sizeof(struct pending_action *));
        else
            executor->due = MIN(executor->due, pending->due);
    }
    for (size_t i = 0; i < due->length / sizeof(struct pending_action *); i++)
        attempt(executor, ((struct pending_action **)due->data)[i]);
}

uint64_t executor_run(struct executor *executor, uint64_t now)
{
    const struct meshos_options *options = executor->state.options;

    state_fold(&executor->state, &(struct event){EVENT_TIME, .at = now});
    executor->actions.length = 0;
    state_reconcile(&executor->state, &executor->actions);
    state_mark_clean(&executor->state);
    for (size_t i = 0; i < executor->actions.length / sizeof(struct action); i++)
        emit(executor, (struct action *)executor->actions.data + i);
    if (executor->due <= now)
        attempt_due(executor, now);
    /* On every run, and not only when an action is taken, so that it ends on an idle queue too. */
    size_t waiting = executor->length - executor->running;
    if (gate_weigh_queue(&executor->gate, options, waiting))
        executor->hooks->backpressure(
            executor->owner,
            executor->gate.has_backpressure
                ? MIN((double)waiting / (2 * (double)options->backpressure_high), 1)
                : 0);
    return executor->due;
}

/* MeshOS's cycle on node 1, with a clock that the test moves and a cluster that is only a model. */
#pragma once

#include "control/meshos/executor.h"

#define SELF 1

struct dispatch {
    struct action action;
    uint64_t at;
    struct pending_action *pending; /* until it is finished */
};

struct cycle {
    struct meshos_options options;
    struct executor executor;
    uint64_t now;
    struct buffer dispatches; /* all that there have been */
    unsigned verdicts[VERDICT_OBSOLETE];
    double backpressure;
};

/* The nodes from 1 to `nodes` are up and healthy, and this one leads. */
void cycle_init(struct cycle *cycle, unsigned nodes);
void cycle_free(struct cycle *cycle);

void cycle_publish(struct cycle *cycle, struct event event);
void cycle_daemon(struct cycle *cycle, uint64_t id, struct daemon_facts facts);
void cycle_chain(struct cycle *cycle, uint64_t id, struct chain_facts facts);
void cycle_order(struct cycle *cycle, uint64_t node, enum admin_type type, uint64_t order,
                 uint64_t allowed);

/* Runs the cycle at every tick and at every action's due time, for that long. */
void cycle_run(struct cycle *cycle, uint64_t duration);

static inline size_t cycle_count_all(const struct cycle *cycle)
{
    return cycle->dispatches.length / sizeof(struct dispatch);
}

static inline struct dispatch *cycle_dispatch(const struct cycle *cycle, size_t index)
{
    return (struct dispatch *)cycle->dispatches.data + index;
}

size_t cycle_count(const struct cycle *cycle, enum action_type type);
/* Fails the test if there has been none. */
struct dispatch *cycle_last(const struct cycle *cycle, enum action_type type);

/* Does to the model what the action would do to a cluster, and finishes it. */
void cycle_carry_out(struct cycle *cycle, struct dispatch *dispatch);
void cycle_fail(struct cycle *cycle, struct dispatch *dispatch, uint64_t retry_after);
/* As cycle_run(), but every action is carried out. */
void cycle_serve(struct cycle *cycle, uint64_t duration);

/* A daemon of the built-in kind `graph`: one engine, and what drives it. Its worker's thread. */
#pragma once

#include "dataplane/engine/engine.h"
#include "dataplane/engine/kind/event_format.h"

#define SPANS_MAX 2048 /* that are kept until someone reads them */

/* Its names are the program's. */
struct span {
    uint64_t execution;
    const char *module;
    const char *name;
    const char *op;
    uint64_t start;
    uint64_t duration;
};

enum stage {
    STAGE_NEW,
    STAGE_BOOTING,
    STAGE_STARTED, /* the phase `start` has been fired */
    STAGES,
};

struct graph {
    struct mesh_engine *engine;
    const struct body *module; /* that takes the events */
    enum event_format input;
    enum event_format output;
    bool takes_outputs; /* of the daemons that feed it, as events. Else only their envelopes */
    uint64_t outputs_ignored;
    enum stage stage;
    bool is_busy;          /* so it holds its producers back */
    struct buffer backlog; /* parcels: the outputs that their input had no room to emit */
    size_t backlog_start;  /* of the first that has yet to be emitted */

    struct mesh_context *context; /* of the call that is under way */
    struct error failure;         /* its first, or a code of 0 */
    uint64_t ops_left;            /* to this input */
    struct event_inputs parsed;
    struct buffer text;

    struct span *spans; /* from when tracing is first switched on */
    size_t span_count;
    uint64_t spans_dropped;
};

static inline size_t graph_backlog_bytes(const struct graph *graph)
{
    return graph->backlog.length - graph->backlog_start;
}

/* graph_kind.c. The engine's `on_step`, whose argument is the graph. */
void graph_on_step(void *argument, const struct mesh_step *step);

/* install.c. In create(). What a failure leaves in the graph is the caller's to free. */
int graph_install(struct graph *graph, const struct mesh_component *const *components,
                  size_t component_count, struct error *error);

/* answers.c */
void graph_keep_span(struct graph *graph, const struct mesh_step *step);
int graph_answer(struct mesh_context *context, void *state, const char *question);

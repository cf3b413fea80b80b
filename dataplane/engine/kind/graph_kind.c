/*
 * Events become executions, and the engine's outputs and envelopes become the daemon's outputs. An
 * envelope therefore reaches every daemon that an edge leads to, and those that it is not addressed
 * to skip it. So it is delivered once and in order, through moves and failovers, like any event.
 */
#include "dataplane/engine/kind/graph_kind.h"

#include "dataplane/engine/backend/blas.h"
#include "dataplane/engine/kind/graph.h"

#define STATE_VERSION 1
#define TIMER 0

#define POLLS_PER_INPUT 64 /* the rest is left to a timer of no length */

static struct {
    const struct mesh_component *const *items;
    size_t count;
} components;

static void note_failure(struct graph *graph, int code, const char *text)
{
    if (!graph->failure.code)
        error_format(&graph->failure, code, "%s", text);
}

static void keep_for_later(struct graph *graph, const char *name, const void *data, size_t length)
{
    uint64_t limit = graph->engine->limits.memory_bytes;

    if (graph_backlog_bytes(graph) + sizeof(uint64_t) + length <= limit) {
        buffer_append_u64(&graph->backlog, length);
        buffer_append(&graph->backlog, data, length);
    } else if (!graph->failure.code) {
        error_format(&graph->failure, -ENOBUFS,
                     "cannot emit '%.60s': the backlog is at the limit memory_bytes, of %" PRIu64,
                     name, limit);
    }
}

/* Nothing overtakes the backlog, even if it is small enough to fit. */
static void emit(struct graph *graph, const char *name, const void *data, size_t length)
{
    if (UNLIKELY(length > MESH_OUTPUT_MAX)) {
        if (!graph->failure.code)
            error_format(&graph->failure, -EMSGSIZE,
                         "cannot emit '%.60s': it is over the limit of an output", name);
    } else if (UNLIKELY(graph->backlog.length || mesh_emit(graph->context, data, length) < 0)) {
        keep_for_later(graph, name, data, length);
    }
}

static void emit_backlog(struct graph *graph)
{
    struct buffer *backlog = &graph->backlog;
    struct reader rest =
        reader_of(backlog->data + graph->backlog_start, graph_backlog_bytes(graph));

    while (rest.left) {
        struct reader output = parcel_read(&rest);
        if (mesh_emit(graph->context, output.at, output.left) < 0)
            break;
        graph->backlog_start = backlog->length - rest.left;
    }
    /* The rest is moved down only once it is the smaller part, so the copying stays linear. */
    size_t left = graph_backlog_bytes(graph);
    if (left > graph->backlog_start)
        return;
    memmove(backlog->data, backlog->data + graph->backlog_start, left);
    backlog->length = left;
    graph->backlog_start = 0;
    if (!left)
        buffer_free(backlog);
}

static void emit_value(struct graph *graph, const char *name, const struct mesh_tensor *value)
{
    struct mesh_bytes bytes = {value->data, tensor_bytes(value)};

    if (graph->output != FORMAT_RAW) {
        graph->text.length = 0;
        buffer_reserve(&graph->text, 1);
        output_format(&graph->text, graph->output == FORMAT_TEXT ? name : NULL, value,
                      MESH_OUTPUT_MAX);
        bytes = (struct mesh_bytes){graph->text.data, graph->text.length};
    }
    /* Or a client could have its event passed on as an envelope from this daemon. */
    if (UNLIKELY(envelope_is(bytes.data, bytes.length)))
        note_failure(graph, -EINVAL, "an output may not start as an envelope does");
    else
        emit(graph, name, bytes.data, bytes.length);
}

void graph_on_step(void *argument, const struct mesh_step *step)
{
    struct graph *graph = argument;

    if (step->type == MESH_STEP_OUTPUT)
        emit_value(graph, step->name, step->value);
    else if (step->type == MESH_STEP_SEND)
        emit(graph, step->name, step->value->data, step->value->count);
    else if (step->type == MESH_STEP_SPAN)
        graph_keep_span(graph, step);
    else if (step->code < 0 && step->text)
        note_failure(graph, step->code, step->text);
}

static void check(struct graph *graph, int status)
{
    if (UNLIKELY(status < 0))
        note_failure(graph, status, mesh_engine_error());
}

/*
 * Events wait with their producers from half of a limit, so that they do not fail at the limit, and
 * until a quarter, since each pause makes a producer send again. Bytes count only while there are
 * executions: those in a queue would never go by themselves.
 */
static void ask_for_patience(struct graph *graph)
{
    const struct mesh_engine *engine = graph->engine;
    const struct mesh_limits *limits = &engine->limits;
    uint64_t share = graph->is_busy ? 4 : 2;

    graph->is_busy = share * engine->pending >= limits->pending || graph->backlog.length ||
                     graph->stage != STAGE_STARTED;
    if (engine->execution_count)
        graph->is_busy |= share * engine->execution_count >= limits->executions ||
                          share * engine->pool.used >= limits->memory_bytes ||
                          share * engine->pool.ingress_bytes >= limits->ingress_bytes ||
                          fifo_count(&engine->frontier);
    mesh_hold_back(graph->context, graph->is_busy);
}

/* Says whether it has fired the phase, which it does once, when the bootstraps have ended. */
static bool fire_start(struct graph *graph)
{
    if (LIKELY(graph->stage == STAGE_STARTED) || graph->engine->boots_stirred ||
        mesh_engine_bootstrap_status(graph->engine) == MESH_BOOTSTRAP_RUNNING)
        return false;
    graph->stage = STAGE_STARTED;
    check(graph, mesh_engine_fire(graph->engine, "start"));
    return true;
}

/* The engine rests while there is a backlog, but the ingress is too short to leave anything in. */
static bool may_poll(const struct graph *graph)
{
    return (graph->ops_left && !graph->backlog.length) || ingress_peek(&graph->engine->ingress, 0);
}

static void run(struct graph *graph)
{
    struct mesh_engine *engine = graph->engine;
    uint64_t now = mesh_now(graph->context);
    bool has_more = true;

    for (unsigned polls = 0; has_more && polls < POLLS_PER_INPUT && may_poll(graph); polls++) {
        has_more = engine_poll(engine, now, graph->ops_left);
        graph->ops_left = engine->budget;
        has_more |= fire_start(graph);
    }
    uint64_t deadline = has_more || graph->backlog.length ? now : mesh_engine_deadline(engine);
    mesh_timer_set(graph->context, TIMER,
                   deadline == NEVER ? NEVER : deadline - MIN(deadline, now));
    ask_for_patience(graph);
}

/* create() may not emit, so the bootstraps wait for the first input, which a timer ensures. */
static void begin_input(struct graph *graph, struct mesh_context *context)
{
    graph->context = context;
    graph->failure.code = 0;
    graph->ops_left = graph->engine->limits.ops_per_poll;
    if (UNLIKELY(graph->backlog.length))
        emit_backlog(graph);
    if (LIKELY(graph->stage != STAGE_NEW))
        return;
    graph->stage = STAGE_BOOTING;
    check(graph, mesh_engine_bootstrap(graph->engine, NULL, 0));
    run(graph);
}

static int end_input(struct graph *graph)
{
    run(graph);
    return graph->failure.code ? mesh_fail(graph->context, graph->failure.code, graph->failure.text)
                               : 0;
}

/* Its addresses are alternatives, and several of them may see it, so only the first takes it. */
static void take_envelope(struct graph *graph, struct reader bytes)
{
    struct envelope envelope;
    struct error error;

    /* One that cannot be read is delivered too, for the engine to count and report. */
    if (envelope_read(bytes, &envelope, &error) < 0 ||
        (envelope.to.count && strcmp(envelope.to.items[0], graph->engine->name) == 0))
        check(graph, mesh_engine_deliver(graph->engine, bytes.at, bytes.left, NULL));
}

static void take_event(struct graph *graph, struct reader bytes)
{
    const struct event_inputs *parsed = &graph->parsed;
    struct error error;

    if (event_parse(&graph->parsed, graph->module, graph->input, bytes, &error) < 0)
        note_failure(graph, error.code, error.text);
    else if (parsed->count == 1)
        check(graph,
              mesh_engine_event(graph->engine, NULL, parsed->inputs->name, parsed->inputs->value));
    else
        check(graph, mesh_engine_invoke(graph->engine, NULL, parsed->inputs, parsed->count, NULL));
}

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    struct graph *graph = state;
    struct reader bytes = reader_of(event->data, event->length);

    begin_input(graph, context);
    if (event->origin && envelope_is(event->data, event->length))
        take_envelope(graph, bytes);
    else if (!event->origin || graph->takes_outputs)
        take_event(graph, bytes);
    else
        graph->outputs_ignored++;
    return end_input(graph);
}

static int on_timer(struct mesh_context *context, void *state, unsigned timer)
{
    begin_input(state, context);
    return end_input(state);
}

static void destroy(void *state)
{
    struct graph *graph = state;

    if (graph->module)
        event_inputs_free(&graph->parsed, graph->module);
    mesh_engine_destroy(graph->engine);
    buffer_free(&graph->text);
    buffer_free(&graph->backlog);
    free(graph->spans);
    free(graph);
}

static int create(struct mesh_context *context, void **state)
{
    struct graph *graph = NEW(struct graph);
    struct error error;

    graph->context = context;
    if (graph_install(graph, components.items, components.count, &error) < 0) {
        destroy(graph);
        return mesh_fail(context, error.code, error.text);
    }
    *state = graph;
    return mesh_timer_set(context, TIMER, 0);
}

static int snapshot(struct mesh_context *context, const void *state)
{
    const struct graph *graph = state;
    size_t backlog = graph_backlog_bytes(graph);
    WRITER_ON_STACK(head, 18);
    size_t length;
    void *data;
    int status = mesh_engine_snapshot(graph->engine, &data, &length);

    if (status < 0)
        return mesh_fail(context, status, mesh_engine_error());
    write_u8(&head, STATE_VERSION);
    write_u8(&head, (uint8_t)graph->stage);
    write_u64(&head, graph->outputs_ignored);
    write_u64(&head, backlog);
    status = mesh_save(context, head.start, head.length);
    if (status == 0 && backlog)
        status = mesh_save(context, graph->backlog.data + graph->backlog_start, backlog);
    status = status ?: mesh_save(context, data, length);
    free(data);
    return status;
}

/* An output that could never be emitted would hold up the daemon for good. */
static bool is_backlog(struct reader parcels)
{
    while (parcels.left && !parcels.failed)
        if (parcel_read(&parcels).left > MESH_OUTPUT_MAX)
            return false;
    return !parcels.failed;
}

static int restore(struct mesh_context *context, void *state, const void *data, size_t length)
{
    struct graph *graph = state;
    struct reader saved = reader_of(data, length);

    if (read_u8(&saved) != STATE_VERSION)
        return mesh_fail(context, -ENOSYS, "its state is of a later release: upgrade this node");
    graph->context = context;
    unsigned stage = read_u8(&saved);
    graph->outputs_ignored = read_u64(&saved);
    struct reader backlog = parcel_read(&saved);
    if (saved.failed || stage >= STAGES || !is_backlog(backlog))
        return mesh_fail(context, -EBADMSG, "its state is malformed");
    graph->stage = (enum stage)stage;
    buffer_append(&graph->backlog, backlog.at, backlog.left);
    int status = mesh_engine_restore(graph->engine, saved.at, saved.left);
    if (status < 0)
        return mesh_fail(context, status, mesh_engine_error());
    ask_for_patience(graph);
    return 0;
}

/* If it fails, a model that needs it is refused with the reason. */
static void prepare(void)
{
    struct error unused;

    blas_load(&unused);
}

const struct mesh_kind *graph_kind(const struct mesh_component *const *items, size_t count)
{
    static const struct mesh_kind kind = {
        .size = sizeof(kind),
        .abi = MESH_ABI_VERSION,
        .flags = MESH_KIND_READS_BLOBS,
        .name = GRAPH_KIND,
        .create = create,
        .destroy = destroy,
        .process = process,
        .on_timer = on_timer,
        .snapshot = snapshot,
        .restore = restore,
        .prepare = prepare,
        .answer = graph_answer,
    };

    components.items = items;
    components.count = count;
    return &kind;
}

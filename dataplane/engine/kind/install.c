/* Making a graph daemon's engine from its settings and its blobs. */
#include "common/clock.h"
#include "common/text.h"
#include "dataplane/engine/kind/graph.h"
#include "dataplane/engine/ops/builtins.h"
#include "dataplane/engine/settings.h"

/* One input may use this much of the worker. The rest is left to a timer of no length. */
#define OPS_PER_INPUT 65536
/* Each input is polled at once, so few cells are needed, and those stay in the cache. */
#define INGRESS_EVENTS 2

static const char *setting(void *argument, const char *key)
{
    return mesh_setting(((struct graph *)argument)->context, key);
}

static uint64_t stopwatch(void *argument)
{
    return clock_now();
}

static int add_models(struct mesh_context *context, const char *key, struct mesh_bytes *models,
                      size_t *count, struct error *error)
{
    char digest[LABEL_SIZE];

    for (const char *rest = mesh_setting(context, key); rest; ++*count) {
        next_item(&rest, digest, sizeof(digest));
        if (*count == MODELS_MAX)
            return FAIL(error, -ENOSPC, "an engine takes 1 to %d models", MODELS_MAX);
        if (mesh_blob(context, digest, &models[*count]) < 0)
            return FAIL(error, -ENOENT, "its %s '%.64s' is not the digest of one of its blobs", key,
                        digest);
    }
    return 0;
}

/* The setting `peers` has NAME or NAME:DAEMON for each. */
static int add_listed_peers(struct graph *graph, struct error *error)
{
    char peer[2 * NAME_SIZE];

    for (const char *rest = mesh_setting(graph->context, "peers"); rest;) {
        next_item(&rest, peer, sizeof(peer));
        char *daemon = strchr(peer, ':');
        if (daemon)
            *daemon++ = '\0';
        if (text_check_name("daemon", daemon ? daemon : peer, error) < 0)
            return error->code;
        if (mesh_engine_add_peer(graph->engine, peer, daemon ? daemon : peer) < 0)
            return FAIL(error, -EINVAL, "%s", mesh_engine_error());
    }
    return 0;
}

/* Any other peer that a node of the model names is the daemon of that name. */
static int add_named_peers(struct mesh_engine *engine, struct error *error)
{
    LIST_EACH(struct body, body, &engine->program.bodies)
        for (const struct op *op = body->ops; op < body->ops + body->op_count; op++)
            for (const char **peer = op->peers; peer && *peer; peer++)
                if (!address_book_find(engine, *peer) &&
                    mesh_engine_add_peer(engine, *peer, *peer) < 0)
                    return FAIL(error, -ENOSPC, "%s", mesh_engine_error());
    return 0;
}

static bool has_wire_ops(const struct program *program)
{
    LIST_EACH(struct body, body, &program->bodies)
        for (const struct op *op = body->ops; op < body->ops + body->op_count; op++)
            if (op->builtin && op->builtin == builtin_find(WIRE_DOMAIN, op->type))
                return true;
    return false;
}

static int read_formats(struct graph *graph, const struct mesh_engine_options *options,
                        struct error *error)
{
    int input = settings_choose(options, "input", (const char *[]){"text", "raw", NULL}, error);
    int output =
        settings_choose(options, "output", (const char *[]){"text", "raw", "values", NULL}, error);
    int edges =
        settings_choose(options, "edges", (const char *[]){"events", "envelopes", NULL}, error);

    graph->input = (enum event_format)input;
    graph->output = (enum event_format)output;
    /* Peers have edges both ways, and would pass each other's results round for ever. */
    graph->takes_outputs =
        mesh_setting(graph->context, "edges") ? edges == 0 : !has_wire_ops(&graph->engine->program);
    return input < 0 || output < 0 || edges < 0 ? error->code : 0;
}

int graph_install(struct graph *graph, const struct mesh_component *const *components,
                  size_t component_count, struct error *error)
{
    struct mesh_context *context = graph->context;
    struct mesh_bytes models[MODELS_MAX];
    struct mesh_limits limits = {.ingress_events = INGRESS_EVENTS, .ops_per_poll = OPS_PER_INPUT};
    struct mesh_engine_options options = {
        .size = sizeof(options),
        .models = models,
        .components = components,
        .component_count = component_count,
        .name = mesh_name(context),
        .addresses = mesh_name(context),
        .seed = mesh_random(context),
        .argument = graph,
        .on_step = graph_on_step,
        .setting = setting,
        .stopwatch = stopwatch,
    };

    if (!mesh_setting(context, "model"))
        return FAIL(error, -EINVAL, "it needs a model: add --set model=FILE");
    if (add_models(context, "model", models, &options.model_count, error) < 0 ||
        add_models(context, "library", models, &options.model_count, error) < 0 ||
        settings_apply(&options, &limits, error) < 0)
        return error->code;
    if (mesh_engine_create(&options, &graph->engine) < 0)
        return FAIL(error, engine_error()->code, "%s", mesh_engine_error());
    graph->module = program_module(&graph->engine->program, NULL, error);
    event_inputs_init(&graph->parsed, graph->module);
    if (read_formats(graph, &options, error) < 0 || add_listed_peers(graph, error) < 0)
        return error->code;
    return add_named_peers(graph->engine, error);
}

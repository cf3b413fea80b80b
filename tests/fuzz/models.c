/*
 * ONNX models: loading them, running them, and all that a running engine reads.
 *
 *   M  a model. They are installed at the first other step    T  before that, the targets
 *   a  inputs of the declared shapes, filled with these bytes  v  inputs, as tensors on the wire
 *   x  an event of text      r  a raw event                    c  tensors, for the last command
 *   e  an envelope           f  a phase to fire                w  the logarithm of a time to wait
 *   s  moves to a new engine. Each four bytes are dice that spoil the snapshot, under its checksum
 *   d  settings for a daemon of the first model
 */
#include <xxhash.h>

#include "dataplane/engine/engine.h"
#include "dataplane/engine/envelope.h"
#include "dataplane/engine/kind/event_format.h"
#include "tests/fuzz/disturb.h"
#include "tests/fuzz/graph_daemon.h"
#include "tests/fuzz/model_seeds.h"
#include "tests/unit/engine/probe.h"

#define MODELS 2
#define INPUTS_MAX 8
#define TENSOR_BYTES (16 * KIB)
#define POLLS_MAX 8

static const struct mesh_component *const components[] = {&probe_component, &gated_component};

static struct {
    struct buffer models[MODELS];
    size_t model_count;
    char *targets;
    bool has_tried;
    bool is_spoiled; /* for good: a counter may have been put at its limit */
    struct mesh_engine *engine;
    uint64_t now;
    uint64_t command;
    unsigned results; /* outputs, and failures of ops */
    struct error error;
} rig;

static void on_step(void *argument, const struct mesh_step *step)
{
    struct buffer text = {0};

    if (step->value) {
        touch(step->value->data, tensor_bytes(step->value));
        buffer_reserve(&text, 1);
        output_format(&text, step->name, step->value, 64);
    }
    if (step->type == MESH_STEP_SUSPENDED)
        rig.command = step->command;
    rig.results += step->type == MESH_STEP_OUTPUT || step->type == MESH_STEP_FAILED;
    buffer_free(&text);
}

/* The limits are small, so that what takes long or much memory is a fault and not a large model. */
static struct mesh_engine *install(void)
{
    static const struct mesh_limits limits = {
        sizeof(limits), .ingress_events = 8, .bus_events = 8,     .executions = 32,
        .pending = 32,  .ops_per_poll = 64,  .memory_bytes = MIB, .tensor_bytes = TENSOR_BYTES};
    struct mesh_bytes models[MODELS];
    struct mesh_engine *engine;

    for (size_t i = 0; i < rig.model_count; i++)
        models[i] = (struct mesh_bytes){rig.models[i].data, rig.models[i].length};
    struct mesh_engine_options options = {
        sizeof(options),          models, rig.model_count, rig.targets,       components,
        ARRAY_LENGTH(components), "here", "here",          .limits = &limits, .on_step = on_step};
    return mesh_engine_create(&options, &engine) == 0 ? engine : NULL;
}

static void begin(void)
{
    memset(&rig, 0, sizeof(rig));
}

static void invoke(const struct mesh_tensor *tensors, size_t count)
{
    struct mesh_input inputs[INPUTS_MAX];

    for (size_t i = 0; i < count; i++)
        inputs[i] = (struct mesh_input){sizeof(inputs[i]), NULL, &tensors[i]};
    mesh_engine_invoke(rig.engine, NULL, inputs, count, NULL);
}

static void feed_declared(const struct body *module, struct reader filling)
{
    static uint8_t elements[INPUTS_MAX][TENSOR_BYTES];
    struct mesh_tensor tensors[INPUTS_MAX];
    size_t count = MIN(module->input_count, INPUTS_MAX);

    for (size_t i = 0; i < count; i++) {
        const struct mesh_tensor *form = module->sites[module->inputs[i]].form;
        struct mesh_tensor *tensor = &tensors[i];
        *tensor = form && form->rank != RANK_UNKNOWN ? *form : tensor_of_integer(NULL);
        for (uint32_t axis = 0; axis < tensor->rank; axis++)
            tensor->shape[axis] = tensor->shape[axis] < 0 ? 2 : tensor->shape[axis];
        if (tensor_measure(tensor, TENSOR_BYTES, &rig.error) < 0)
            return;
        tensor->size = sizeof(*tensor);
        tensor->data = memset(elements[i], 0, tensor_bytes(tensor));
        /* Small numbers make shapes, axes and indices that an op will take. */
        for (size_t at = 0; at < tensor->count && filling.left && type_width(tensor->type); at++)
            tensor_set_integer(tensor, (int64_t)at, (int8_t)read_u8(&filling));
    }
    invoke(tensors, count);
}

static void feed_tensors(struct reader body, bool completes)
{
    struct mesh_tensor tensors[INPUTS_MAX];
    const struct mesh_tensor *results[INPUTS_MAX];
    size_t count = 0;

    for (; count < INPUTS_MAX && body.left; count++) {
        if (tensor_read(&body, &tensors[count], TENSOR_BYTES, &rig.error) < 0)
            return;
        results[count] = &tensors[count];
    }
    if (completes)
        mesh_engine_complete(rig.engine, rig.command, results, count);
    else
        invoke(tensors, count);
}

static void feed_event(const struct body *module, enum event_format format, struct reader event)
{
    struct event_inputs parsed = {0};

    event_inputs_init(&parsed, module);
    if (event_parse(&parsed, module, format, event, &rig.error) == 0)
        mesh_engine_invoke(rig.engine, NULL, parsed.inputs, parsed.count, NULL);
    event_inputs_free(&parsed, module);
}

static void move_engine(struct reader dice)
{
    struct buffer saved = {0};

    if (mesh_engine_snapshot(rig.engine, (void **)&saved.data, &saved.length) < 0)
        return;
    rig.is_spoiled |= dice.left >= sizeof(uint32_t);
    saved.capacity = saved.length;
    saved.length -= sizeof(uint64_t);
    while (dice.left >= sizeof(uint32_t))
        disturb_bytes(&saved, read_u32(&dice));
    buffer_append_u64(&saved, XXH3_64bits(saved.data, saved.length));
    mesh_engine_destroy(rig.engine);
    rig.engine = install();
    if (mesh_engine_restore(rig.engine, saved.data, saved.length) < 0) {
        INVARIANT(rig.is_spoiled);
        mesh_engine_destroy(rig.engine);
        rig.engine = NULL;
    }
    buffer_free(&saved);
}

static void drive(char letter, struct reader body)
{
    const struct body *module = program_module(&rig.engine->program, NULL, &rig.error);
    char *text = body_text(body);

    if (letter == 'a')
        feed_declared(module, body);
    else if (letter == 'v' || letter == 'c')
        feed_tensors(body, letter == 'c');
    else if (letter == 'x' || letter == 'r')
        feed_event(module, letter == 'x' ? FORMAT_TEXT : FORMAT_RAW, body);
    else if (letter == 'e')
        mesh_engine_deliver(rig.engine, body.at, body.left, "there");
    else if (letter == 'f')
        mesh_engine_fire(rig.engine, text);
    else if (letter == 'w')
        rig.now += UINT64_C(1) << read_u8(&body) % 40;
    else if (letter == 's')
        move_engine(body);
    else if (letter == 'd')
        graph_daemon_run(&rig.models[0], text);
    free(text);
}

static void step(char letter, struct reader body)
{
    if (letter == 'M' && !rig.has_tried && rig.model_count < MODELS) {
        buffer_append(&rig.models[rig.model_count++], body.at, body.left);
        return;
    }
    if (letter == 'T' && !rig.has_tried && !rig.targets) {
        rig.targets = body_text(body);
        return;
    }
    if (!rig.has_tried && (rig.engine = install())) {
        mesh_engine_add_peer(rig.engine, "far", "there");
        mesh_engine_bootstrap(rig.engine, NULL, 0);
    }
    rig.has_tried = true;
    /* What a step puts in is polled by the next, so that a snapshot can find it in the ingress. */
    for (unsigned i = 0; rig.engine && letter != 's' && i < POLLS_MAX; i++)
        if (!mesh_engine_poll(rig.engine, rig.now))
            break;
    if (rig.engine)
        drive(letter, body);
}

static bool end(void)
{
    step('.', reader_of("", 0));
    bool has_run = rig.engine && rig.results;
    mesh_engine_destroy(rig.engine);
    for (size_t i = 0; i < MODELS; i++)
        buffer_free(&rig.models[i]);
    free(rig.targets);
    return has_run;
}

const struct target models_target = {"models", begin, step, end, sow_models, "M", "saw"};

/* graph run: one execution of a model, on a clock that skips ahead to each timer. */
#include <stdio.h>

#include "apps/meshctl/graph_open.h"
#include "apps/meshctl/print.h"
#include "common/clock.h"
#include "common/file.h"
#include "dataplane/engine/engine.h"
#include "dataplane/engine/load/proto.h"

#define POLLS_MAX 1000000

struct run {
    struct graph_host host;
    const struct body *module;
    uint64_t now;
    uint64_t polls;
    uint64_t execution;
    bool is_running; /* that execution */
    bool has_failed;
    uint32_t output_count;
    struct buffer outputs[MESH_ARITY_MAX]; /* the first value of each, as a TensorProto */
    struct tensor_text types[MESH_ARITY_MAX];
};

static const char *output_name(const struct run *run, uint32_t index)
{
    return run->module->sites[run->module->outputs[index]].name;
}

static void keep_output(struct run *run, const struct mesh_step *step)
{
    bool is_declared = false;

    for (uint32_t i = 0; i < run->module->output_count; i++) {
        if (step->module != run->module->name || strcmp(output_name(run, i), step->name) != 0)
            continue;
        is_declared = true;
        if (run->outputs[i].length)
            continue;
        proto_tensor_pack(step->value, step->name, &run->outputs[i]);
        run->types[i] = tensor_describe(step->value);
        run->output_count++;
    }
    if (!is_declared && argument_given(run->host.cli, "--trace"))
        print_warning("execution %" PRIu64 ": emits %s %s", step->execution, step->name,
                      tensor_describe(step->value).text);
}

static void on_step(void *argument, const struct mesh_step *step)
{
    struct run *run = argument;

    if (step->type == MESH_STEP_OUTPUT) {
        keep_output(run, step);
    } else if (step->type == MESH_STEP_ENDED) {
        run->is_running &= step->execution != run->execution;
    } else if (step->type == MESH_STEP_SPAN && step->execution) {
        print_warning("execution %" PRIu64 ": %s (%s), %" PRIu64 " ns", step->execution, step->name,
                      step->text, step->duration_ns);
    } else if (step->code < 0 && step->text && !run->has_failed) {
        error_format(&run->host.cli->error, step->code, "%s", step->text);
        run->has_failed = true;
    }
}

static bool is_booting(const struct run *run)
{
    return mesh_engine_bootstrap_status(run->host.engine) == MESH_BOOTSTRAP_RUNNING;
}

static bool awaits_outputs(const struct run *run)
{
    return run->is_running ||
           (run->output_count < run->module->output_count && run->host.engine->waits.count);
}

/* Polls until nothing is ready, and then on from timer to timer for as long as `waits` says. */
static int drive(struct run *run, bool (*waits)(const struct run *run))
{
    struct mesh_engine *engine = run->host.engine;
    struct error *error = &run->host.cli->error;

    for (;;) {
        bool has_more = mesh_engine_poll(engine, run->now);
        if (run->has_failed)
            return error->code;
        if (!has_more && (!waits || !waits(run) || mesh_engine_deadline(engine) == NEVER))
            return 0;
        if (++run->polls == POLLS_MAX)
            return FAIL(error, -ETIMEDOUT,
                        "the graph has not come to rest in the limit of %d polls", POLLS_MAX);
        run->now = has_more ? run->now : mesh_engine_deadline(engine);
    }
}

static int read_input(struct run *run, const char *path, struct mesh_tensor *tensor)
{
    struct error *error = &run->host.cli->error;
    size_t limit = run->host.engine->limits.tensor_bytes;
    struct buffer file = {0};
    size_t parsed = 0;

    if (graph_read(path, limit + MIB, &file, error) < 0)
        return error->code;
    Onnx__TensorProto *proto =
        proto_parse(&onnx__tensor_proto__descriptor, file.data, file.length, &parsed, error);
    int status = proto ? proto_tensor_form(proto, tensor, limit, error) : error->code;
    if (status == 0) {
        tensor->data = heap_zeroed(tensor_bytes(tensor));
        proto_tensor_copy(proto, tensor);
    }
    proto_free(proto);
    buffer_free(&file);
    return status < 0
               ? FAIL(error, status, "cannot read %s: %s", file_shown(path).text, error->text)
               : 0;
}

static int invoke(struct run *run)
{
    struct cli *cli = run->host.cli;
    uint32_t count = run->module->input_count;
    struct mesh_tensor *tensors = heap_zeroed(count * sizeof(*tensors));
    struct mesh_input inputs[MESH_ARITY_MAX];
    int status = 0;

    for (uint32_t i = 0; status == 0 && i < count; i++) {
        inputs[i] = (struct mesh_input){sizeof(*inputs), NULL, &tensors[i]};
        status = read_input(run, argument_at(cli, "INPUT", i), &tensors[i]);
    }
    if (status == 0)
        status = graph_check(
            cli, mesh_engine_invoke(run->host.engine, NULL, inputs, count, &run->execution));
    run->is_running = true;
    for (uint32_t i = 0; i < count; i++)
        free(tensors[i].data);
    free(tensors);
    return status;
}

static int fire(struct run *run, const char *phase)
{
    int status = graph_check(run->host.cli, mesh_engine_fire(run->host.engine, phase));

    return status < 0 ? status : drive(run, NULL);
}

static int execute(struct run *run)
{
    struct cli *cli = run->host.cli;
    size_t given = 0;

    while (argument_at(cli, "INPUT", given))
        given++;
    if (given != run->module->input_count)
        return FAIL(&cli->error, -EINVAL,
                    "'%.60s' takes %u inputs, not %zu: `meshctl graph check` lists them",
                    run->module->name, run->module->input_count, given);
    mesh_engine_trace(run->host.engine, argument_given(cli, "--trace"));
    mesh_engine_bootstrap(run->host.engine, NULL, 0);
    if (drive(run, is_booting) < 0 || fire(run, "start") < 0 || invoke(run) < 0 ||
        drive(run, awaits_outputs) < 0 || fire(run, "shutdown") < 0)
        return cli->error.code;
    for (uint32_t i = 0; i < run->module->output_count; i++)
        if (!run->outputs[i].length)
            print_warning("the output '%.60s' got no value, so it has no file",
                          output_name(run, i));
    return 0;
}

static int write_output(const struct buffer *packed, const char *path, struct error *error)
{
    struct file_draft draft;

    /* One that an earlier run left would pass for this run's. */
    if (!packed->length)
        return remove(path) == 0 || errno == ENOENT ? 0 : file_fail("remove", path, error);
    if (file_draft_open(&draft, path, 0644, error) < 0)
        return error->code;
    return file_draft_close(&draft, file_draft_append(&draft, packed->data, packed->length, error),
                            FILE_REPLACE, error);
}

static int write_outputs(struct run *run)
{
    struct cli *cli = run->host.cli;
    const char *folder = argument_text(cli, "--out");
    json_t *written = json_array();
    char path[PATH_MAX];
    int status = file_make_folder(folder, 0755, &cli->error);

    for (uint32_t i = 0; status == 0 && i < run->module->output_count; i++) {
        status = file_path(path, &cli->error, "%s/output_%u.pb", folder, i)
                     ?: write_output(&run->outputs[i], path, &cli->error);
        if (status == 0 && run->outputs[i].length)
            json_array_append_new(
                written, json_pack("{so ss so}", "name", printable_to_json(output_name(run, i)),
                                   "type", run->types[i].text, "file", printable_to_json(path)));
    }
    if (status == 0 && cli->json)
        print_json(json_pack("{sO}", "outputs", written));
    else if (status == 0)
        print_table(written, (const char *[]){"name", "type", "file", NULL});
    json_decref(written);
    return status;
}

static int run_once(struct cli *cli)
{
    struct run *run = NEW(struct run);

    run->host = (struct graph_host){cli, .on_step = on_step};
    run->now = clock_moment().wall;
    int status = graph_open(&run->host);
    if (status == 0) {
        run->module = program_module(&run->host.engine->program, NULL, &cli->error);
        status = execute(run) ?: write_outputs(run);
    }
    mesh_engine_destroy(run->host.engine);
    for (size_t i = 0; i < MESH_ARITY_MAX; i++)
        buffer_free(&run->outputs[i]);
    free(run);
    return status;
}

const struct command graph_run_command = {
    "graph run",
    "Run a model once, without a cluster",
    (const struct parameter[]){
        MODEL_OPERAND,
        {"INPUT", PARAMETER_TEXT, "A TensorProto for each input, in order", .repeats = true},
        {"--out", PARAMETER_TEXT, "The folder to write output_N.pb in", "DIR", .required = true},
        MODEL_PARAMETERS,
        {"--trace", PARAMETER_SWITCH, .help = "Print each op as it runs, on standard error"},
        {0},
    },
    run_once,
};

#include "tests/unit/engine/rig.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/text.h"
#include "dataplane/engine/tensor.h"
#include "tests/unit/engine/probe.h"
#include "tests/unit/engine/sketch.h"

static PRINTF_LIKE(2, 3) void say(struct rig *rig, const char *format, ...)
{
    char word[200];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(word, sizeof(word), format, arguments);
    va_end(arguments);
    buffer_append(&rig->words, " ", rig->words.length > 0);
    buffer_append(&rig->words, word, strlen(word));
}

static void say_value(struct rig *rig, const char *prefix, const struct mesh_step *step)
{
    const struct mesh_tensor *value = step->value;

    if (value->type == MESH_BYTES)
        say(rig, "%s%s=%.*s", prefix, step->name, (int)value->count, (const char *)value->data);
    else if (value->count && !type_is_real(value->type))
        say(rig, "%s%s=%" PRId64, prefix, step->name, tensor_integer(value, 0));
    else
        say(rig, "%s%s", prefix, step->name);
}

static void keep_envelope(struct rig *rig, const struct mesh_step *step)
{
    rig->envelope.length = 0;
    buffer_append(&rig->envelope, step->value->data, step->value->count);
    for (size_t i = 0, at = 0; i < step->address_count && at < sizeof(rig->addresses); i++)
        at += (size_t)snprintf(rig->addresses + at, sizeof(rig->addresses) - at, "%s%s",
                               i ? " " : "", step->addresses[i]);
    say(rig, "sent:%s", step->name);
}

static void on_step(void *argument, const struct mesh_step *step)
{
    struct rig *rig = argument;

    if (step->code < 0 && step->text)
        TEXT_COPY(rig->failure, step->text);
    switch (step->type) {
    case MESH_STEP_OUTPUT:
    case MESH_STEP_METRIC:
        rig->last_execution = step->execution;
        say_value(rig, step->type == MESH_STEP_METRIC ? "metric:" : "", step);
        break;
    case MESH_STEP_SEND:
        keep_envelope(rig, step);
        break;
    case MESH_STEP_FAILED:
        say(rig, "failed");
        break;
    case MESH_STEP_UNRESOLVED:
        say(rig, "unresolved:%s", step->name);
        break;
    case MESH_STEP_RECEIVE_FAILED:
        say(rig, "dropped:%s", step->name ? step->name : "");
        break;
    case MESH_STEP_SUSPENDED:
        rig->command = step->command;
        break;
    case MESH_STEP_ENDED:
        rig->ended++;
        break;
    case MESH_STEP_BOOTSTRAPPED:
        say(rig, "booted:%s%s", step->name, step->code ? "!" : "");
        break;
    case MESH_STEP_BUDGET:
        say(rig, "budget");
        break;
    case MESH_STEP_SPAN:
        say(rig, "[%s/%" PRIu64 "]", step->name, step->execution);
        break;
    }
}

int rig_try(struct rig *rig, const char *model)
{
    struct buffer files[] = {sketch(model), sketch(rig->library ? rig->library : "")};
    struct mesh_engine_options options = {
        .size = sizeof(options),
        .models = (struct mesh_bytes[]){{files[0].data, files[0].length},
                                        {files[1].data, files[1].length}},
        .model_count = rig->library ? 2 : 1,
        .targets = rig->targets,
        .components = (const struct mesh_component *[]){&probe_component, &gated_component},
        .component_count = 2,
        .name = rig->name,
        .addresses = rig->name,
        .seed = rig->seed,
        .flags = rig->flags,
        .limits = &rig->limits,
        .argument = rig,
        .on_step = on_step,
        .wake = rig->wake,
    };

    rig->model = model;
    rig->limits.size = sizeof(rig->limits);
    int status = mesh_engine_create(&options, &rig->engine);
    buffer_free(&files[0]);
    buffer_free(&files[1]);
    return status;
}

void rig_open(struct rig *rig, const char *model)
{
    if (rig_try(rig, model) < 0)
        unit_fail(__FILE__, __LINE__, "%s", mesh_engine_error());
}

void rig_close(struct rig *rig)
{
    mesh_engine_destroy(rig->engine);
    buffer_free(&rig->words);
    buffer_free(&rig->envelope);
}

void rig_move(struct rig *rig)
{
    size_t length;
    void *data;

    CHECK_EQUAL(mesh_engine_snapshot(rig->engine, &data, &length), 0);
    mesh_engine_destroy(rig->engine);
    rig_open(rig, rig->model);
    CHECK_EQUAL(mesh_engine_restore(rig->engine, data, length), 0);
    free(data);
}

const char *rig_refusal(struct rig rig, const char *model)
{
    CHECK(rig_try(&rig, model) < 0);
    return mesh_engine_error();
}

int rig_event(struct rig *rig, const char *module, const char *input, int64_t number)
{
    struct mesh_tensor value = tensor_of_integer(&number);

    return mesh_engine_event(rig->engine, module, input, &value);
}

void rig_feed(struct rig *rig, int64_t number)
{
    CHECK_EQUAL(rig_event(rig, NULL, NULL, number), 0);
}

int rig_complete(struct rig *rig, uint64_t command, int64_t number)
{
    struct mesh_tensor value = tensor_of_integer(&number);

    return mesh_engine_complete(rig->engine, command, (const struct mesh_tensor *[]){&value}, 1);
}

const char *rig_words(struct rig *rig)
{
    buffer_append(&rig->words, "", 1);
    rig->words.length = 0;
    return (const char *)rig->words.data;
}

const char *rig_run(struct rig *rig, uint64_t later)
{
    rig->now += later;
    for (unsigned polls = 0; mesh_engine_poll(rig->engine, rig->now); polls++)
        CHECK(polls < 1000);
    return rig_words(rig);
}

uint64_t rig_counter(const struct rig *rig, const char *name)
{
    const char *found;
    uint64_t value;

    for (size_t i = 0; (found = mesh_engine_counter(rig->engine, i, &value)); i++)
        if (strcmp(found, name) == 0)
            return value;
    unit_fail(__FILE__, __LINE__, "there is no counter %s", name);
}

void rig_check_words(const char *file, int line, const char *actual, const char *expected)
{
    if (strcmp(actual, expected) != 0)
        unit_fail(file, line, "the steps are \"%s\", not \"%s\"", actual, expected);
    unit_pass();
}

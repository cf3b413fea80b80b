/* Executions and function calls: their beginning, their outputs and their end. */
#include "dataplane/engine/engine.h"

struct frame *frame_create(struct mesh_engine *engine, struct body *body, struct frame *parent,
                           struct op *call, struct error *error)
{
    if (UNLIKELY(!parent && engine->execution_count >= engine->limits.executions)) {
        error_format(error, -ENOSPC, "the engine is at its limit executions, of %" PRIu64,
                     engine->limits.executions);
        return NULL;
    }
    struct frame *frame = pool_take(&engine->pool, body->frame_size, error);
    if (!frame)
        return NULL;
    *frame = (struct frame){body, parent ? parent->root : frame, parent, call, .holds = 1};
    frame->countdowns = (uint32_t *)&frame->values[body->site_count];
    memset(frame->values, 0, body->site_count * sizeof(struct value *));
    memcpy(frame->countdowns, body->countdowns, body->op_count * sizeof(uint32_t));
    TAILQ_INSERT_TAIL(&engine->frames, frame, link);
    if (parent)
        parent->holds++;
    else
        engine->execution_count++;
    return frame;
}

struct frame *execution_begin(struct mesh_engine *engine, struct body *body, uint64_t id)
{
    struct error error;
    struct frame *frame = frame_create(engine, body, NULL, NULL, &error);

    id = id ?: ++engine->last_execution;
    engine->counters.executions++;
    if (LIKELY(frame)) {
        frame->execution = id;
        return frame;
    }
    /* The host is told of it like any other. The bus is not, as that would need another frame. */
    struct frame stillborn = {body, &stillborn, .execution = id, .handles_failure = true};
    OP_FAIL(engine, &stillborn, NULL, error.code, "cannot start '%.60s': %s", body->name,
            error.text);
    step_give(engine, &stillborn, &(struct mesh_step){.type = MESH_STEP_ENDED, .code = error.code});
    return NULL;
}

void frame_seed(struct mesh_engine *engine, struct frame *frame, const struct roots *roots)
{
    for (uint32_t i = 0; i < roots->count; i++) {
        uint32_t *countdown = &frame->countdowns[roots->ops[i]->index];
        if (*countdown & SEEDED_BIT)
            continue;
        *countdown |= SEEDED_BIT;
        frame->holds++;
        fifo_push(&engine->frontier, frame, roots->ops[i]);
    }
}

struct frame *execution_begin_at(struct mesh_engine *engine, struct op *source)
{
    struct frame *frame = execution_begin(engine, source->body, 0);

    if (!frame)
        return NULL;
    frame->handles_failure = source->shared && source->shared->type == SHARED_TOPIC &&
                             strcmp(source->shared->name, TOPIC_FAILURE) == 0;
    frame_seed(engine, frame, &source->roots);
    return frame;
}

void execution_run_from(struct mesh_engine *engine, struct op *source, struct value *value)
{
    struct frame *frame = execution_begin_at(engine, source);

    if (!frame)
        return;
    op_output(engine, frame, source, 0, value);
    frame_release(engine, frame);
}

void op_output_copy(struct mesh_engine *engine, struct frame *frame, const struct op *op,
                    unsigned index, const struct mesh_tensor *tensor)
{
    struct error error;

    if (!op_has_output(op, index))
        return;

    struct value *value = value_copy(&engine->pool, tensor, &error);
    if (value)
        frame_write(engine, frame, op->outputs[index], value);
    else
        op_fail(engine, frame, op, &error);
}

static void export_one(struct mesh_engine *engine, struct frame *frame, uint32_t output,
                       struct value *value)
{
    const struct body *body = frame->body;

    if (frame->parent)
        op_output(engine, frame->parent, frame->call, output, value);
    else
        step_give(engine, frame,
                  &(struct mesh_step){.type = MESH_STEP_OUTPUT,
                                      .name = body->sites[body->outputs[output]].name,
                                      .value = &value->tensor});
}

void frame_export(struct mesh_engine *engine, struct frame *frame, uint32_t site,
                  struct value *value)
{
    for (uint32_t i = 0; i < frame->body->output_count; i++)
        if (frame->body->outputs[i] == site)
            export_one(engine, frame, i, value);
}

void frame_open(struct mesh_engine *engine, struct frame *frame)
{
    const struct body *body = frame->body;

    frame_seed(engine, frame, &body->roots);
    for (uint32_t i = 0; i < body->output_count; i++)
        if (UNLIKELY(body->sites[body->outputs[i]].fixed))
            export_one(engine, frame, i, body->sites[body->outputs[i]].fixed);
}

/* The body's ops join the one frontier, and its slots point at the caller's values. */
void fire_call(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    struct error error;
    struct frame *called = frame_create(engine, op->callee, frame, op, &error);

    if (!called) {
        op_fail(engine, frame, op, &error);
        return;
    }
    frame_open(engine, called);
    for (unsigned i = 0; i < op->input_count; i++) {
        struct value *value = op_input(frame, op, i);
        if (value)
            frame_write(engine, called, op->callee->inputs[i], value_hold(value));
    }
    frame_release(engine, called);
}

void frame_free(struct mesh_engine *engine, struct frame *frame)
{
    for (uint32_t i = 0, count = frame->body->site_count; i < count; i++)
        value_drop(&engine->pool, frame->values[i]);
    TAILQ_REMOVE(&engine->frames, frame, link);
    engine->execution_count -= !frame->parent;
    pool_give(&engine->pool, frame, frame->body->frame_size);
}

void frame_end(struct mesh_engine *engine, struct frame *frame)
{
    struct frame *parent = frame->parent;

    if (UNLIKELY(frame->permits))
        permits_release(engine, frame, frame->permits);
    if (!parent)
        step_give(engine, frame, &(struct mesh_step){.type = MESH_STEP_ENDED, .code = frame->code});
    if (UNLIKELY(frame->boot)) {
        frame->boot->state = BOOT_DONE;
        engine->boots_stirred = true;
        step_give(engine, frame,
                  &(struct mesh_step){.type = MESH_STEP_BOOTSTRAPPED,
                                      .code = frame->code,
                                      .name = frame->boot->name});
    }
    frame_free(engine, frame);
    if (parent)
        frame_release(engine, parent);
}

/* Telling the host what has happened. */
#include "dataplane/engine/engine.h"

void step_give(struct mesh_engine *engine, const struct frame *frame, struct mesh_step *step)
{
    step->size = sizeof(*step);
    if (frame) {
        step->execution = frame->root->execution;
        step->module = frame->root->body->name;
    }
    if (engine->host.on_step)
        engine->host.on_step(engine->host.argument, step);
}

void op_fail(struct mesh_engine *engine, struct frame *frame, const struct op *op,
             const struct error *error)
{
    struct error told = *error;

    if (op)
        error_format(&told, error->code, "%s: %s", op_describe(op).text, error->text);
    engine->counters.failures++;
    if (frame && !frame->root->code)
        frame->root->code = told.code;
    step_give(engine, frame,
              &(struct mesh_step){.type = MESH_STEP_FAILED,
                                  .code = told.code,
                                  .name = op ? op->name : NULL,
                                  .text = told.text});
    if (frame && !frame->root->handles_failure)
        bus_publish_text(engine, TOPIC_FAILURE, told.text);
}

uint64_t span_begin(const struct mesh_engine *engine)
{
    return engine->host.stopwatch ? engine->host.stopwatch(engine->host.argument) : 0;
}

void span_end(struct mesh_engine *engine, const struct frame *frame, const char *name,
              const char *type, uint64_t start)
{
    step_give(engine, frame,
              &(struct mesh_step){.type = MESH_STEP_SPAN,
                                  .name = name,
                                  .text = type,
                                  .start_ns = start,
                                  .duration_ns = span_begin(engine) - start});
}

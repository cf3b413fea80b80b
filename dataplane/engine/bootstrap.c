/*
 * Bootstraps, which the host asks for. From then until one ends, the ops of other executions that
 * touch its slots are parked. Bootstraps that touch the same slot run in the order of asking.
 */
#include "dataplane/engine/engine.h"

static struct boot *next_queued(const struct mesh_engine *engine, uint64_t after)
{
    struct boot *next = NULL;

    LIST_EACH(struct boot, boot, &engine->program.boots)
        if (boot->state == BOOT_QUEUED && boot->turn > after && (!next || boot->turn < next->turn))
            next = boot;
    return next;
}

static void start(struct mesh_engine *engine, struct boot *boot)
{
    struct frame *frame = execution_begin(engine, boot->body, 0);
    struct reader inputs = reader_of(boot->inputs.data, boot->inputs.length);
    uint64_t uncharged = 0;

    boot->state = frame ? BOOT_RUNNING : BOOT_DONE;
    if (frame) {
        frame->boot = boot;
        inputs_apply(engine, frame, &inputs, &uncharged);
        frame_release(engine, frame);
    } else {
        engine->boots_stirred = true;
        step_give(engine, NULL,
                  &(struct mesh_step){
                      .type = MESH_STEP_BOOTSTRAPPED, .code = -ENOSPC, .name = boot->name});
    }
    buffer_free(&boot->inputs);
}

/* They are older than anything on the frontier, so they go before it. */
static void unpark(struct mesh_engine *engine)
{
    struct fifo later = engine->frontier;

    engine->frontier = engine->parked;
    while (fifo_count(&later)) {
        struct pair next = fifo_pop(&later);
        fifo_push(&engine->frontier, next.first, next.second);
    }
    engine->parked = later;
}

void bootstrap_advance(struct mesh_engine *engine)
{
    bool order_is_held = false;

    engine->boots_stirred = false;
    engine->locked = 0;
    LIST_EACH(struct boot, boot, &engine->program.boots) {
        if (boot->state == BOOT_RUNNING) {
            engine->locked |= boot->body->touches;
            order_is_held |= boot->in_order;
        }
    }
    for (struct boot *boot = next_queued(engine, 0); boot; boot = next_queued(engine, boot->turn)) {
        if (!(boot->body->touches & engine->locked) && !(boot->in_order && order_is_held))
            start(engine, boot);
        engine->locked |= boot->body->touches;
        order_is_held |= boot->in_order;
    }
    unpark(engine);
}

static void enqueue(struct mesh_engine *engine, struct boot *boot, bool in_order)
{
    boot->state = BOOT_QUEUED;
    boot->in_order = in_order;
    boot->turn = ++engine->last_turn;
    engine->boots_stirred = true;
}

static struct boot *find(const struct mesh_engine *engine, const struct mesh_bootstrap *request)
{
    const char *name = request->module ?: request->slot ?: "";

    LIST_EACH(struct boot, boot, &engine->program.boots)
        if (boot->of_slot == !request->module && strcmp(boot->name, name) == 0)
            return boot;
    error_format(engine_error(), -ENOENT, "no %s '%.60s' has a bootstrap",
                 request->module ? "module" : "slot", name);
    return NULL;
}

/* The caller's structs may be longer than ours. */
static const struct mesh_bootstrap *request_at(const struct mesh_bootstrap *requests, size_t index)
{
    return (const void *)((const char *)requests + index * requests->size);
}

static int check(const struct mesh_engine *engine, const struct mesh_bootstrap *requests,
                 size_t index, struct error *error)
{
    const struct mesh_bootstrap *request = request_at(requests, index);
    const struct boot *boot = find(engine, request);
    bool repeated = false;
    uint64_t bytes;

    if (!boot)
        return error->code;
    for (size_t i = 0; i < index; i++)
        repeated |= find(engine, request_at(requests, i)) == boot;
    if (repeated || boot->state == BOOT_QUEUED || boot->state == BOOT_RUNNING)
        return FAIL(error, -EBUSY, "the bootstrap of '%.60s' is queued already", boot->name);
    if (inputs_check(engine, boot->body, request->inputs, request->input_count, &bytes, error) < 0)
        return error->code;
    if (request->input_count < boot->body->input_count)
        return FAIL(error, -EINVAL, "the bootstrap of '%.60s' takes %u inputs", boot->name,
                    boot->body->input_count);
    if (bytes > engine->limits.invoke_bytes)
        return FAIL(error, -EMSGSIZE, "the inputs are over the limit invoke_bytes, of %" PRIu64,
                    engine->limits.invoke_bytes);
    return 0;
}

int mesh_engine_bootstrap(struct mesh_engine *engine, const struct mesh_bootstrap *requests,
                          size_t count)
{
    struct error *error = engine_error();

    if (count && requests->size < offsetof(struct mesh_bootstrap, input_count) + sizeof(size_t))
        return FAIL(error, -EINVAL, "a request's `size` is not set");
    for (size_t i = 0; i < count; i++)
        if (check(engine, requests, i, error) < 0)
            return error->code;
    for (size_t i = 0; i < count; i++) {
        const struct mesh_bootstrap *request = request_at(requests, i);
        struct boot *boot = find(engine, request);
        INVARIANT(boot);
        inputs_write(&boot->inputs, boot->body, request->inputs, request->input_count);
        enqueue(engine, boot, false);
    }
    LIST_EACH(struct boot, boot, &engine->program.boots)
        if (count == 0 && boot->state == BOOT_UNASKED && boot->body->input_count == 0)
            enqueue(engine, boot, true);
    return 0;
}

enum mesh_bootstrap_status mesh_engine_bootstrap_status(const struct mesh_engine *engine)
{
    enum mesh_bootstrap_status status = MESH_BOOTSTRAP_IDLE;

    LIST_EACH(struct boot, boot, &engine->program.boots) {
        if (boot->state == BOOT_RUNNING)
            return MESH_BOOTSTRAP_RUNNING;
        if (boot->state != BOOT_DONE)
            status = MESH_BOOTSTRAP_WAITING;
    }
    return status;
}

/* The public functions that put work into the ingress. Any thread. */
#include "common/text.h"
#include "dataplane/engine/engine.h"

int budget_charge(const struct mesh_engine *engine, _Atomic uint64_t *spent, uint64_t bytes,
                  struct error *error)
{
    uint64_t limit = engine->limits.ingress_bytes;
    uint64_t before = atomic_load_explicit(spent, memory_order_relaxed);

    do {
        if (before + bytes > limit)
            return FAIL(error, -ENOBUFS,
                        "%" PRIu64 " bytes do not fit the limit ingress_bytes, of which %" PRIu64
                        " are left",
                        bytes, limit - MIN(before, limit));
    } while (!atomic_compare_exchange_weak(spent, &before, before + bytes));
    return 0;
}

static void wake(struct mesh_engine *engine)
{
    if (!engine->host.wake)
        return;
    atomic_thread_fence(memory_order_seq_cst);
    if (engine->asleep && atomic_exchange(&engine->asleep, false))
        engine->host.wake(engine->host.argument);
}

static int refuse(struct mesh_engine *engine)
{
    int code = engine_error()->code;

    if (code == -EAGAIN)
        engine->ingress_dropped++;
    else
        engine->ingress_refused++;
    wake(engine);
    return code;
}

/* Charges the bytes and claims a cell, or does neither. */
static struct cell *claim(struct mesh_engine *engine, enum message_type type, uint64_t bytes)
{
    if (budget_charge(engine, budget_of(engine, type), bytes, engine_error()) < 0)
        return NULL;
    struct cell *cell = ingress_claim(&engine->ingress);
    if (!cell) {
        *budget_of(engine, type) -= bytes;
        error_format(engine_error(), -EAGAIN,
                     "the ingress is at its limit ingress_events, of %" PRIu64,
                     engine->limits.ingress_events);
        return NULL;
    }
    cell->charged = bytes;
    buffer_append(&cell->message, &(uint8_t){(uint8_t)type}, 1);
    return cell;
}

static int publish(struct mesh_engine *engine, struct cell *cell)
{
    ingress_publish(cell);
    wake(engine);
    return 0;
}

static int check_size(uint64_t bytes, const char *name, uint64_t limit)
{
    if (bytes <= limit)
        return 0;
    return FAIL(engine_error(), -EMSGSIZE, "%" PRIu64 " bytes are over the limit %s, of %" PRIu64,
                bytes, name, limit);
}

static int start(struct mesh_engine *engine, const char *module, const struct mesh_input *inputs,
                 size_t count, bool is_event, uint64_t *execution)
{
    const struct mesh_limits *limits = &engine->limits;
    const struct body *body = program_module(&engine->program, module, engine_error());
    struct cell *cell;
    uint64_t bytes;

    if (!body || inputs_check(engine, body, inputs, count, &bytes, engine_error()) < 0 ||
        (is_event ? check_size(bytes, "event_bytes", limits->event_bytes)
                  : check_size(bytes, "invoke_bytes", limits->invoke_bytes)) < 0 ||
        !(cell = claim(engine, MESSAGE_START, bytes)))
        return refuse(engine);
    uint64_t id = ++engine->last_execution;
    struct writer writer = buffer_extend(&cell->message, 12);
    write_u64(&writer, id);
    write_u32(&writer, body->index);
    inputs_write(&cell->message, body, inputs, count);
    if (execution)
        *execution = id;
    return publish(engine, cell);
}

int mesh_engine_event(struct mesh_engine *engine, const char *module, const char *input,
                      const struct mesh_tensor *value)
{
    return start(engine, module, &(struct mesh_input){sizeof(struct mesh_input), input, value}, 1,
                 true, NULL);
}

int mesh_engine_invoke(struct mesh_engine *engine, const char *module,
                       const struct mesh_input *inputs, size_t count, uint64_t *execution)
{
    return start(engine, module, inputs, count, false, execution);
}

int mesh_engine_deliver(struct mesh_engine *engine, const void *envelope, size_t length,
                        const char *observed)
{
    struct cell *cell;

    if (check_size(length, "envelope_bytes", engine->limits.envelope_bytes) < 0 ||
        !(cell = claim(engine, MESSAGE_ENVELOPE, length)))
        return refuse(engine);
    buffer_append_text(&cell->message, observed && strlen(observed) < NAME_SIZE ? observed : "");
    buffer_append(&cell->message, envelope, length);
    return publish(engine, cell);
}

int mesh_engine_complete(struct mesh_engine *engine, uint64_t command,
                         const struct mesh_tensor *const *results, size_t count)
{
    struct cell *cell;
    uint64_t bytes;

    if (results_check(engine, results, count, &bytes, engine_error()) < 0 ||
        !(cell = claim(engine, MESSAGE_COMPLETE, bytes)))
        return refuse(engine);
    results_write(&cell->message, command, results, count);
    return publish(engine, cell);
}

int mesh_engine_fail(struct mesh_engine *engine, uint64_t command, const char *reason)
{
    struct cell *cell = claim(engine, MESSAGE_FAIL, 0);

    if (!cell)
        return refuse(engine);
    buffer_append_u64(&cell->message, command);
    buffer_append_text(&cell->message, reason ? reason : "its command failed");
    return publish(engine, cell);
}

int mesh_engine_fire(struct mesh_engine *engine, const char *phase)
{
    struct cell *cell;

    if (text_check_name("phase", phase, engine_error()) < 0 ||
        !(cell = claim(engine, MESSAGE_PHASE, 0)))
        return refuse(engine);
    buffer_append_text(&cell->message, phase);
    return publish(engine, cell);
}

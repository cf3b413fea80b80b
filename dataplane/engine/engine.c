/* Making and freeing an engine, and its counters. */
#include "dataplane/engine/engine.h"

#include <xxhash.h>

#include "common/text.h"
#include "dataplane/engine/load/loader.h"
#include "dataplane/engine/settings.h"

#define OPTIONS_SIZE_MIN offsetof(struct mesh_engine_options, targets)

struct error *engine_error(void)
{
    static _Thread_local struct error error;

    return &error;
}

const char *mesh_engine_error(void)
{
    return engine_error()->text;
}

uint64_t engine_random(struct mesh_engine *engine)
{
    uint64_t counter = engine->random++;

    return XXH3_64bits(&counter, sizeof(counter));
}

/* The caller's struct may be shorter or longer than ours. */
static int copy_limits(struct mesh_limits *limits, const struct mesh_limits *given,
                       struct error *error)
{
    if (given->size < sizeof(given->size))
        return FAIL(error, -EINVAL, "the limits' `size` is not set");
    for (size_t i = sizeof(*limits); i < given->size; i++)
        if (((const uint8_t *)given)[i])
            return FAIL(error, -ENOSYS, "a limit of a later release is set");
    memcpy(limits, given, MIN(given->size, sizeof(*limits)));
    return 0;
}

static int set_limits(struct mesh_engine *engine, struct error *error)
{
    struct mesh_limits *limits = &engine->limits;
    const struct mesh_limits *given = engine->host.limits;
    const struct {
        const char *name;
        uint64_t *value;
        uint64_t presets[2];
        uint64_t most;
    } table[] = {
#define X(name, usual, edge, most) {#name, &limits->name, {usual, edge}, most},
        ENGINE_LIMITS(X)
#undef X
    };

    if (given && copy_limits(limits, given, error) < 0)
        return error->code;
    for (size_t i = 0; i < ARRAY_LENGTH(table); i++) {
        if (*table[i].value > table[i].most)
            return FAIL(error, -EINVAL, "the limit %s is at most %" PRIu64, table[i].name,
                        table[i].most);
        if (!*table[i].value)
            *table[i].value = table[i].presets[engine->host.flags & MESH_ENGINE_EDGE];
    }
    engine->pool.limit = limits->memory_bytes;
    engine->pool.tensor_limit = limits->tensor_bytes;
    return 0;
}

static int set_identity(struct mesh_engine *engine, struct error *error)
{
    const char *name = engine->host.name ?: PEER_SELF;
    char address[NAME_SIZE];

    if (text_check_name("peer", name, error) < 0)
        return error->code;
    TEXT_COPY(engine->name, name);
    for (const char *rest = engine->host.addresses; rest;)
        if (!next_item(&rest, address, sizeof(address)) ||
            !addresses_add(&engine->addresses, address))
            return FAIL(error, -EINVAL, "an engine has at most %d addresses, of 1 to %d bytes",
                        ADDRESSES_MAX, NAME_SIZE - 1);
    return 0;
}

int mesh_engine_create(const struct mesh_engine_options *options, struct mesh_engine **made)
{
    struct error *error = engine_error();

    *made = NULL;
    if (options->size < OPTIONS_SIZE_MIN)
        return FAIL(error, -EINVAL, "the options' `size` is not set");
    struct mesh_engine *engine = NEW(struct mesh_engine);
    memcpy(&engine->host, options, MIN(options->size, sizeof(*options)));
    TAILQ_INIT(&engine->frames);
    TAILQ_INIT(&engine->peers);
    engine->incarnation = 1;
    /* It is a counter, so seeds that are close would give one stream from different places. */
    engine->random = XXH3_64bits(&engine->host.seed, sizeof(engine->host.seed));
    engine->asleep = true;
    if (engine->host.flags & ~MESH_ENGINE_EDGE) {
        error_format(error, -ENOSYS, "the options have flags of a later release");
    } else if (set_limits(engine, error) == 0 && set_identity(engine, error) == 0 &&
               loader_install(engine, error) == 0) {
        ingress_init(&engine->ingress, engine->limits.ingress_events);
        *made = engine;
        return 0;
    }
    mesh_engine_destroy(engine);
    return error->code;
}

void mesh_engine_destroy(struct mesh_engine *engine)
{
    if (!engine)
        return;
    waits_free(engine);
    TAILQ_FOREACH_MUTABLE(frame, &engine->frames, link)
        frame_free(engine, frame);
    while (fifo_count(&engine->bus))
        value_drop(&engine->pool, fifo_pop(&engine->bus).second);
    LIST_EACH(struct boot, boot, &engine->program.boots)
        buffer_free(&boot->inputs);
    program_free(&engine->program, &engine->pool);
    INVARIANT(engine->pool.used == 0);
    pool_trim(&engine->pool);
    address_book_free(engine);
    ingress_free(&engine->ingress);
    free(engine->frontier.items);
    free(engine->parked.items);
    free(engine->bus.items);
    buffer_free(&engine->completions);
    buffer_free(&engine->outbound);
    buffer_free(&engine->loopback);
    buffer_free(&engine->draining);
    free(engine);
}

const char *mesh_engine_counter(const struct mesh_engine *engine, size_t index, uint64_t *value)
{
    const struct {
        const char *name;
        uint64_t value;
    } table[] = {{"incarnation", engine->incarnation},
                 {"executions.live", engine->execution_count},
                 {"pending_async.count", engine->pending},
                 {"memory.bytes", engine->pool.used},
                 {"ingress.bytes", engine->pool.ingress_bytes + engine->envelope_bytes},
                 {"ingress.dropped", engine->ingress_dropped},
                 {"ingress.refused", engine->ingress_refused},
                 {"cycle.duration_ns", engine->cycle_ns},
#define X(field, name) {name, engine->counters.field},
                 ENGINE_COUNTERS(X)
#undef X
    };

    if (index < ARRAY_LENGTH(table)) {
        *value = table[index].value;
        return table[index].name;
    }
    const struct shared *metric = list_at(&engine->program.metrics, index - ARRAY_LENGTH(table));
    *value = metric ? metric->count : 0;
    return metric ? metric->name : NULL;
}

void mesh_engine_trace(struct mesh_engine *engine, int on)
{
    engine->tracing = on;
}

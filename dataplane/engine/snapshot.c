/* Writing everything in flight. It changes nothing, so a copy that is never saved stays in step. */
#include "dataplane/engine/snapshot.h"

#include <xxhash.h>

#include "dataplane/engine/engine.h"

struct saver {
    struct mesh_engine *engine;
    struct buffer out;
    struct map values; /* from addresses to their numbers, which start at 1 */
    struct map frames;
};

static void put(struct saver *saver, uint64_t number)
{
    buffer_append_u64(&saver->out, number);
}

static void put_bytes(struct saver *saver, const struct buffer *bytes)
{
    put(saver, bytes->length);
    buffer_append(&saver->out, bytes->data, bytes->length);
}

/* 0 for one that has none. */
static uint64_t number_of(const struct map *numbers, const void *item)
{
    const uint64_t *number = map_get(numbers, (uintptr_t)item);

    return number ? *number : 0;
}

static void give_number(struct map *numbers, const void *item)
{
    uint64_t number = numbers->count + 1;

    map_put(numbers, (uintptr_t)item, heap_copy(&number, sizeof(number)));
}

static void put_value(struct saver *saver, const struct value *value)
{
    if (!value) {
        put(saver, VALUE_ABSENT);
    } else if (value->constant) {
        put(saver, VALUE_CONSTANT);
        put(saver, value->constant);
    } else if (number_of(&saver->values, value)) {
        put(saver, VALUE_SEEN);
        put(saver, number_of(&saver->values, value));
    } else {
        give_number(&saver->values, value);
        put(saver, value->charged ? VALUE_CHARGED : VALUE_FRESH);
        buffer_append_tensor(&saver->out, &value->tensor);
    }
}

static void put_header(struct saver *saver)
{
    const struct mesh_engine *engine = saver->engine;
    const uint64_t numbers[] = {
        SNAPSHOT_MAGIC,         SNAPSHOT_VERSION,      engine->program.fingerprint,
        engine->incarnation,    engine->now,           engine->random,
        engine->last_tag,       engine->last_wait,     engine->last_turn,
        engine->started,        engine->refusals_told, engine->ingress_dropped,
        engine->ingress_refused};
    const uint64_t counters[] = {
#define X(field, name) engine->counters.field,
        ENGINE_COUNTERS(X)
#undef X
    };

    for (size_t i = 0; i < ARRAY_LENGTH(numbers); i++)
        put(saver, numbers[i]);
    put(saver, ARRAY_LENGTH(counters));
    for (size_t i = 0; i < ARRAY_LENGTH(counters); i++)
        put(saver, counters[i]);
}

static void put_frame(struct saver *saver, const struct frame *frame)
{
    put(saver, number_of(&saver->frames, frame->parent));
    if (frame->parent) {
        put(saver, frame->call->index);
    } else {
        put(saver, frame->body->index);
        put(saver, frame->execution);
        put(saver, frame->permits);
        put(saver, frame->boot ? frame->boot->index + 1 : 0);
        put(saver, (uint64_t)-frame->code);
        put(saver, frame->handles_failure);
    }
    for (uint32_t site = 0; site < frame->body->site_count; site++) {
        if (frame->values[site]) {
            put(saver, site);
            put_value(saver, frame->values[site]);
        }
    }
    put(saver, SITE_NONE);
}

static void put_frames(struct saver *saver)
{
    const struct frame *frame;

    TAILQ_FOREACH(frame, &saver->engine->frames, link)
        give_number(&saver->frames, frame);
    put(saver, saver->frames.count);
    TAILQ_FOREACH(frame, &saver->engine->frames, link)
        put_frame(saver, frame);
}

static void put_ready(struct saver *saver, const struct fifo *ready)
{
    put(saver, fifo_count(ready));
    for (size_t i = 0; i < fifo_count(ready); i++) {
        put(saver, number_of(&saver->frames, fifo_at(ready, i).first));
        put(saver, ((const struct op *)fifo_at(ready, i).second)->index);
    }
}

static int by_id(const void *a, const void *b)
{
    uint64_t left = (*(struct wait *const *)a)->id;
    uint64_t right = (*(struct wait *const *)b)->id;

    return (left > right) - (left < right);
}

/* In the order of their ids, which puts a limiter's waiters back in theirs. */
static void put_waits(struct saver *saver)
{
    size_t count = saver->engine->waits.count;

    put(saver, count);
    if (!count)
        return;
    struct wait **waits = heap_copy(saver->engine->heap + 1, count * sizeof(struct wait *));
    qsort(waits, count, sizeof(struct wait *), by_id);
    for (size_t i = 0; i < count; i++) {
        const struct wait *wait = waits[i];
        put(saver, wait->id);
        put(saver, wait->deadline);
        put(saver, wait->type);
        put(saver, wait->tag);
        put_value(saver, wait->value);
        if (wait->type == WAIT_TIMER) {
            put(saver, (uint64_t)__builtin_ctzll(wait->slot->bit));
            continue;
        }
        put(saver, wait->frame ? number_of(&saver->frames, wait->frame) : wait->op->body->index);
        put(saver, wait->op->index);
    }
    free(waits);
}

static void put_program_state(struct saver *saver)
{
    const struct program *program = &saver->engine->program;

    LIST_EACH(struct shared, shared, &program->shared) {
        put(saver, shared->count);
        put(saver, fifo_count(&shared->values));
        for (size_t i = 0; i < fifo_count(&shared->values); i++)
            put_value(saver, fifo_at(&shared->values, i).first);
    }
    LIST_EACH(struct body, body, &program->bodies) {
        for (uint32_t i = 0; i < body->op_count; i++) {
            if (body->ops[i].firings) {
                put(saver, body->ops[i].firings);
                put(saver, i);
            }
        }
        put(saver, 0);
    }
    LIST_EACH(struct boot, boot, &program->boots) {
        put(saver, boot->state);
        put(saver, boot->in_order);
        put(saver, boot->turn);
        put_bytes(saver, &boot->inputs);
    }
    put(saver, saver->engine->boots_stirred);
}

static void put_queues(struct saver *saver)
{
    const struct mesh_engine *engine = saver->engine;
    const struct peer *peer;
    uint64_t waiting = 0;

    put(saver, fifo_count(&engine->bus));
    for (size_t i = 0; i < fifo_count(&engine->bus); i++) {
        put(saver, ((const struct shared *)fifo_at(&engine->bus, i).first)->index);
        put_value(saver, fifo_at(&engine->bus, i).second);
    }
    put_bytes(saver, &engine->completions);
    put_bytes(saver, &engine->loopback);
    put(saver, engine->peer_count);
    TAILQ_FOREACH(peer, &engine->peers, link) {
        buffer_append_text(&saver->out, peer->name);
        put(saver, peer->learned);
        addresses_write(&saver->out, &peer->addresses);
    }
    while (ingress_peek(&engine->ingress, waiting))
        waiting++;
    put(saver, waiting);
    for (uint64_t i = 0; i < waiting; i++) {
        const struct cell *cell = ingress_peek(&engine->ingress, i);
        put(saver, cell->charged);
        put_bytes(saver, &cell->message);
    }
    /* Only now, since another thread may have given an id to a message that is included. */
    put(saver, engine->last_execution);
}

static int put_components(struct saver *saver, struct error *error)
{
    struct mesh_engine *engine = saver->engine;

    LIST_EACH(struct slot, slot, &engine->program.slots) {
        size_t start = parcel_open(&saver->out);
        struct mesh_call *call = call_begin(engine, CALL_SNAPSHOT, slot, NULL);
        engine->call.saving = &saver->out;
        if (slot->component.snapshot &&
            call_end(engine, slot->component.snapshot(call, slot->state)) < 0)
            return FAIL(error, engine->call.error.code, "cannot save the slot '%.60s': %s",
                        slot->name, engine->call.error.text);
        parcel_close(&saver->out, start);
    }
    return 0;
}

int mesh_engine_snapshot(struct mesh_engine *engine, void **data, size_t *length)
{
    struct saver saver = {.engine = engine};

    put_header(&saver);
    put_frames(&saver);
    put_ready(&saver, &engine->frontier);
    put_ready(&saver, &engine->parked);
    put_waits(&saver);
    put_program_state(&saver);
    put_queues(&saver);
    int status = put_components(&saver, engine_error());
    put(&saver, XXH3_64bits(saver.out.data, saver.out.length));
    map_free_all(&saver.values);
    map_free_all(&saver.frames);
    if (status < 0)
        buffer_free(&saver.out);
    *data = saver.out.data;
    *length = saver.out.length;
    return status;
}

/* Reading a snapshot. Each index and each claim is checked, so that no bytes can crash a poll. */
#include <xxhash.h>

#include "dataplane/engine/engine.h"
#include "dataplane/engine/snapshot.h"

#define ERRNO_MAX 4095

struct restorer {
    struct mesh_engine *engine;
    struct reader in;
    struct list values; /* each held until the end */
    struct list frames;
    struct error *error; /* its code is 0 unless there is more to say than "malformed" */
};

static uint64_t get(struct restorer *restorer)
{
    return read_u64(&restorer->in);
}

static bool require(struct restorer *restorer, bool condition)
{
    restorer->in.failed |= !condition;
    return !restorer->in.failed;
}

/* The loop of a series: `for (uint64_t left = get(restorer); more(restorer, &left);)` */
static bool more(const struct restorer *restorer, uint64_t *left)
{
    return !restorer->in.failed && (*left)-- > 0;
}

static void get_bytes(struct restorer *restorer, struct buffer *into)
{
    struct reader bytes = parcel_read(&restorer->in);

    buffer_append(into, bytes.at, bytes.left);
}

/* Borrowed, and NULL if it is absent. */
static struct value *get_value(struct restorer *restorer)
{
    struct mesh_engine *engine = restorer->engine;
    uint64_t form = get(restorer);
    struct value *value = NULL;
    struct mesh_tensor tensor;

    if (form == VALUE_CONSTANT || form == VALUE_SEEN) {
        value = list_at(form == VALUE_SEEN ? &restorer->values : &engine->program.numbered,
                        get(restorer) - 1);
    } else if ((form == VALUE_FRESH || form == VALUE_CHARGED) &&
               tensor_read(&restorer->in, &tensor, engine->limits.tensor_bytes, restorer->error) ==
                   0 &&
               (value = value_copy(&engine->pool, &tensor, restorer->error))) {
        list_add(&restorer->values, value);
        value->charged = form == VALUE_CHARGED;
        engine->pool.ingress_bytes += value->charged ? tensor_bytes(&tensor) : 0;
    }
    require(restorer, value || form == VALUE_ABSENT);
    return value;
}

static struct op *get_op(struct restorer *restorer, const struct body *body)
{
    uint64_t index = get(restorer);
    bool exists = body && index < body->op_count;

    require(restorer, exists);
    return exists ? &body->ops[index] : NULL;
}

static void get_header(struct restorer *restorer)
{
    struct mesh_engine *engine = restorer->engine;
    uint64_t *const counters[] = {
#define X(field, name) &engine->counters.field,
        ENGINE_COUNTERS(X)
#undef X
    };

    engine->incarnation = get(restorer) + 1;
    engine->now = get(restorer);
    engine->random = get(restorer);
    engine->last_tag = get(restorer);
    engine->last_wait = get(restorer);
    engine->last_turn = get(restorer);
    engine->started = get(restorer);
    engine->refusals_told = get(restorer);
    engine->ingress_dropped = get(restorer);
    engine->ingress_refused = get(restorer);
    require(restorer, engine->now <= INT64_MAX && engine->last_wait <= INT64_MAX);
    for (uint64_t left = get(restorer), i = 0; more(restorer, &left); i++) {
        uint64_t count = get(restorer);
        if (i < ARRAY_LENGTH(counters))
            *counters[i] = count;
    }
}

static struct frame *get_root(struct restorer *restorer)
{
    struct mesh_engine *engine = restorer->engine;
    struct body *body = list_at(&engine->program.bodies, get(restorer));
    struct frame *frame = body ? frame_create(engine, body, NULL, NULL, restorer->error) : NULL;

    if (!frame)
        return NULL;
    frame->execution = get(restorer);
    frame->permits = get(restorer);
    frame->boot = list_at(&engine->program.boots, get(restorer) - 1);
    frame->code = -(int)(get(restorer) % (ERRNO_MAX + 1));
    frame->handles_failure = get(restorer);
    return frame;
}

static struct frame *get_called(struct restorer *restorer, struct frame *parent)
{
    struct op *call = get_op(restorer, parent ? parent->body : NULL);

    return call && call->callee
               ? frame_create(restorer->engine, call->callee, parent, call, restorer->error)
               : NULL;
}

static void get_frame(struct restorer *restorer)
{
    uint64_t parent = get(restorer);
    struct frame *frame =
        parent ? get_called(restorer, list_at(&restorer->frames, parent - 1)) : get_root(restorer);

    if (!require(restorer, frame) || !frame)
        return;
    list_add(&restorer->frames, frame);
    for (uint64_t index; (index = get(restorer)) != SITE_NONE;) {
        struct value *value = get_value(restorer);
        if (!require(restorer, value && index < frame->body->site_count && !frame->values[index]))
            return;
        const struct site *site = &frame->body->sites[index];
        frame->values[index] = value_hold(value);
        for (uint32_t i = 0; i < site->use_count; i++)
            frame_count_down(frame, &site->uses[i]);
    }
}

static void get_ready(struct restorer *restorer, struct fifo *ready)
{
    for (uint64_t left = get(restorer); more(restorer, &left);) {
        struct frame *frame = list_at(&restorer->frames, get(restorer) - 1);
        struct op *op = get_op(restorer, frame ? frame->body : NULL);
        if (!op || !require(restorer, op->fire && !(frame->countdowns[op->index] & LACKING_MASK)))
            return;
        frame->holds++;
        fifo_push(ready, frame, op);
    }
}

static bool is_possible(const struct wait *wait)
{
    const struct op *op = wait->op;

    switch (wait->type) {
    case WAIT_TIMER:
        return wait->slot && wait->slot->component.on_timer;
    case WAIT_COMMAND:
    case WAIT_RESPONSE:
    case WAIT_TICK:
        return op;
    case WAIT_PERMIT:
        return op && op->shared && op->shared->type == SHARED_LIMITER &&
               !(wait->frame->countdowns[op->index] & LACKING_MASK) && wait->deadline == NEVER;
    default:
        return op && wait->value;
    }
}

static void get_waits(struct restorer *restorer)
{
    struct mesh_engine *engine = restorer->engine;
    uint64_t last = 0;

    for (uint64_t left = get(restorer); more(restorer, &left);) {
        struct wait wait = {.id = get(restorer)};
        wait.deadline = get(restorer);
        uint64_t type = get(restorer);
        wait.type = (enum wait_type)(type % WAIT_TYPES);
        wait.tag = get(restorer);
        wait.value = get_value(restorer);
        if (wait.type == WAIT_TIMER) {
            wait.slot = list_at(&engine->program.slots, get(restorer));
        } else if (wait.type >= WAIT_DELAY) {
            wait.op = get_op(restorer, list_at(&engine->program.bodies, get(restorer)));
        } else {
            wait.frame = list_at(&restorer->frames, get(restorer) - 1);
            wait.op = get_op(restorer, wait.frame ? wait.frame->body : NULL);
        }
        if (require(restorer, type < WAIT_TYPES && wait.id > last && wait.id <= engine->last_wait &&
                                  is_possible(&wait)))
            require(restorer, wait_create(engine, &wait, restorer->error));
        last = wait.id;
    }
}

static void get_program_state(struct restorer *restorer)
{
    const struct program *program = &restorer->engine->program;

    LIST_EACH(struct shared, shared, &program->shared) {
        shared->count = get(restorer);
        for (uint64_t left = get(restorer); more(restorer, &left);) {
            struct value *value = get_value(restorer);
            if (require(restorer, value))
                fifo_push(&shared->values, value_hold(value), NULL);
        }
    }
    LIST_EACH(struct body, body, &program->bodies) {
        struct op *op;
        for (uint64_t firings; (firings = get(restorer)) && (op = get_op(restorer, body));)
            op->firings = firings;
    }
    LIST_EACH(struct boot, boot, &program->boots) {
        uint64_t state = get(restorer);
        boot->state = require(restorer, state < BOOT_STATES) ? (enum boot_state)state : BOOT_DONE;
        boot->in_order = get(restorer);
        boot->turn = get(restorer);
        get_bytes(restorer, &boot->inputs);
        if (boot->state == BOOT_RUNNING || boot->state == BOOT_QUEUED)
            restorer->engine->locked |= boot->body->touches;
    }
    restorer->engine->boots_stirred = get(restorer);
}

static void get_peers(struct restorer *restorer)
{
    char name[NAME_SIZE];

    address_book_free(restorer->engine);
    for (uint64_t left = get(restorer); more(restorer, &left);) {
        read_text(&restorer->in, name, sizeof(name));
        struct peer *peer = address_book_enter(restorer->engine, name, get(restorer));
        if (require(restorer, peer) && peer)
            addresses_read(&restorer->in, &peer->addresses);
    }
}

static void get_ingress(struct restorer *restorer)
{
    struct mesh_engine *engine = restorer->engine;

    for (uint64_t left = get(restorer); more(restorer, &left);) {
        uint64_t charged = get(restorer);
        struct reader message = parcel_read(&restorer->in);
        if (!require(restorer, message.left && charged <= message.left))
            return;
        struct cell *cell = ingress_claim(&engine->ingress);
        if (!cell) {
            error_format(restorer->error, -ENOSPC, "it is over the limit ingress_events");
            require(restorer, false);
            return;
        }
        cell->charged = charged;
        *budget_of(engine, message.at[0]) += charged;
        buffer_append(&cell->message, message.at, message.left);
        ingress_publish(cell);
    }
    engine->last_execution = get(restorer);
}

static void get_queues(struct restorer *restorer)
{
    struct mesh_engine *engine = restorer->engine;

    for (uint64_t left = get(restorer); more(restorer, &left);) {
        struct shared *topic = list_at(&engine->program.shared, get(restorer));
        struct value *value = get_value(restorer);
        if (require(restorer, topic && value))
            fifo_push(&engine->bus, topic, value_hold(value));
    }
    get_bytes(restorer, &engine->completions);
    get_bytes(restorer, &engine->loopback);
    get_peers(restorer);
    get_ingress(restorer);
}

static void get_components(struct restorer *restorer)
{
    struct mesh_engine *engine = restorer->engine;

    LIST_EACH(struct slot, slot, &engine->program.slots) {
        struct reader bytes = parcel_read(&restorer->in);
        if (restorer->in.failed || !slot->component.restore)
            continue;
        struct mesh_call *call = call_begin(engine, CALL_RESTORE, slot, NULL);
        int status = slot->component.restore(call, slot->state, bytes.at, bytes.left);
        if (!require(restorer, call_end(engine, status) == 0))
            error_format(restorer->error, engine->call.error.code, "the slot '%.60s': %s",
                         slot->name, engine->call.error.text);
    }
}

static int check_whole(const struct mesh_engine *engine, struct reader *in, struct error *error)
{
    if (engine->counters.polls || engine->ingress.tail || engine->incarnation != 1 ||
        engine->last_turn)
        return FAIL(error, -EBUSY, "only an engine that has not been used can be restored");
    if (in->left < 4 * sizeof(uint64_t))
        return FAIL(error, -EBADMSG, "the snapshot is cut short");
    in->left -= sizeof(uint64_t);
    struct reader trailer = reader_of(in->at + in->left, sizeof(uint64_t));
    bool is_intact = read_u64(&trailer) == XXH3_64bits(in->at, in->left);
    if (read_u64(in) != SNAPSHOT_MAGIC)
        return FAIL(error, -EBADMSG, "it is not the snapshot of an engine");
    uint64_t version = read_u64(in);
    if (version != SNAPSHOT_VERSION)
        return FAIL(error, -ENOSYS,
                    "the snapshot has version %" PRIu64 ", and this release reads %d", version,
                    SNAPSHOT_VERSION);
    if (!is_intact)
        return FAIL(error, -EBADMSG, "the snapshot is damaged or cut short");
    if (read_u64(in) != engine->program.fingerprint)
        return FAIL(error, -EINVAL,
                    "the snapshot is of other models or targets, or their constants have changed");
    return 0;
}

int mesh_engine_restore(struct mesh_engine *engine, const void *data, size_t length)
{
    struct error cause = {0};
    struct restorer restorer = {engine, reader_of(data, length), .error = &cause};

    if (check_whole(engine, &restorer.in, engine_error()) < 0)
        return engine_error()->code;
    get_header(&restorer);
    for (uint64_t left = get(&restorer); more(&restorer, &left);)
        get_frame(&restorer);
    get_ready(&restorer, &engine->frontier);
    get_ready(&restorer, &engine->parked);
    get_waits(&restorer);
    get_program_state(&restorer);
    get_queues(&restorer);
    get_components(&restorer);
    LIST_EACH(struct frame, frame, &restorer.frames)
        require(&restorer, --frame->holds > 0);
    LIST_EACH(struct value, value, &restorer.values)
        value_drop(&engine->pool, value);
    free(restorer.frames.items);
    free(restorer.values.items);
    if (require(&restorer, restorer.in.left == 0))
        return 0;
    return FAIL(engine_error(), cause.code ?: -EBADMSG, "cannot restore the snapshot: %s",
                cause.code ? cause.text : "it is malformed");
}

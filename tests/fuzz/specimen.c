/* An event's first byte names a key. It sets that to the rest, or with no rest deletes it. */
#include "tests/fuzz/specimen.h"

#include "common/cursor.h"
#include "common/heap.h"

#define POISON '!'

static int create(struct mesh_context *context, void **state)
{
    *state = NEW(uint64_t);
    return 0;
}

static int count(struct mesh_context *context, uint64_t *inputs)
{
    ++*inputs;
    return mesh_emit(context, inputs, sizeof(*inputs));
}

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    struct reader rest = reader_of(event->data, event->length);
    uint8_t key = read_u8(&rest);

    if (key == POISON)
        return mesh_fail(context, -EINVAL, "it is poison");
    if (rest.left)
        mesh_state_put(context, &key, 1, rest.at, rest.left);
    else
        mesh_state_delete(context, &key, 1);
    mesh_timer_set(context, key % MESH_TIMERS_MAX, key * MILLISECOND);
    return count(context, state);
}

static int on_timer(struct mesh_context *context, void *state, unsigned timer)
{
    return count(context, state);
}

static int on_control(struct mesh_context *context, void *state, const struct mesh_control *control)
{
    return count(context, state);
}

static int snapshot(struct mesh_context *context, const void *state)
{
    return mesh_save(context, state, sizeof(uint64_t));
}

static int restore(struct mesh_context *context, void *state, const void *data, size_t length)
{
    if (length != sizeof(uint64_t))
        return mesh_fail(context, -EINVAL, "its state has the wrong size");
    memcpy(state, data, length);
    return 0;
}

const struct mesh_kind specimen_kind = {
    .size = sizeof(struct mesh_kind),
    .abi = MESH_ABI_VERSION,
    .name = "specimen",
    .create = create,
    .destroy = free,
    .process = process,
    .on_timer = on_timer,
    .on_control = on_control,
    .snapshot = snapshot,
    .restore = restore,
};

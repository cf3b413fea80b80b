#include "tests/unit/dataplane/mixer.h"

#include <stdlib.h>

#include "common/options.h"

uint64_t mixer_impurity;

static int create(struct mesh_context *context, void **state)
{
    *state = calloc(1, sizeof(uint64_t));
    return *state ? 0 : -ENOMEM;
}

static int mix(struct mesh_context *context, uint64_t *digest)
{
    *digest = XXH3_64bits_withSeed(digest, sizeof(*digest),
                                   mesh_random(context) + mesh_now(context) + mixer_impurity);
    return mesh_emit(context, digest, sizeof(*digest));
}

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    uint64_t key = mesh_random(context) % 500;
    void *value;

    *(uint64_t *)state += event->producer * event->sequence;
    if (*(const uint8_t *)event->data == 0)
        mesh_state_delete(context, &key, sizeof(key));
    else if (mesh_state_update(context, &key, sizeof(key), sizeof(uint64_t), &value) == 0)
        *(uint64_t *)state += ++*(uint64_t *)value;
    for (uint8_t left = *(const uint8_t *)event->data; left > 0; left--)
        mix(context, state);
    return mesh_timer_set(context, event->sequence % MESH_TIMERS_MAX, 1000 * SECOND);
}

static int on_timer(struct mesh_context *context, void *state, unsigned timer)
{
    return mix(context, state);
}

static int snapshot(struct mesh_context *context, const void *state)
{
    mesh_random(context); /* which must leave no trace */
    return mesh_save(context, state, sizeof(uint64_t));
}

static int restore(struct mesh_context *context, void *state, const void *data, size_t length)
{
    if (length != sizeof(uint64_t))
        return mesh_fail(context, -EINVAL, "wrong size");
    memcpy(state, data, length);
    return 0;
}

const struct mesh_kind mixer_kind = {
    .size = sizeof(struct mesh_kind),
    .abi = MESH_ABI_VERSION,
    .name = "mixer",
    .create = create,
    .destroy = free,
    .process = process,
    .on_timer = on_timer,
    .snapshot = snapshot,
    .restore = restore,
};

struct daemon_spec mixer_spec(const struct identity *identity)
{
    struct daemon_spec spec = {"mixer", &mixer_kind, .ring_bytes = OUTPUT_RING_MIN,
                               .memory_bytes = MIB, .life = 1};

    memcpy(spec.public_key, identity->public_key, PUBLIC_KEY_SIZE);
    return spec;
}

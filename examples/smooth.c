/*
 * A component for graphs. Its op Smooth gives the exponentially weighted mean of the floats that
 * its slot has seen. The setting SLOT.weight is the newest value's share in percent, and 50 unless
 * given.
 */
#include <errno.h>
#include <meshplane/component.h>
#include <stdlib.h>
#include <string.h>

struct smoother {
    float weight;
    float mean;
    uint64_t count;
};

static int create(struct mesh_call *call, void **state)
{
    const char *text = mesh_call_setting(call, "weight");
    char *end = NULL;
    long percent = text ? strtol(text, &end, 10) : 50;

    if (percent < 1 || percent > 100 || (end && *end))
        return mesh_call_fail(call, -EINVAL, "its weight is a whole number from 1 to 100");
    struct smoother *smoother = calloc(1, sizeof(*smoother));
    if (!smoother)
        return -ENOMEM;
    smoother->weight = (float)percent / 100;
    *state = smoother;
    return 0;
}

static int smooth(struct mesh_call *call, void *state)
{
    const struct mesh_tensor *in = call->inputs[0];
    struct smoother *smoother = state;

    if (in->type != MESH_FLOAT)
        return mesh_call_fail(call, -EINVAL, "it takes floats");
    struct mesh_tensor *out = mesh_call_output(call, 0, MESH_FLOAT, in->rank, in->shape);
    for (size_t i = 0; out && i < in->count; i++) {
        float share = smoother->count++ ? smoother->weight : 1;
        smoother->mean += share * (((const float *)in->data)[i] - smoother->mean);
        ((float *)out->data)[i] = smoother->mean;
    }
    return 0;
}

static int snapshot(struct mesh_call *call, const void *state)
{
    return mesh_call_save(call, state, sizeof(struct smoother));
}

static int restore(struct mesh_call *call, void *state, const void *data, size_t length)
{
    if (length != sizeof(struct smoother))
        return mesh_call_fail(call, -EBADMSG, "its state has the wrong size");
    memcpy(state, data, length);
    return 0;
}

static const struct mesh_op ops[] = {
    {"Smooth", smooth, .inputs_min = 1, .inputs_max = 1, .outputs_max = 1},
};

MESH_COMPONENT(ops, .domain = "example.smooth", .create = create, .destroy = free,
               .snapshot = snapshot, .restore = restore);

/* The ops that change or report a tensor's shape, and leave its elements in their order. */
#include "dataplane/engine/backend/kernels.h"

static int give_as(struct mesh_call *call, const struct mesh_tensor *shape)
{
    const struct mesh_tensor *in = call->inputs[0];

    if (check_types(call, 0, 1, TYPES_ALL) < 0)
        return -EINVAL;
    struct mesh_tensor *out = output_like(call, in->type, shape);
    if (out)
        memcpy(out->data, in->data, tensor_bytes(out));
    return 0;
}

int run_identity(struct mesh_call *call, void *state)
{
    return mesh_call_forward(call, 0, 0);
}

static int misfit(struct mesh_call *call, const struct integers *wanted)
{
    struct mesh_tensor shape = {.type = call->inputs[0]->type, .rank = wanted->count};

    memcpy(shape.shape, wanted->items, sizeof(shape.shape));
    return REFUSE(call, "%s cannot take the shape %s", tensor_describe(call->inputs[0]).text,
                  tensor_describe(&shape).text);
}

int run_reshape(struct mesh_call *call, void *state)
{
    const struct settings *settings = call->config;
    const struct mesh_tensor *in = call->inputs[0];
    struct mesh_tensor shape = {0};
    int64_t *inferred = NULL;
    int64_t count = 1;
    struct integers wanted;
    int status = has_free_dimension(in) ? -EAGAIN : read_integers(call, call->inputs[1], &wanted);

    if (status < 0)
        return status;
    for (; shape.rank < wanted.count; shape.rank++) {
        int64_t *size = &shape.shape[shape.rank];
        bool copies = wanted.items[shape.rank] == 0 && !settings->option;
        if (copies && shape.rank >= in->rank)
            return misfit(call, &wanted);
        *size = copies ? in->shape[shape.rank] : wanted.items[shape.rank];
        if (*size == -1 && !inferred)
            inferred = size;
        else if (*size < 0 || __builtin_mul_overflow(count, *size, &count))
            return misfit(call, &wanted);
    }
    if (inferred ? count == 0 || (int64_t)in->count % count : count != (int64_t)in->count)
        return misfit(call, &wanted);
    if (inferred)
        *inferred = (int64_t)in->count / count;
    return give_as(call, &shape);
}

int run_flatten(struct mesh_call *call, void *state)
{
    const struct settings *settings = call->config;
    const struct mesh_tensor *in = call->inputs[0];
    uint32_t axis = in->rank;

    if (settings->axis != in->rank && check_axis(call, settings->axis, in->rank, &axis) < 0)
        return -EINVAL;
    return give_as(
        call, &(struct mesh_tensor){.rank = 2,
                                    .shape = {span_of(in, 0, axis), span_of(in, axis, in->rank)}});
}

static int64_t clamp_axis(int64_t axis, int64_t rank)
{
    return axis < 0 ? MAX(axis + rank, 0) : MIN(axis, rank);
}

int run_shape(struct mesh_call *call, void *state)
{
    const struct settings *settings = call->config;
    const struct mesh_tensor *in = call->inputs[0];
    int64_t first = clamp_axis(settings->axis, in->rank);
    int64_t count = MAX(clamp_axis(settings->end, in->rank) - first, 0);
    struct mesh_tensor *out = mesh_call_output(call, 0, MESH_INT64, 1, &count);

    if (out)
        memcpy(out->data, in->shape + first, tensor_bytes(out));
    return 0;
}

int run_squeeze(struct mesh_call *call, void *state)
{
    const struct mesh_tensor *in = call->inputs[0];
    struct mesh_tensor shape = {0};
    unsigned axes;
    int status = read_axes(call, in->rank, &axes);

    if (status < 0 || (!axes && has_free_dimension(in)))
        return status ?: -EAGAIN;
    for (uint32_t axis = 0; axis < in->rank; axis++) {
        if (axes ? !(axes >> axis & 1) : in->shape[axis] != 1)
            shape.shape[shape.rank++] = in->shape[axis];
        else if (dimensions_differ(in->shape[axis], 1))
            return REFUSE(call, "the axis %u of %s is not 1", axis, tensor_describe(in).text);
    }
    return give_as(call, &shape);
}

int run_unsqueeze(struct mesh_call *call, void *state)
{
    const struct settings *settings = call->config;
    const struct mesh_tensor *in = call->inputs[0];
    const struct mesh_tensor *list = input_or_null(call, 1) ?: settings->list;
    unsigned axes;

    if (!list)
        return REFUSE(call, "it needs axes");
    if (in->rank + list->count > MESH_RANK_MAX)
        return REFUSE(call, "a tensor has at most %d dimensions", MESH_RANK_MAX);
    struct mesh_tensor shape = {.rank = in->rank + (uint32_t)list->count};
    int status = read_axes(call, shape.rank, &axes);
    if (status < 0)
        return status;
    for (uint32_t axis = 0, from = 0; axis < shape.rank; axis++)
        shape.shape[axis] = axes >> axis & 1 ? 1 : in->shape[from++];
    return give_as(call, &shape);
}

/* The ops that pick elements or put them in another order. */
#include "dataplane/engine/backend/kernels.h"

/* Makes the output of a walk whose rank, shape, first strides and first place are set. */
static void give_walked(struct mesh_call *call, size_t output, struct walk *walk)
{
    const struct mesh_tensor *in = call->inputs[0];
    int64_t width = (int64_t)type_width(in->type);
    struct mesh_tensor *out = mesh_call_output(call, output, in->type, walk->rank, walk->shape);

    if (!out || !out->count)
        return;
    uint8_t *to = out->data;
    walk_start(walk);
    do {
        const uint8_t *from = (const uint8_t *)in->data + walk->at[0] * width;
        if (walk->step[0] == 1)
            memcpy(to, from, (size_t)(walk->length * width));
        for (int64_t i = 0; walk->step[0] != 1 && i < walk->length; i++)
            element_copy(to + i * width, from + i * walk->step[0] * width, width);
        to += walk->length * width;
    } while (walk_next(walk));
}

static struct walk walk_of(const struct mesh_tensor *in)
{
    struct walk walk = {.rank = in->rank};

    memcpy(walk.shape, in->shape, sizeof(walk.shape));
    strides_of(in, in->rank, walk.strides[0]);
    return walk;
}

int run_transpose(struct mesh_call *call, void *state)
{
    const struct settings *settings = call->config;
    const struct mesh_tensor *in = call->inputs[0];
    const struct walk plain = walk_of(in);
    struct walk walk = plain;
    struct integers order;
    unsigned seen = 0;

    if (check_types(call, 0, 1, TYPES_ALL) < 0 || read_integers(call, settings->list, &order) < 0)
        return -EINVAL;
    for (uint32_t axis = 0; axis < in->rank; axis++) {
        int64_t from = order.given ? order.items[axis] : in->rank - 1 - axis;
        if ((order.given && order.count != in->rank) || from < 0 || from >= in->rank ||
            seen >> from & 1)
            return REFUSE(call, "its 'perm' is no order of the axes of %s",
                          tensor_describe(in).text);
        seen |= 1U << from;
        walk.shape[axis] = plain.shape[from];
        walk.strides[0][axis] = plain.strides[0][from];
    }
    give_walked(call, 0, &walk);
    return 0;
}

static int join_shapes(struct mesh_call *call, uint32_t axis, struct mesh_tensor *shape)
{
    for (size_t i = 1; i < call->input_count; i++) {
        const struct mesh_tensor *part = call->inputs[i];
        bool fits = part->rank == shape->rank;
        for (uint32_t j = 0; fits && j < part->rank; j++)
            fits = j == axis || !dimensions_differ(part->shape[j], shape->shape[j]);
        if (!fits)
            return REFUSE(call, "the shapes %s and %s cannot be joined on axis %u",
                          tensor_describe(call->inputs[0]).text, tensor_describe(part).text, axis);
        bool is_free = shape->shape[axis] == DIMENSION_FREE || part->shape[axis] == DIMENSION_FREE;
        shape->shape[axis] = is_free ? DIMENSION_FREE : shape->shape[axis] + part->shape[axis];
    }
    return 0;
}

int run_concat(struct mesh_call *call, void *state)
{
    const struct settings *settings = call->config;
    struct mesh_tensor shape = *call->inputs[0];
    uint32_t axis;

    if (check_types(call, 0, call->input_count, TYPES_ALL) < 0 ||
        check_axis(call, settings->axis, shape.rank, &axis) < 0 ||
        join_shapes(call, axis, &shape) < 0)
        return -EINVAL;
    struct mesh_tensor *out = output_like(call, shape.type, &shape);
    if (!out || !out->count)
        return 0;
    size_t blocks = (size_t)span_of(out, 0, axis);
    size_t pitch = tensor_bytes(out) / blocks;
    uint8_t *to = out->data;
    for (size_t i = 0; i < call->input_count; i++) {
        size_t size = tensor_bytes(call->inputs[i]) / blocks;
        for (size_t block = 0; size && block < blocks; block++)
            memcpy(to + block * pitch, (const uint8_t *)call->inputs[i]->data + block * size, size);
        to += size;
    }
    return 0;
}

/* The bounds may be any int64, and INT64_MAX or INT64_MIN is the usual way to say "to the end". */
static void narrow(struct walk *walk, uint32_t axis, int64_t start, int64_t end, int64_t step)
{
    int64_t size = walk->shape[axis];
    int64_t last = step > 0 ? size : size - 1;

    if (size == DIMENSION_FREE || size == 0)
        return;
    step = MAX(MIN(step, size), -size);
    start = MIN(MAX(start < 0 ? start + size : start, 0), last);
    end = MIN(MAX(end < 0 ? end + size : end, step > 0 ? 0 : -1), last);
    walk->shape[axis] = MAX((end - start + step + (step > 0 ? -1 : 1)) / step, 0);
    walk->at[0] += start * walk->strides[0][axis];
    walk->strides[0][axis] *= step;
}

int run_slice(struct mesh_call *call, void *state)
{
    enum {
        STARTS,
        ENDS,
        AXES,
        STEPS,
        LISTS
    };
    struct walk walk = walk_of(call->inputs[0]);
    struct integers lists[LISTS];
    unsigned seen = 0;
    uint32_t axis;

    if (check_types(call, 0, 1, TYPES_ALL) < 0)
        return -EINVAL;
    for (size_t i = 0; i < LISTS; i++) {
        int status = read_integers(call, input_or_null(call, i + 1), &lists[i]);
        if (status < 0)
            return status;
        if (lists[i].given && lists[i].count != lists[STARTS].count)
            return REFUSE(call, "its starts, ends, axes and steps differ in length");
    }
    for (uint32_t i = 0; i < lists[STARTS].count; i++) {
        int64_t step = lists[STEPS].given ? lists[STEPS].items[i] : 1;
        if (check_axis(call, lists[AXES].given ? lists[AXES].items[i] : i, walk.rank, &axis) < 0)
            return -EINVAL;
        if (step == 0 || seen >> axis & 1)
            return REFUSE(call, "the axis %u is named twice, or has a step of 0", axis);
        seen |= 1U << axis;
        narrow(&walk, axis, lists[STARTS].items[i], lists[ENDS].items[i], step);
    }
    give_walked(call, 0, &walk);
    return 0;
}

static int check_parts(struct mesh_call *call, const struct mesh_tensor *sizes, int64_t total)
{
    const struct settings *settings = call->config;
    int64_t parts = (int64_t)call->output_count;
    int64_t left = total;

    if (!parts || (settings->option && settings->option != parts))
        return REFUSE(call, "its 'num_outputs' is not the number of its outputs");
    /* From opset 18 the last part may be smaller. */
    if (!sizes &&
        (call->opset < 18 ? total % parts != 0 : (total + parts - 1) / parts * (parts - 1) > total))
        return REFUSE(call, "an axis of %" PRId64 " does not split in %" PRId64, total, parts);
    if (!sizes)
        return 0;
    if (!(TYPES_INDEX >> sizes->type & 1) || (sizes->data && sizes->count != call->output_count))
        return REFUSE(call, "it needs a size for each output, not %s", tensor_describe(sizes).text);
    for (int64_t i = 0; sizes->data && i < parts && left >= 0; i++)
        left = tensor_integer(sizes, i) < 0 ? -1 : left - tensor_integer(sizes, i);
    if (sizes->data && left != 0)
        return REFUSE(call, "its sizes do not add up to the axis, of %" PRId64, total);
    return sizes->data ? 0 : -EAGAIN;
}

int run_split(struct mesh_call *call, void *state)
{
    const struct settings *settings = call->config;
    const struct mesh_tensor *in = call->inputs[0];
    const struct mesh_tensor *sizes = input_or_null(call, 1) ?: settings->list;
    int64_t parts = (int64_t)call->output_count;
    uint32_t axis;

    if (check_types(call, 0, 1, TYPES_ALL) < 0 ||
        check_axis(call, settings->axis, in->rank, &axis) < 0)
        return -EINVAL;
    int64_t total = in->shape[axis];
    int status = total == DIMENSION_FREE ? -EAGAIN : check_parts(call, sizes, total);
    for (int64_t i = 0, start = 0; status == 0 && i < parts; i++) {
        int64_t size =
            sizes ? tensor_integer(sizes, i) : MIN((total + parts - 1) / parts, total - start);
        struct walk walk = walk_of(in);
        narrow(&walk, axis, start, start + size, 1);
        give_walked(call, (size_t)i, &walk);
        start += size;
    }
    return status;
}

static int gather(struct mesh_call *call, uint32_t axis, struct mesh_tensor *out)
{
    const struct mesh_tensor *in = call->inputs[0];
    const struct mesh_tensor *indices = call->inputs[1];
    int64_t length = in->shape[axis];
    int64_t size = span_of(in, axis + 1, in->rank) * (int64_t)type_width(in->type);
    uint8_t *to = out->data;

    for (int64_t block = 0, blocks = span_of(in, 0, axis); out->count && block < blocks; block++) {
        for (int64_t i = 0; i < (int64_t)indices->count; i++, to += size) {
            int64_t index = tensor_integer(indices, i);
            if (index < -length || index >= length)
                return REFUSE(call, "the index %" PRId64 " is outside an axis of %" PRId64, index,
                              length);
            index += block * length + (index < 0 ? length : 0);
            memcpy(to, (const uint8_t *)in->data + index * size, (size_t)size);
        }
    }
    return 0;
}

int run_gather(struct mesh_call *call, void *state)
{
    const struct settings *settings = call->config;
    const struct mesh_tensor *in = call->inputs[0];
    const struct mesh_tensor *indices = call->inputs[1];
    int64_t shape[2 * MESH_RANK_MAX];
    uint32_t rank = 0;
    uint32_t axis;

    if (check_types(call, 0, 1, TYPES_ALL) < 0 || check_types(call, 1, 2, TYPES_INDEX) < 0 ||
        check_axis(call, settings->axis, in->rank, &axis) < 0)
        return -EINVAL;
    for (uint32_t i = 0; i < in->rank; i++) {
        for (uint32_t j = 0; i == axis && j < indices->rank; j++)
            shape[rank++] = indices->shape[j];
        if (i != axis)
            shape[rank++] = in->shape[i];
    }
    struct mesh_tensor *out = mesh_call_output(call, 0, in->type, rank, shape);
    return out ? gather(call, axis, out) : 0;
}

#include "dataplane/engine/backend/kernels.h"

void refuse(struct mesh_call *call, const char *format, ...)
{
    struct error error;
    va_list arguments;

    va_start(arguments, format);
    error_vformat(&error, -EINVAL, format, arguments);
    va_end(arguments);
    mesh_call_fail(call, error.code, error.text);
}

int check_types(struct mesh_call *call, size_t first, size_t end, unsigned types)
{
    uint32_t type = call->inputs[first]->type;

    if (UNLIKELY(!(types >> type & 1)))
        return REFUSE(call, "its input %zu cannot be %s", first, type_name(type));
    for (size_t i = first + 1; i < MIN(end, call->input_count); i++)
        if (UNLIKELY(call->inputs[i] && call->inputs[i]->type != type))
            return REFUSE(call, "the types %s and %s do not match", type_name(type),
                          type_name(call->inputs[i]->type));
    return 0;
}

int check_axis(struct mesh_call *call, int64_t axis, uint32_t rank, uint32_t *place)
{
    if (axis < -(int64_t)rank || axis >= (int64_t)rank)
        return REFUSE(call, "there is no axis %" PRId64 " in a shape of rank %u", axis, rank);
    *place = (uint32_t)(axis < 0 ? axis + rank : axis);
    return 0;
}

int64_t span_of(const struct mesh_tensor *tensor, uint32_t first, uint32_t end)
{
    int64_t span = 1;

    for (uint32_t i = first; i < end; i++) {
        if (tensor->shape[i] == DIMENSION_FREE)
            return DIMENSION_FREE;
        span *= tensor->shape[i];
    }
    return span;
}

bool has_free_dimension(const struct mesh_tensor *tensor)
{
    return span_of(tensor, 0, tensor->rank) == DIMENSION_FREE;
}

int read_integers(struct mesh_call *call, const struct mesh_tensor *list, struct integers *integers)
{
    *integers = (struct integers){.given = list != NULL};
    if (!list)
        return 0;
    if (!(TYPES_INDEX >> list->type & 1) || list->rank > 1 || list->count > MESH_RANK_MAX)
        return REFUSE(call, "it takes a list of at most %d integers, not %s", MESH_RANK_MAX,
                      tensor_describe(list).text);
    if (!list->data)
        return -EAGAIN;
    for (; integers->count < list->count; integers->count++)
        integers->items[integers->count] = tensor_integer(list, integers->count);
    return 0;
}

int read_axes(struct mesh_call *call, uint32_t rank, unsigned *axes)
{
    const struct settings *settings = call->config;
    struct integers list;
    uint32_t place;
    int status = read_integers(call, input_or_null(call, 1) ?: settings->list, &list);

    *axes = 0;
    for (uint32_t i = 0; status == 0 && i < list.count; i++) {
        if (check_axis(call, list.items[i], rank, &place) < 0)
            return -EINVAL;
        if (*axes >> place & 1)
            return REFUSE(call, "the axis %u is named twice", place);
        *axes |= 1U << place;
    }
    return status;
}

bool broadcast(struct mesh_tensor *shape, const struct mesh_tensor *other)
{
    uint32_t added = other->rank - MIN(other->rank, shape->rank);

    for (uint32_t i = shape->rank + added; added && i-- > 0;)
        shape->shape[i] = i < added ? 1 : shape->shape[i - added];
    shape->rank += added;
    int64_t *ours = shape->shape + (shape->rank - other->rank);
    for (uint32_t i = 0; i < other->rank; i++) {
        int64_t theirs = other->shape[i];
        if (theirs != 1 && ours[i] != 1 && dimensions_differ(ours[i], theirs))
            return false;
        if (ours[i] == 1 || (ours[i] == DIMENSION_FREE && theirs != 1))
            ours[i] = theirs;
    }
    return true;
}

void strides_of(const struct mesh_tensor *tensor, uint32_t rank, int64_t *strides)
{
    int64_t stride = 1;

    for (uint32_t i = tensor->rank; i-- > 0; stride *= tensor->shape[i])
        strides[rank - tensor->rank + i] = tensor->shape[i] == 1 ? 0 : stride;
}

static bool extends_row(const struct walk *walk, uint32_t axis)
{
    for (unsigned i = 0; i < WALK_OPERANDS; i++)
        if (walk->strides[i][axis] != walk->step[i] * walk->length)
            return walk->shape[axis] == 1;
    return true;
}

void walk_start(struct walk *walk)
{
    walk->length = 1;
    for (; walk->rank && (walk->length == 1 || extends_row(walk, walk->rank - 1)); walk->rank--) {
        for (unsigned i = 0; walk->length == 1 && i < WALK_OPERANDS; i++)
            walk->step[i] = walk->strides[i][walk->rank - 1];
        walk->length *= walk->shape[walk->rank - 1];
    }
}

void walk_broadcast(struct walk *walk, const struct mesh_tensor *shape,
                    const struct mesh_tensor *const *operands, size_t count)
{
    *walk = (struct walk){.rank = shape->rank};
    memcpy(walk->shape, shape->shape, sizeof(walk->shape));
    for (size_t i = 0; i < count; i++)
        strides_of(operands[i], shape->rank, walk->strides[i]);
    walk_start(walk);
}

#include "dataplane/engine/tensor.h"

#include <math.h>
#include <stdio.h>

const char *type_name(uint32_t type)
{
    static const char *const names[] = {"trigger",    "float",   "uint8",  "int8",   "uint16",
                                        "int16",      "int32",   "int64",  "bytes",  "bool",
                                        "float16",    "double",  "uint32", "uint64", "complex64",
                                        "complex128", "bfloat16"};

    return type < ARRAY_LENGTH(names) ? names[type] : "unknown";
}

struct tensor_text tensor_describe(const struct mesh_tensor *tensor)
{
    struct tensor_text shown;
    size_t at = (size_t)snprintf(shown.text, sizeof(shown.text), "%s", type_name(tensor->type));

    if (tensor->type == MESH_TRIGGER || tensor->type == MESH_BYTES || tensor->rank > MESH_RANK_MAX)
        return shown;
    for (uint32_t i = 0; i < tensor->rank && at < sizeof(shown.text); i++) {
        char separator = i ? ',' : '[';
        size_t room = sizeof(shown.text) - at;
        at += (size_t)(tensor->shape[i] == DIMENSION_FREE
                           ? snprintf(shown.text + at, room, "%c?", separator)
                           : snprintf(shown.text + at, room, "%c%" PRId64, separator,
                                      tensor->shape[i]));
    }
    if (at < sizeof(shown.text))
        snprintf(shown.text + at, sizeof(shown.text) - at, tensor->rank ? "]" : "[]");
    return shown;
}

int tensor_measure(struct mesh_tensor *tensor, size_t limit, struct error *error)
{
    size_t span = type_width(tensor->type);
    size_t count = span ? 1 : 0;

    if (UNLIKELY(!span && tensor->type != MESH_TRIGGER))
        return FAIL(error, -ENOSYS, "the type %s (%u) is not supported", type_name(tensor->type),
                    tensor->type);
    if (UNLIKELY(tensor->rank > MESH_RANK_MAX))
        return FAIL(error, -ENOSPC, "a tensor has at most %d dimensions, not %u", MESH_RANK_MAX,
                    tensor->rank);
    if (UNLIKELY(span ? tensor->type == MESH_BYTES && tensor->rank != 1 : tensor->rank != 0))
        return FAIL(error, -EINVAL, "%s cannot have rank %u", type_name(tensor->type),
                    tensor->rank);
    for (uint32_t i = 0; i < tensor->rank; i++) {
        if (UNLIKELY(tensor->shape[i] < 0))
            return FAIL(error, -EINVAL, "a dimension cannot be %" PRId64, tensor->shape[i]);
        if (UNLIKELY(__builtin_mul_overflow(span, MAX(tensor->shape[i], 1), &span) || span > limit))
            return FAIL(error, -EMSGSIZE, "%s is over the limit tensor_bytes, of %zu",
                        tensor_describe(tensor).text, limit);
        count *= (size_t)tensor->shape[i];
    }
    tensor->size = sizeof(*tensor);
    tensor->count = count;
    return 0;
}

int tensor_accept(struct mesh_tensor *tensor, const struct mesh_tensor *given, size_t limit,
                  struct error *error)
{
    if (!given || given->size < offsetof(struct mesh_tensor, data) + sizeof(given->data))
        return FAIL(error, -EINVAL, "a tensor is missing, or its `size` is not set");
    *tensor = *given;
    if (tensor_measure(tensor, limit, error) < 0)
        return error->code;
    return tensor->count && !tensor->data ? FAIL(error, -EINVAL, "a tensor has no data") : 0;
}

void tensor_write(struct writer *writer, const struct mesh_tensor *tensor)
{
    write_u8(writer, (uint8_t)tensor->type);
    write_u8(writer, (uint8_t)tensor->rank);
    for (uint32_t i = 0; i < tensor->rank; i++)
        write_u32(writer, (uint32_t)tensor->shape[i]);
    write_bytes(writer, tensor->data, tensor_bytes(tensor));
}

int tensor_read(struct reader *reader, struct mesh_tensor *tensor, size_t limit,
                struct error *error)
{
    tensor->type = read_u8(reader);
    tensor->rank = read_u8(reader);
    for (uint32_t i = 0; i < MESH_RANK_MAX; i++)
        tensor->shape[i] = i < tensor->rank ? read_u32(reader) : 0;
    if (tensor_measure(tensor, limit, error) < 0)
        return error->code;
    tensor->data = (void *)read_span(reader, tensor_bytes(tensor));
    return reader->failed ? FAIL(error, -EBADMSG, "a tensor is cut short") : 0;
}

void tensor_set_integer(struct mesh_tensor *tensor, int64_t at, int64_t number)
{
    switch (tensor->type) {
    case MESH_FLOAT:
        ((float *)tensor->data)[at] = (float)number;
        break;
    case MESH_DOUBLE:
        ((double *)tensor->data)[at] = (double)number;
        break;
    case MESH_INT64:
        ((int64_t *)tensor->data)[at] = number;
        break;
    case MESH_INT32:
        ((uint32_t *)tensor->data)[at] = (uint32_t)number;
        break;
    default:
        ((uint8_t *)tensor->data)[at] = tensor->type == MESH_BOOL ? number != 0 : (uint8_t)number;
    }
}

static int64_t saturate(double number, uint32_t type)
{
    int64_t most =
        type == MESH_UINT8 ? UINT8_MAX : INT64_MAX >> (64 - 8 * MAX(type_width(type), 1));
    int64_t least = type == MESH_UINT8 ? 0 : -most - 1;

    if (isnan(number))
        return 0;
    if (number >= (double)most)
        return most;
    return number <= (double)least ? least : (int64_t)number;
}

void tensor_set_real(struct mesh_tensor *tensor, int64_t at, double number)
{
    if (tensor->type == MESH_FLOAT)
        ((float *)tensor->data)[at] = (float)number;
    else if (tensor->type == MESH_DOUBLE)
        ((double *)tensor->data)[at] = number;
    else
        tensor_set_integer(
            tensor, at, tensor->type == MESH_BOOL ? number != 0 : saturate(number, tensor->type));
}

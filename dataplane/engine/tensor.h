/* Tensors whose data is someone else's: checking, showing, reading and writing them. Any thread. */
#pragma once

#include <meshplane/component.h>

#include "common/buffer.h"
#include "common/failure.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "elements are stored as they lie");

#define DIMENSION_FREE (-1)

/* 0 for a trigger, and for a type that the engine lacks. */
static inline size_t type_width(uint32_t type)
{
    static const uint8_t widths[] = {
        [MESH_FLOAT] = 4, [MESH_UINT8] = 1, [MESH_INT8] = 1, [MESH_INT32] = 4,
        [MESH_INT64] = 8, [MESH_BYTES] = 1, [MESH_BOOL] = 1, [MESH_DOUBLE] = 8};

    return type < sizeof(widths) ? widths[type] : 0;
}

static inline bool type_is_real(uint32_t type)
{
    return type == MESH_FLOAT || type == MESH_DOUBLE;
}

/* Knows ONNX's other types too, for messages. */
const char *type_name(uint32_t type);

static inline size_t tensor_bytes(const struct mesh_tensor *tensor)
{
    return tensor->count * type_width(tensor->type);
}

static inline struct mesh_tensor tensor_of_bytes(const void *data, size_t length)
{
    return (struct mesh_tensor){sizeof(struct mesh_tensor), MESH_BYTES, 1,
                                {(int64_t)length},          length,     (void *)data};
}

static inline struct mesh_tensor tensor_of_integer(int64_t *number)
{
    return (struct mesh_tensor){sizeof(struct mesh_tensor), MESH_INT64, .count = 1, .data = number};
}

/*
 * Checks the type and the shape, and sets the count. A dimension of 0 counts as 1 against the
 * limit, so that no product of an empty tensor's other dimensions can overflow either.
 */
int tensor_measure(struct mesh_tensor *tensor, size_t limit, struct error *error);
/* Copies and measures the header of one that comes through the public API. */
int tensor_accept(struct mesh_tensor *tensor, const struct mesh_tensor *given, size_t limit,
                  struct error *error);

/* "float[?,4]" */
struct tensor_text {
    char text[112];
};
struct tensor_text tensor_describe(const struct mesh_tensor *tensor);

/* Type, rank, a u32 for each dimension, and the elements. */
static inline size_t tensor_wire_size(const struct mesh_tensor *tensor)
{
    return 2 + 4 * (size_t)tensor->rank + tensor_bytes(tensor);
}
void tensor_write(struct writer *writer, const struct mesh_tensor *tensor);
/* The data stays where it lies, and is not aligned. */
int tensor_read(struct reader *reader, struct mesh_tensor *tensor, size_t limit,
                struct error *error);

/* One element of aligned data, which must not be real. */
static inline int64_t tensor_integer(const struct mesh_tensor *tensor, int64_t at)
{
    switch (tensor->type) {
    case MESH_INT64:
        return ((const int64_t *)tensor->data)[at];
    case MESH_INT32:
        return ((const int32_t *)tensor->data)[at];
    case MESH_INT8:
        return ((const int8_t *)tensor->data)[at];
    default:
        return ((const uint8_t *)tensor->data)[at];
    }
}

static inline double tensor_real(const struct mesh_tensor *tensor, int64_t at)
{
    if (tensor->type == MESH_FLOAT)
        return ((const float *)tensor->data)[at];
    return tensor->type == MESH_DOUBLE ? ((const double *)tensor->data)[at]
                                       : (double)tensor_integer(tensor, at);
}

/* An integer that is too wide wraps. */
void tensor_set_integer(struct mesh_tensor *tensor, int64_t at, int64_t number);
/* A real that does not fit an integer type saturates, and NaN is 0. */
void tensor_set_real(struct mesh_tensor *tensor, int64_t at, double number);

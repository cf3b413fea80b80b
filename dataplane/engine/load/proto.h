/* ONNX's protobuf messages, from bytes that nobody vouches for. Any thread. */
#pragma once

#include <onnx.pb-c.h>

#include "dataplane/engine/bounds.h"
#include "dataplane/engine/tensor.h"

/* Fields of ONNX releases that are later than the onnx.proto which this is built with. */
#define NODE_OVERLOAD_FIELD 8
#define FUNCTION_DEFAULTS_FIELD 11
#define FUNCTION_VALUE_INFO_FIELD 12
#define FUNCTION_OVERLOAD_FIELD 13

/* NULL if it is malformed or too deep, or if what it allocates takes `total` past the limit. */
void *proto_parse(const ProtobufCMessageDescriptor *descriptor, const void *data, size_t length,
                  size_t *total, struct error *error);
void proto_free(void *message);

/* The next bytes of a field that the descriptor lacks, from place `*at` on. False past the last. */
bool proto_later_field(const ProtobufCMessage *message, uint32_t field, unsigned *at,
                       struct reader *bytes);

/* A string that is absent is empty. */
static inline const char *proto_text(const char *text)
{
    return text ? text : "";
}

/* Fills in and measures a tensor's type and shape. */
int proto_tensor_form(const Onnx__TensorProto *proto, struct mesh_tensor *tensor, size_t limit,
                      struct error *error);
/* Then copies its elements into the tensor's data. */
void proto_tensor_copy(const Onnx__TensorProto *proto, struct mesh_tensor *tensor);
/* Appends the tensor as a TensorProto. A trigger is one with no type. */
void proto_tensor_pack(const struct mesh_tensor *tensor, const char *name, struct buffer *packed);

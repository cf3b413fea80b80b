/*
 * protobuf-c recurses and allocates as far as its input says, and gives no reason when it fails. So
 * the bytes are walked here first, and its allocations are counted.
 */
#include "dataplane/engine/load/proto.h"

#include <stdlib.h>

#define VARINT_BITS_MAX 70
#define ALLOCATION_COST 32 /* what the heap adds to each */

static uint64_t read_varint(struct reader *reader)
{
    uint64_t value = 0;

    for (unsigned shift = 0; shift < VARINT_BITS_MAX; shift += 7) {
        uint8_t byte = read_u8(reader);
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (!(byte & 0x80))
            return value;
    }
    reader->failed = true;
    return 0;
}

/* Steps over a field's value, and gives its bytes if it has a length. False for no wire type. */
static bool skip_value(struct reader *reader, unsigned wire_type, struct reader *bytes)
{
    size_t length;

    switch (wire_type) {
    case PROTOBUF_C_WIRE_TYPE_VARINT:
        read_varint(reader);
        return true;
    case PROTOBUF_C_WIRE_TYPE_64BIT:
    case PROTOBUF_C_WIRE_TYPE_32BIT:
        read_span(reader, wire_type == PROTOBUF_C_WIRE_TYPE_64BIT ? 8 : 4);
        return true;
    case PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED:
        length = read_varint(reader);
        *bytes = reader_of(read_span(reader, length), length);
        return true;
    default:
        return false;
    }
}

static int scan(const ProtobufCMessageDescriptor *descriptor, struct reader reader,
                const uint8_t *start, unsigned depth, struct error *error)
{
    uint64_t seen = 0;

    if (depth > NESTING_MAX)
        return FAIL(error, -ENOSPC, "its messages are nested over the limit of %d deep",
                    NESTING_MAX);
    while (reader.left) {
        size_t offset = (size_t)(reader.at - start);
        struct reader bytes = {0};
        uint64_t key = read_varint(&reader);
        const ProtobufCFieldDescriptor *field =
            protobuf_c_message_descriptor_get_field(descriptor, (unsigned)(key >> 3));

        if (!reader.failed &&
            (key < 8 || key > UINT32_MAX || !skip_value(&reader, key & 7, &bytes)))
            return FAIL(error, -EBADMSG, "it is not an ONNX %s: byte %zu starts no field",
                        descriptor->short_name, offset);
        if (reader.failed)
            return FAIL(error, -EBADMSG, "it is truncated: %s.%s, at byte %zu, runs past the end",
                        descriptor->short_name, field ? field->name : "?", offset);
        if (!field || field->type != PROTOBUF_C_TYPE_MESSAGE)
            continue;
        /* protobuf-c would merge the two, at a cost that grows with the square of their number. */
        uint64_t bit = UINT64_C(1) << (field - descriptor->fields) % 64;
        if (field->label != PROTOBUF_C_LABEL_REPEATED && seen & bit)
            return FAIL(error, -EBADMSG, "it has %s.%s twice, at byte %zu", descriptor->short_name,
                        field->name, offset);
        seen |= bit;
        if (scan(field->descriptor, bytes, start, depth + 1, error) < 0)
            return error->code;
    }
    return 0;
}

static void *allocate(void *argument, size_t size)
{
    size_t *total = argument;

    *total += MIN(size, PARSED_BYTES_MAX) + ALLOCATION_COST;
    return *total <= PARSED_BYTES_MAX ? malloc(MAX(size, 1)) : NULL;
}

static void release(void *argument, void *memory)
{
    free(memory);
}

void *proto_parse(const ProtobufCMessageDescriptor *descriptor, const void *data, size_t length,
                  size_t *total, struct error *error)
{
    ProtobufCAllocator allocator = {allocate, release, total};

    if (scan(descriptor, reader_of(data, length), data, 0, error) < 0)
        return NULL;
    void *message = protobuf_c_message_unpack(descriptor, &allocator, length, data);
    if (!message && *total > PARSED_BYTES_MAX)
        error_format(error, -ENOSPC, "parsing it takes over the limit of %zu bytes",
                     PARSED_BYTES_MAX);
    else if (!message)
        error_format(error, -EBADMSG, "it is not an ONNX %s: a field has the wrong type",
                     descriptor->short_name);
    return message;
}

void proto_free(void *message)
{
    if (message)
        protobuf_c_message_free_unpacked(message, NULL);
}

bool proto_later_field(const ProtobufCMessage *message, uint32_t field, unsigned *at,
                       struct reader *bytes)
{
    while (*at < message->n_unknown_fields) {
        const ProtobufCMessageUnknownField *unknown = &message->unknown_fields[(*at)++];
        struct reader reader = reader_of(unknown->data, unknown->len);

        if (unknown->tag == field && unknown->wire_type == PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED &&
            skip_value(&reader, unknown->wire_type, bytes) && !reader.failed)
            return true;
    }
    return false;
}

/* How many elements the field for its type holds. */
static size_t listed_count(const Onnx__TensorProto *proto)
{
    switch (proto->data_type) {
    case MESH_FLOAT:
        return proto->n_float_data;
    case MESH_DOUBLE:
        return proto->n_double_data;
    case MESH_INT64:
        return proto->n_int64_data;
    default:
        return proto->n_int32_data;
    }
}

int proto_tensor_form(const Onnx__TensorProto *proto, struct mesh_tensor *tensor, size_t limit,
                      struct error *error)
{
    *tensor =
        (struct mesh_tensor){.type = (uint32_t)proto->data_type, .rank = (uint32_t)proto->n_dims};
    if (proto->data_location == ONNX__TENSOR_PROTO__DATA_LOCATION__EXTERNAL || proto->segment)
        return FAIL(error, -ENOSYS, "its data is elsewhere: export the model as one file");
    if (tensor->type == MESH_BYTES) {
        if (proto->n_string_data != 1)
            return FAIL(error, -ENOSYS, "a tensor of strings must hold exactly one");
        *tensor = tensor_of_bytes(NULL, proto->string_data[0].len);
        return tensor_measure(tensor, limit, error);
    }
    for (size_t i = 0; i < MIN(proto->n_dims, MESH_RANK_MAX); i++)
        tensor->shape[i] = proto->dims[i];
    if (tensor_measure(tensor, limit, error) < 0)
        return error->code;
    size_t bytes =
        proto->has_raw_data ? proto->raw_data.len : listed_count(proto) * type_width(tensor->type);
    if (bytes != tensor_bytes(tensor))
        return FAIL(error, -EBADMSG, "%s takes %zu bytes of data, and has %zu",
                    tensor_describe(tensor).text, tensor_bytes(tensor), bytes);
    return 0;
}

void proto_tensor_copy(const Onnx__TensorProto *proto, struct mesh_tensor *tensor)
{
    const void *source = tensor->type == MESH_BYTES    ? proto->string_data[0].data
                         : proto->has_raw_data         ? proto->raw_data.data
                         : tensor->type == MESH_FLOAT  ? (const void *)proto->float_data
                         : tensor->type == MESH_DOUBLE ? (const void *)proto->double_data
                         : tensor->type == MESH_INT64  ? (const void *)proto->int64_data
                                                       : NULL;

    if (source)
        memcpy(tensor->data, source, tensor_bytes(tensor));
    for (int64_t i = 0; (!source || tensor->type == MESH_BOOL) && i < (int64_t)tensor->count; i++)
        tensor_set_integer(tensor, i, source ? tensor_integer(tensor, i) : proto->int32_data[i]);
}

void proto_tensor_pack(const struct mesh_tensor *tensor, const char *name, struct buffer *packed)
{
    ProtobufCBinaryData data = {tensor_bytes(tensor), tensor->data};
    Onnx__TensorProto proto;

    onnx__tensor_proto__init(&proto);
    proto.name = (char *)name;
    proto.has_data_type = true;
    proto.data_type = (int32_t)tensor->type;
    if (tensor->type == MESH_BYTES) {
        proto.n_string_data = 1;
        proto.string_data = &data;
    } else if (tensor->type != MESH_TRIGGER) {
        proto.n_dims = tensor->rank;
        proto.dims = (int64_t *)tensor->shape;
        proto.has_raw_data = true;
        proto.raw_data = data;
    }
    struct writer writer = buffer_extend(packed, onnx__tensor_proto__get_packed_size(&proto));
    onnx__tensor_proto__pack(&proto, writer.start);
}

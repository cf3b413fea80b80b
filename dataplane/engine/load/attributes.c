#include "dataplane/engine/load/attributes.h"

#include "dataplane/engine/engine.h"

#define ATTRIBUTE(type) ONNX__ATTRIBUTE_PROTO__ATTRIBUTE_TYPE__##type

const Onnx__AttributeProto *attribute_find(const struct attributes *attributes, const char *name)
{
    for (unsigned i = 0; attributes && i < attributes->count; i++)
        if (strcmp(attributes->items[i].name, name) == 0)
            return attributes->items[i].proto;
    return NULL;
}

int attributes_gather(struct attributes *attributes, const Onnx__NodeProto *node,
                      const struct attributes *scope, struct error *error)
{
    attributes->count = 0;
    if (node->n_attribute > ATTRIBUTES_MAX)
        return FAIL(error, -ENOSPC, "a node has at most %d attributes", ATTRIBUTES_MAX);
    for (size_t i = 0; i < node->n_attribute; i++) {
        const Onnx__AttributeProto *proto = node->attribute[i];
        const char *name = proto_text(proto->name);

        if (attribute_find(attributes, name))
            return FAIL(error, -EINVAL, "it has the attribute '%.60s' twice", name);
        if (proto_text(proto->ref_attr_name)[0])
            proto = attribute_find(scope, proto->ref_attr_name);
        if (proto)
            attributes->items[attributes->count++] = (struct attribute){name, proto, false};
    }
    return 0;
}

int attributes_check_asked(const struct attributes *attributes, struct error *error)
{
    for (unsigned i = 0; i < attributes->count; i++)
        if (!attributes->items[i].asked)
            return FAIL(error, -ENOSYS, "its attribute '%.60s' is not supported",
                        attributes->items[i].name);
    return 0;
}

static const Onnx__AttributeProto *ask(struct attributes *attributes, const char *name)
{
    for (unsigned i = 0; i < attributes->count; i++)
        attributes->items[i].asked |= strcmp(attributes->items[i].name, name) == 0;
    return attribute_find(attributes, name);
}

struct value *constant_from_proto(struct mesh_engine *engine, const Onnx__TensorProto *proto,
                                  struct error *error)
{
    struct mesh_tensor form;

    if (proto_tensor_form(proto, &form, engine->limits.tensor_bytes, error) < 0)
        return NULL;
    struct value *value = value_create(&engine->pool, &form, error);
    if (!value)
        return NULL;
    proto_tensor_copy(proto, &value->tensor);
    return program_constant(&engine->program, value);
}

static struct mesh_tensor list_of(uint32_t type, size_t count, void *data)
{
    return (struct mesh_tensor){.type = type, .rank = 1, .shape = {(int64_t)count}, .data = data};
}

static struct value *convert(struct mesh_engine *engine, const Onnx__AttributeProto *proto,
                             struct error *error)
{
    struct mesh_tensor tensor;

    if (proto->type == ATTRIBUTE(TENSOR) && proto->t)
        return constant_from_proto(engine, proto->t, error);
    switch (proto->type) {
    case ATTRIBUTE(INT):
        tensor = tensor_of_integer((int64_t *)&proto->i);
        break;
    case ATTRIBUTE(FLOAT):
        tensor = (struct mesh_tensor){.type = MESH_FLOAT, .data = (float *)&proto->f};
        break;
    case ATTRIBUTE(STRING):
        tensor = tensor_of_bytes(proto->s.data, proto->s.len);
        break;
    case ATTRIBUTE(INTS):
        tensor = list_of(MESH_INT64, proto->n_ints, proto->ints);
        break;
    case ATTRIBUTE(FLOATS):
        tensor = list_of(MESH_FLOAT, proto->n_floats, proto->floats);
        break;
    default:
        error_format(error, -ENOSYS,
                     "only numbers, lists of them, strings and tensors are supported");
        return NULL;
    }
    struct value *value = value_copy(&engine->pool, &tensor, error);
    return value ? program_constant(&engine->program, value) : NULL;
}

int attribute_value(struct attributes *attributes, const char *name, struct value **value,
                    struct error *error)
{
    const Onnx__AttributeProto *proto = ask(attributes, name);

    if (proto && !(*value = convert(attributes->engine, proto, error)))
        return FAIL(error, error->code, "its attribute '%.60s': %s", name, error->text);
    return 0;
}

int attribute_integer(struct attributes *attributes, const char *name, int64_t least, int64_t most,
                      int64_t *number, struct error *error)
{
    const Onnx__AttributeProto *proto = ask(attributes, name);

    if (!proto)
        return 0;
    if (proto->type != ATTRIBUTE(INT) || proto->i < least || proto->i > most)
        return FAIL(error, -EINVAL,
                    "its attribute '%s' must be an integer from %" PRId64 " to %" PRId64, name,
                    least, most);
    *number = proto->i;
    return 0;
}

int attribute_text(struct attributes *attributes, const char *name, const char **text,
                   struct error *error)
{
    const Onnx__AttributeProto *proto = ask(attributes, name);

    if (!proto)
        return 0;
    if (proto->type != ATTRIBUTE(STRING) || !proto->s.len || proto->s.len >= LABEL_SIZE ||
        memchr(proto->s.data, 0, proto->s.len))
        return FAIL(error, -EINVAL, "its attribute '%s' must be a string of 1 to %d bytes", name,
                    LABEL_SIZE - 1);
    *text = program_text(&attributes->engine->program, (const char *)proto->s.data, proto->s.len);
    return 0;
}

/* A node's attributes during install, with those that refer to its function's resolved. */
#pragma once

#include "dataplane/engine/load/proto.h"
#include "dataplane/engine/program.h"

struct attribute {
    const char *name;
    const Onnx__AttributeProto *proto;
    bool asked;
};

struct attributes {
    struct mesh_engine *engine;
    unsigned count;
    struct attribute items[ATTRIBUTES_MAX];
};

/* `scope` has those that the enclosing function is called with, or is NULL. */
int attributes_gather(struct attributes *attributes, const Onnx__NodeProto *node,
                      const struct attributes *scope, struct error *error);
const Onnx__AttributeProto *attribute_find(const struct attributes *attributes, const char *name);
/* Fails if there is one that nothing has asked for, which is a misspelling or a later opset's. */
int attributes_check_asked(const struct attributes *attributes, struct error *error);

/* Each leaves its result alone if the attribute is absent. A value is a constant of the program. */
int attribute_value(struct attributes *attributes, const char *name, struct value **value,
                    struct error *error);
int attribute_integer(struct attributes *attributes, const char *name, int64_t least, int64_t most,
                      int64_t *number, struct error *error);
int attribute_text(struct attributes *attributes, const char *name, const char **text,
                   struct error *error);

struct value *constant_from_proto(struct mesh_engine *engine, const Onnx__TensorProto *proto,
                                  struct error *error);

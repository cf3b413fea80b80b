/*
 * Install: from the models' bytes to the program. The linker gathers the functions. Then each
 * target is compiled, and with it each function that it calls. The thread that makes the engine.
 */
#pragma once

#include "dataplane/engine/engine.h"
#include "dataplane/engine/load/attributes.h"

#define MAIN_MODULE "main"
#define BOOTSTRAP_DOMAIN "mesh.bootstrap"
#define KEY_SIZE (3 * LABEL_SIZE + 4)

/* A function's body as it is for one set of attributes. */
struct instance {
    struct attributes scope;
    struct body *body;
};

struct function {
    char *key; /* "DOMAIN::NAME#OVERLOAD" */
    const Onnx__FunctionProto *proto;
    const Onnx__ModelProto *model;
    struct list defaults; /* of its attributes */
    struct list types;    /* of its values */
    struct names types_by_name;
    struct buffer packed; /* its definition without its doc strings, to compare it with another */
    bool has_references;  /* to its attributes. If not, one body serves every call */
    bool visiting;
    unsigned depth; /* of the calls under it, from 1, once it is known not to recurse */
    struct list instances;
};

struct loader {
    struct mesh_engine *engine;
    struct program *program;
    struct error *error;
    struct list models;
    struct list functions;
    struct names functions_by_key;
    size_t parsed_bytes;
    size_t node_count;
    size_t fold_work;
    bool is_located; /* the error names its node already */
};

/* A main graph or a function, as the compiler needs it. */
struct definition {
    const char *name;
    const Onnx__ModelProto *model;
    const Onnx__GraphProto *graph; /* one of these two */
    const struct function *function;
    const struct attributes *scope;
};

/* loader.c */
int loader_install(struct mesh_engine *engine, struct error *error);

/* linker.c */
int linker_add(struct loader *loader, const Onnx__ModelProto *model);
int linker_check_recursion(struct loader *loader);
/* The function that a node calls, or NULL. */
struct function *linker_callee(const struct loader *loader, const Onnx__NodeProto *node);
struct function *linker_target(struct loader *loader, const char *name);
/* Compiles it, unless it has been for such attributes. They may be NULL. */
struct body *linker_body(struct loader *loader, struct function *function,
                         const struct attributes *given);
void linker_free(struct loader *loader);

/* compile.c */
struct body *compile_body(struct loader *loader, const struct definition *definition);

/* resolve.c: decides what runs the op, and has that read its attributes. */
int resolve_op(struct loader *loader, const struct definition *definition,
               const Onnx__NodeProto *node, struct op *op);

/* fold.c: works out what can be known of the op's outputs from what is known of its inputs. */
int fold_op(struct loader *loader, struct op *op);

/* schedule.c: fills in the uses, the countdowns and the roots of a body whose ops are resolved. */
int schedule_body(struct loader *loader, struct body *body);

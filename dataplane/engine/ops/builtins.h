/* The ops of mesh.syscall and mesh.wire, which work on the engine itself. The engine's thread. */
#pragma once

#include "dataplane/engine/engine.h"
#include "dataplane/engine/load/attributes.h"

#define SYSCALL_DOMAIN "mesh.syscall"
#define WIRE_DOMAIN "mesh.wire"
#define BUILTIN_OPSET 1

#define BUILTIN_SOURCE 0x1U /* its outputs start an execution of their own */
#define BUILTIN_PASSES 0x2U /* its first output is its first input */

struct builtin {
    struct mesh_op definition; /* its name, which NULL ends a table with, and its arity */
    op_fire *fire;
    int (*prepare)(struct attributes *attributes, struct op *op, struct error *error);
    unsigned flags;
};

/* A name, its least and most inputs, and its most outputs. */
#define SIGNATURE(op, least, most, outputs, ...)                                                 \
    {                                                                                            \
        .name = op, .inputs_min = least, .inputs_max = most, .outputs_max = outputs, __VA_ARGS__ \
    }

extern const struct builtin flow_ops[], time_ops[], state_ops[], host_ops[], wire_ops[];

const struct builtin *builtin_find(const char *domain, const char *name);

/* Sets op->shared to what has that name, which is made if it is new. */
void builtin_share(struct program *program, struct op *op, enum shared_type type, const char *name);
/* The same, with the name in an attribute that is required. A source becomes a listener. */
int builtin_share_by(struct attributes *attributes, struct op *op, enum shared_type type,
                     const char *attribute, struct error *error);
/* These set op->label, to a valid name, and op->number, from an attribute that is required. */
int builtin_label(struct attributes *attributes, struct op *op, const char *attribute,
                  struct error *error);
int builtin_number(struct attributes *attributes, struct op *op, const char *attribute,
                   int64_t least, struct error *error);
/* Gives an int64 as the op's first output. */
void builtin_give_integer(struct mesh_engine *engine, struct frame *frame, const struct op *op,
                          uint64_t number);

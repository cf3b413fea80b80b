/*
 * What install makes of the models: bodies of ops that read and write sites, with every name
 * resolved. Its structure is read-only after that, so the ingress may consult it from any thread.
 */
#pragma once

#include <meshplane/graph.h>

#include "dataplane/engine/bounds.h"
#include "dataplane/engine/fifo.h"
#include "dataplane/engine/names.h"
#include "dataplane/engine/value.h"

struct frame;
struct op;

/* An op's countdown in a frame: the inputs and groups that it lacks, and the groups that it has. */
#define LACKING_MASK 0xffffU
#define GROUP_BIT(letter) (0x10000U << ((letter) - 'a'))
#define SEEDED_BIT 0x80000000U

/* An input of an op, as the site that feeds it lists it. */
struct use {
    struct op *op;
    uint32_t index; /* the op's, which saves the hot path a load */
    uint32_t group; /* its GROUP_BIT, or 0 if the input is required */
};

#define SITE_NONE 0 /* stands for an input or output that is left out. It is never written */
#define RANK_UNKNOWN UINT32_MAX

struct site {
    struct use *uses;
    uint32_t use_count;
    bool exported;       /* it is one of its body's outputs */
    struct value *fixed; /* a constant, which every frame has from the start */
    struct op *writer;
    const char *name;
    struct mesh_tensor *form; /* its type and shape as far as install knows them, or NULL */
};

/* Ops that wait for nothing, and so are started by hand. */
struct roots {
    struct op **ops;
    uint32_t count;
};

typedef void op_fire(struct mesh_engine *engine, struct frame *frame, struct op *op);

struct op {
    op_fire *fire; /* NULL for a constant, and for a source that takes no input */
    uint32_t *inputs;
    uint32_t *outputs;
    uint16_t input_count;
    uint16_t output_count;
    uint32_t index;
    struct body *body;
    const char *name;
    const char *type;
    const char *waits; /* as in struct mesh_op */

    /* What it is: one of these three. */
    const struct builtin *builtin;
    struct body *callee;
    struct slot *slot;

    /* A component's. */
    const struct mesh_op *definition;
    void *config;
    int64_t opset;

    /* A built-in's. */
    int64_t number; /* its count, or its time in nanoseconds */
    const char *label;
    const char **peers; /* these two end with NULL */
    const char **ports;
    struct shared *shared;
    struct op *next_listener;
    struct roots roots; /* of a source: those that its executions need */
    uint64_t firings;   /* a Threshold's. The only field that changes */
};

struct body {
    const char *name;
    uint32_t index;
    struct op *ops; /* each comes after those that it reads from */
    uint32_t op_count;
    struct site *sites;
    uint32_t site_count;
    uint32_t *inputs;
    uint32_t input_count;
    uint32_t *outputs;
    uint32_t output_count;
    uint32_t *countdowns; /* as a new frame has them */
    size_t frame_size;
    struct roots roots;   /* of an execution that starts at its inputs */
    uint64_t touches;     /* the slots that it reaches, through calls too */
    uint64_t spliced_ops; /* its own and its calls' */
    struct op *source;    /* the first, or NULL */
};

/* An instance of a component. */
struct slot {
    const char *name;
    uint64_t bit;
    struct mesh_component component;
    struct mesh_op *ops; /* copies, so that the fields which an older plugin lacks read as zero */
    const struct body *first_user;
    bool created;
    void *state;
};

enum shared_type {
    SHARED_LIMITER,
    SHARED_HOLD,
    SHARED_QUEUE,
    SHARED_METRIC,
    SHARED_TOPIC,
    SHARED_PHASE,
    SHARED_PORT,
    SHARED_TYPES,
};

/* What the ops that give one name have in common, across executions and modules. */
struct shared {
    enum shared_type type;
    const char *name;
    uint32_t index;
    uint64_t bit;         /* a limiter's, among an execution's permits */
    uint64_t capacity;    /* of a limiter or a queue */
    struct op *listeners; /* the sources that it starts, in the order of install */
    struct op *last_listener;

    uint64_t count; /* permits that are out, or a metric's total */
    struct fifo values;
    TAILQ_HEAD(, wait) waiters;
};

/* An array of pointers that grows. */
struct list {
    void **items;
    size_t count;
};

struct program {
    uint64_t fingerprint; /* of the models, the targets and the numbered constants */
    struct list bodies;
    struct list modules; /* bodies too, in the order of the targets */
    struct list slots;
    struct list boots;
    struct list constants;
    struct list numbered; /* those of them that an execution can have, and so a snapshot */
    struct list shared;
    struct list metrics; /* among the shared */
    struct names shared_names[SHARED_TYPES];
    struct shared *limiters[LIMITERS_MAX];
    unsigned limiter_count;
    struct value *trigger;
    struct list memory;
    size_t bytes;
};

void list_add(struct list *list, void *item);
/* NULL past the end, so an index may come from outside. */
static inline void *list_at(const struct list *list, size_t index)
{
    return index < list->count ? list->items[index] : NULL;
}

#define LIST_EACH(type, item, list)                                    \
    for (size_t item##_at = 0; item##_at < (list)->count; item##_at++) \
        for (__typeof__(type) *item = (list)->items[item##_at]; item; (item) = NULL)

/* Zeroed memory that lasts as long as the program. */
void *program_allocate(struct program *program, size_t count, size_t size);
/* A copy of at most LABEL_SIZE - 1 bytes. */
char *program_text(struct program *program, const char *text, size_t length);
/* Takes over the reference. */
struct value *program_constant(struct program *program, struct value *value);
/* NULL names the first. */
struct body *program_module(const struct program *program, const char *name, struct error *error);
struct slot *program_slot(const struct program *program, const char *name);
void program_free(struct program *program, struct pool *pool);

/* "node 'scale' (Mul) of 'main'" */
struct op_text {
    char text[176];
};
struct op_text op_describe(const struct op *op);

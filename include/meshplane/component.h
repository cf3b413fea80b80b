/*
 * The ABI for components: ops with state of their own, that graphs call like any other. A shared
 * object in a plugin folder defines one with MESH_COMPONENT(), and links against nothing.
 *
 * A node's domain names the component, and its attribute `slot` the instance. All nodes and modules
 * that name one slot share that instance. Its functions run on the engine's thread, one at a time.
 * Like a kind's, they must not block, and must be deterministic.
 */
#ifndef MESHPLANE_COMPONENT_H
#define MESHPLANE_COMPONENT_H

#include <meshplane/meshplane.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MESH_COMPONENT_ABI_VERSION 1

#define MESH_RANK_MAX 8
#define MESH_ARITY_MAX 256 /* inputs of a node or a module, and as many outputs */

/* ONNX's numbers. */
enum mesh_type {
    MESH_TRIGGER = 0, /* says only that something has happened. It has rank 0 and no data */
    MESH_FLOAT = 1,
    MESH_UINT8 = 2,
    MESH_INT8 = 3,
    MESH_INT32 = 6,
    MESH_INT64 = 7,
    MESH_BYTES = 8, /* one ONNX string. It has rank 1, and is not terminated */
    MESH_BOOL = 9,  /* a byte each */
    MESH_DOUBLE = 11,
};

/* Every value in a graph. The elements are in row-major order. */
struct mesh_tensor {
    size_t size;
    uint32_t type;
    uint32_t rank;
    int64_t shape[MESH_RANK_MAX];
    size_t count; /* of elements. The engine works it out, and ignores what it is given */
    void *data;
};

/* Valid, with all that it points to, only during the call that it is passed to. */
struct mesh_call {
    const struct mesh_call_runtime *runtime;
    const struct mesh_tensor *const *inputs; /* NULL for one that is left out, or has not come */
    size_t input_count;
    size_t output_count;
    void *config;  /* the node's, of its op's `config_size`. Only prepare() may write it */
    int64_t opset; /* the version of the domain that the model imports */
    void *host;    /* the `argument` of the program that made the engine */
};

/* Its outputs depend only on its inputs and attributes, so constants are worked out at install. */
#define MESH_OP_PURE 0x1u
/* It may call mesh_call_suspend(). When too much is pending, it fails without having run. */
#define MESH_OP_ASYNC 0x2u

struct mesh_op {
    const char *name;
    /* An output that it does not make stays empty, and what reads only that does not run. */
    int (*run)(struct mesh_call *call, void *state);
    uint16_t inputs_min;
    uint16_t inputs_max; /* MESH_ARITY_MAX makes them a list, of which none may be left out */
    uint16_t outputs_max;
    uint32_t flags;
    /*
     * When it is ready: a character for each input, of which the last repeats. It waits for every
     * '.', and for any one of the inputs that share a letter from 'a' to 'h'. NULL is ".".
     */
    const char *waits;

    /* Optional. Reads a node's attributes at install. One that it does not ask for is refused. */
    size_t config_size;
    int (*prepare)(struct mesh_call *call);
    /*
     * Optional. Runs at install if the types and ranks of all inputs are known, to refuse what
     * could never run. Only constants have data, and a dimension that is free is -1. It declares
     * outputs with mesh_call_output(), or gives -EAGAIN if it cannot tell.
     */
    int (*check)(struct mesh_call *call, void *state);
};

struct mesh_component {
    size_t size;
    uint32_t abi;
    size_t op_size; /* of each op, so that later releases can add to struct mesh_op */
    size_t op_count;
    const struct mesh_op *ops;
    const char *domain;

    /* The rest is optional. create() runs at install for each slot, so before restore() too. */
    int (*create)(struct mesh_call *call, void **state);
    void (*destroy)(void *state);
    /* Runs when the host asks. It may suspend, and the slot's ops wait until it has completed. */
    int (*bootstrap)(struct mesh_call *call, void *state);
    int (*on_timer)(struct mesh_call *call, void *state, uint64_t tag);
    /*
     * A peer has sent to "/component/SLOT/op/NAME".
     * The inputs are the value and the peer's name.
     */
    int (*receive)(struct mesh_call *call, void *state, const char *name);
    /* Both or neither. snapshot() writes with mesh_call_save(), and restore() gets those bytes. */
    int (*snapshot)(struct mesh_call *call, const void *state);
    int (*restore)(struct mesh_call *call, void *state, const void *data, size_t length);
};

/* The start of a struct mesh_component, given an array of its ops. */
#define MESH_COMPONENT_OPS(array)                                                      \
    .size = sizeof(struct mesh_component), .abi = MESH_COMPONENT_ABI_VERSION,          \
    .op_size = sizeof(struct mesh_op), .op_count = sizeof(array) / sizeof((array)[0]), \
    .ops = array

/* MESH_COMPONENT(ops, .domain = "com.example", .create = create); */
#define MESH_COMPONENT(array, ...)                                                       \
    MESH_EXPORT const struct mesh_component mesh_component = {MESH_COMPONENT_OPS(array), \
                                                              __VA_ARGS__}

/* Call these through the functions below. */
struct mesh_call_runtime {
    size_t size;
    struct mesh_tensor *(*output)(struct mesh_call *, size_t, uint32_t, uint32_t, const int64_t *);
    int (*forward)(struct mesh_call *, size_t, size_t);
    int (*fail)(struct mesh_call *, int, const char *);
    const struct mesh_tensor *(*attribute)(struct mesh_call *, const char *);
    const char *(*setting)(struct mesh_call *, const char *);
    uint64_t (*now)(struct mesh_call *);
    uint64_t (*random)(struct mesh_call *);
    int (*suspend)(struct mesh_call *, uint64_t *);
    int (*complete)(struct mesh_call *, uint64_t, const struct mesh_tensor *const *, size_t);
    int (*timer)(struct mesh_call *, uint64_t, uint64_t);
    int (*publish)(struct mesh_call *, const char *, const struct mesh_tensor *);
    int (*save)(struct mesh_call *, const void *, size_t);
};

/*
 * Makes an output, all of whose data the op must write. NULL means that there is nothing to write:
 * this is check(), or a limit is reached and the op has failed, whatever it returns. A pure op is
 * also given NULL for an output from `output_count` on, which is no failure.
 */
static inline struct mesh_tensor *mesh_call_output(struct mesh_call *call, size_t output,
                                                   uint32_t type, uint32_t rank,
                                                   const int64_t *shape)
{
    return call->runtime->output(call, output, type, rank, shape);
}

/* Gives an input as an output, without a copy. */
static inline int mesh_call_forward(struct mesh_call *call, size_t output, size_t input)
{
    return call->runtime->forward(call, output, input);
}

/* Says why a call fails: `return mesh_call_fail(call, -EINVAL, "...");` */
static inline int mesh_call_fail(struct mesh_call *call, int code, const char *reason)
{
    return call->runtime->fail(call, code, reason);
}

/*
 * In prepare(): a node's attribute, or NULL. Integers are MESH_INT64, and a string is MESH_BYTES.
 * It lives as long as the engine.
 */
static inline const struct mesh_tensor *mesh_call_attribute(struct mesh_call *call,
                                                            const char *name)
{
    return call->runtime->attribute(call, name);
}

/* In create(): the host's setting "SLOT.KEY", or NULL. */
static inline const char *mesh_call_setting(struct mesh_call *call, const char *key)
{
    return call->runtime->setting(call, key);
}

static inline uint64_t mesh_call_now(struct mesh_call *call)
{
    return call->runtime->now(call);
}

/*
 * The next five work in run() of an op that is not pure, and in bootstrap(), on_timer() and
 * receive(). Elsewhere they give -EPERM, or for a random number 0.
 */

static inline uint64_t mesh_call_random(struct mesh_call *call)
{
    return call->runtime->random(call);
}

/* Leaves the op pending until the command is completed, by the component or the host. */
static inline int mesh_call_suspend(struct mesh_call *call, uint64_t *command)
{
    return call->runtime->suspend(call, command);
}

/* Copies the results, which become the op's outputs. -ENOENT if the command has timed out. */
static inline int mesh_call_complete(struct mesh_call *call, uint64_t command,
                                     const struct mesh_tensor *const *results, size_t count)
{
    return call->runtime->complete(call, command, results, count);
}

/* Calls on_timer() once, with the tag. -ENOSPC when too much is pending. */
static inline int mesh_call_timer(struct mesh_call *call, uint64_t delay_ns, uint64_t tag)
{
    return call->runtime->timer(call, delay_ns, tag);
}

/* Puts a copy of the value on the bus, for each EventSource of that kind. NULL is a trigger. */
static inline int mesh_call_publish(struct mesh_call *call, const char *kind,
                                    const struct mesh_tensor *value)
{
    return call->runtime->publish(call, kind, value);
}

/* In snapshot(): appends to it. */
static inline int mesh_call_save(struct mesh_call *call, const void *data, size_t length)
{
    return call->runtime->save(call, data, length);
}

#ifdef __cplusplus
}
#endif

#endif

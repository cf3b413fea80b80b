/*
 * libmeshgraph: the engine that runs ONNX dataflow graphs, for programs that host one themselves.
 *
 * It starts no thread, reads no clock and does no I/O. The host puts work in, polls with the time,
 * and is given steps: outputs, envelopes to carry, failures. An engine belongs to one thread at a
 * time, except for the functions that are marked as its ingress.
 */
#ifndef MESHPLANE_GRAPH_H
#define MESHPLANE_GRAPH_H

#include <meshplane/component.h>
#include <meshplane/daemon.h>

#ifdef __cplusplus
extern "C" {
#endif

struct mesh_engine;

enum mesh_step_type {
    MESH_STEP_OUTPUT,         /* name and value: a module's output, an AppEmit or an AppNotify */
    MESH_STEP_SEND,           /* value: an envelope for the peer `name`, at one of `addresses` */
    MESH_STEP_FAILED,         /* code and text, and the node's name if it is an op that failed */
    MESH_STEP_UNRESOLVED,     /* code and text: the address book lacks the peer `name` */
    MESH_STEP_RECEIVE_FAILED, /* code and text: an envelope, or its fill for `name`, was dropped */
    MESH_STEP_SUSPENDED,      /* the node `name`, or a slot's bootstrap, waits for `command` */
    MESH_STEP_METRIC,         /* name and value: a Record, or an IncrMetric's new total */
    MESH_STEP_ENDED,          /* the execution has ended. `code` is of its first failure, or 0 */
    MESH_STEP_BOOTSTRAPPED,   /* the same, for the bootstrap of the module or slot `name` */
    MESH_STEP_BUDGET,         /* the poll has run its `ops_per_poll`, and more are ready */
    MESH_STEP_SPAN,           /* while tracing: the node or phase `name`, and its op in `text` */
};

/* Valid only during the call that it is passed to. Skip a type that you do not know. */
struct mesh_step {
    size_t size;
    enum mesh_step_type type;
    int code;
    uint64_t execution; /* or 0 */
    const char *module; /* of the execution */
    const char *name;
    const char *text;
    const struct mesh_tensor *value;
    uint64_t command;
    const char *const *addresses;
    size_t address_count;
    uint64_t start_ns; /* of a span, by the stopwatch */
    uint64_t duration_ns;
};

/*
 * A field that is 0 takes the preset's value, as the manual lists them. A `size` of 0 is -EINVAL,
 * and a field of a later release that is not 0 is -ENOSYS.
 */
struct mesh_limits {
    size_t size;
    uint64_t ingress_events;
    uint64_t ingress_bytes;
    uint64_t event_bytes;
    uint64_t invoke_inputs;
    uint64_t invoke_bytes;
    uint64_t completion_bytes;
    uint64_t envelope_bytes;
    uint64_t bus_events;
    uint64_t executions;
    uint64_t pending;
    uint64_t command_timeout_ms;
    uint64_t ops_per_poll;
    uint64_t tensor_bytes;
    uint64_t memory_bytes;
};

/* The preset for small devices. */
#define MESH_ENGINE_EDGE 0x1u

/* Only the models are required. Of all this, just the components must outlive the call. */
struct mesh_engine_options {
    size_t size;
    /* Serialized ModelProtos. The first has the module "main", and all give their functions. */
    const struct mesh_bytes *models;
    size_t model_count;
    const char *targets; /* the modules to install, with commas between. NULL is "main" */
    const struct mesh_component *const *components;
    size_t component_count;
    const char *name;      /* what its peers call it. Without one, a Request to a peer fails */
    const char *addresses; /* at which it tells them to reach it, with commas between */
    uint64_t seed;
    uint32_t flags;
    const struct mesh_limits *limits;

    void *argument;
    /* Runs inside a poll, so it may call the ingress and nothing else of the engine's. */
    void (*on_step)(void *argument, const struct mesh_step *step);
    /* Runs on the thread that gives work to an idle engine. It should get the engine polled. */
    void (*wake)(void *argument);
    const char *(*setting)(void *argument, const char *key);
    uint64_t (*stopwatch)(void *argument); /* nanoseconds, for spans alone */
};

/* Why this thread's last call failed, as a sentence for people. */
MESH_EXPORT const char *mesh_engine_error(void);

/* Links and installs the models. If they multiply matrices, this loads OpenBLAS. */
MESH_EXPORT int mesh_engine_create(const struct mesh_engine_options *options,
                                   struct mesh_engine **engine);
MESH_EXPORT void mesh_engine_destroy(struct mesh_engine *engine);

/*
 * Runs one cycle. Gives 1 if it should be polled again at once, and 0 if it is idle. Poll after
 * mesh_engine_create(), _restore() and _bootstrap() too, since those do not call `wake`.
 */
MESH_EXPORT int mesh_engine_poll(struct mesh_engine *engine, uint64_t now_ns);
/* When an idle engine must be polled for its next timer, or UINT64_MAX. */
MESH_EXPORT uint64_t mesh_engine_deadline(const struct mesh_engine *engine);

struct mesh_input {
    size_t size;      /* the same in each of an array */
    const char *name; /* NULL for the module's input in the same place */
    const struct mesh_tensor *value;
};

/*
 * The ingress. Any thread may call these, and they take no lock. Each copies what it is given, for
 * the next poll. A module of NULL is the first target. They fail with:
 *   -EAGAIN    the queue is full          -ENOBUFS   the byte budget is spent
 *   -EMSGSIZE  it is over its own limit   -ENOENT    there is no such module or input
 *   -EINVAL    a value is not of the type or shape that the model declares
 */

/* Starts an execution with one input. */
MESH_EXPORT int mesh_engine_event(struct mesh_engine *engine, const char *module, const char *input,
                                  const struct mesh_tensor *value);
/* Starts an execution with several. `execution` may be NULL. */
MESH_EXPORT int mesh_engine_invoke(struct mesh_engine *engine, const char *module,
                                   const struct mesh_input *inputs, size_t count,
                                   uint64_t *execution);
/* An envelope that a peer's engine sent, and the address that it came from, or NULL. */
MESH_EXPORT int mesh_engine_deliver(struct mesh_engine *engine, const void *envelope, size_t length,
                                    const char *observed);
MESH_EXPORT int mesh_engine_complete(struct mesh_engine *engine, uint64_t command,
                                     const struct mesh_tensor *const *results, size_t count);
MESH_EXPORT int mesh_engine_fail(struct mesh_engine *engine, uint64_t command, const char *reason);
/* Starts an execution at each LifecyclePhase of that phase. */
MESH_EXPORT int mesh_engine_fire(struct mesh_engine *engine, const char *phase);

/* Adds an address of a peer to the address book. */
MESH_EXPORT int mesh_engine_add_peer(struct mesh_engine *engine, const char *peer,
                                     const char *address);

struct mesh_bootstrap {
    size_t size;
    const char *module; /* or else */
    const char *slot;
    const struct mesh_input *inputs;
    size_t input_count;
};

enum mesh_bootstrap_status {
    MESH_BOOTSTRAP_IDLE,
    MESH_BOOTSTRAP_RUNNING,
    MESH_BOOTSTRAP_WAITING, /* some have not been asked for, or have not started */
};

/*
 * Queues all of these bootstraps for the next poll, or fails and queues none. Those that touch the
 * same slot run in turn. With a count of 0, it queues each that has not run and takes no inputs.
 */
MESH_EXPORT int mesh_engine_bootstrap(struct mesh_engine *engine,
                                      const struct mesh_bootstrap *requests, size_t count);
MESH_EXPORT enum mesh_bootstrap_status
mesh_engine_bootstrap_status(const struct mesh_engine *engine);

/*
 * Everything in flight, but not the models. The caller frees `*data`. Other threads must have
 * stopped writing to the ingress, or what they were told is accepted may be left out.
 */
MESH_EXPORT int mesh_engine_snapshot(struct mesh_engine *engine, void **data, size_t *length);
/*
 * Into an unused engine of the same models and targets. If it fails, destroy the engine. The
 * snapshot's address book replaces the engine's, so peers that were added before are discarded.
 */
MESH_EXPORT int mesh_engine_restore(struct mesh_engine *engine, const void *data, size_t length);

/*
 * Gives the name of the counter with that index and fills in its value, or NULL past the last. An
 * index may change between releases, so find a counter by its name.
 */
MESH_EXPORT const char *mesh_engine_counter(const struct mesh_engine *engine, size_t index,
                                            uint64_t *value);
/* Switches MESH_STEP_SPAN on or off. */
MESH_EXPORT void mesh_engine_trace(struct mesh_engine *engine, int on);

#ifdef __cplusplus
}
#endif

#endif

/*
 * The plugin ABI. A kind is a shared object that defines one `struct mesh_kind` with MESH_KIND().
 * It links against nothing: the runtime is reached through the context.
 *
 * A daemon's functions run on its worker, one at a time, and must not block. They must also be
 * deterministic: the same inputs give the same outputs. Take time from mesh_now() and random
 * numbers from mesh_random(), and keep all state in mesh_state_*(), or behind the pointer that
 * create() returns.
 */
#ifndef MESHPLANE_DAEMON_H
#define MESHPLANE_DAEMON_H

#include <meshplane/meshplane.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MESH_ABI_VERSION 1

/* Timer ids run from 0 to MESH_TIMERS_MAX - 1. */
#define MESH_TIMERS_MAX 8

/* The most that one input may emit, counting four bytes of framing for each output. */
#define MESH_EMIT_BUDGET ((size_t)16 * 1024 * 1024)

/* Managed state. An entry counts against the daemon's limit as its key, its value and this cost. */
#define MESH_STATE_KEY_MAX MESH_OUTPUT_MAX
#define MESH_STATE_VALUE_MAX MESH_EVENT_MAX
#define MESH_STATE_ENTRY_COST 48

/* Replay would give other outputs, so a move stops the daemon and then copies it. */
#define MESH_KIND_NONDETERMINISTIC 0x1u

/* A process() that fails has changed and emitted nothing, so the event is tried three times. */
#define MESH_KIND_RETRY 0x2u

/* create() reads the daemon's blobs with mesh_blob(), so a node fetches them before it runs. */
#define MESH_KIND_READS_BLOBS 0x4u
#define MESH_BLOBS_SIZE_MAX ((size_t)64 * 1024 * 1024) /* of all of them, for such a kind */

#define MESH_ANSWER_MAX ((size_t)768 * 1024)

/* Valid only during the call that it is passed to. */
struct mesh_context {
    const struct mesh_runtime *runtime;
};

struct mesh_event {
    size_t size;
    const void *data; /* not aligned, not terminated, and gone when process() returns */
    size_t length;
    uint64_t producer;
    uint64_t sequence; /* the producer's number for this event */
    uint64_t origin;   /* of the daemon that emitted it, or 0 when a client published it */
};

/* A place in managed state. All zeros is the start. */
struct mesh_cursor {
    uint64_t place[2];
};

enum mesh_health {
    MESH_HEALTHY,
    MESH_DEGRADED,
    MESH_UNHEALTHY,
};

/* Later releases may add types, which a kind should ignore. */
enum mesh_control_type {
    /*
     * It is being stopped, and gets no more events. That happens once it has no timer set and its
     * outputs have been read, or else after `grace_ms`.
     */
    MESH_CONTROL_SHUTDOWN = 1,
    MESH_CONTROL_DRAIN_START,     /* it will be moved within `grace_ms`, which may be UINT64_MAX */
    MESH_CONTROL_DRAIN_FINISH,    /* it has moved, or the drain is over */
    MESH_CONTROL_BACKPRESSURE_ON, /* its node is overworked, by a `level` of up to 1 */
    MESH_CONTROL_BACKPRESSURE_OFF,
};

struct mesh_control {
    size_t size;
    enum mesh_control_type type;
    uint64_t grace_ms;
    double level;
};

struct mesh_kind {
    size_t size;
    uint32_t abi;
    uint32_t flags;
    const char *name;
    /* NULL, or a predicate that a node must meet: "hardware.gpu and software.cuda >= 12". */
    const char *requirements;

    /* Optional. Runs at spawn, and again before restore() on each node that the daemon moves to. */
    int (*create)(struct mesh_context *context, void **state);
    void (*destroy)(void *state);

    /* After an error the event is set aside, for `meshctl poison`. Its outputs so far stand. */
    int (*process)(struct mesh_context *context, void *state, const struct mesh_event *event);
    /* Optional, unless the kind sets timers. */
    int (*on_timer)(struct mesh_context *context, void *state, unsigned timer);

    /* Both or neither. snapshot() writes with mesh_save(), and restore() is given those bytes. */
    int (*snapshot)(struct mesh_context *context, const void *state);
    int (*restore)(struct mesh_context *context, void *state, const void *data, size_t length);

    /* Optional capabilities: a predicate that only adds to a node's score, or NULL. */
    const char *preferences;

    /*
     * Optional, and only for speed. Once managed state has outgrown the caches, it is shown each
     * event a little before process(), to name that event's keys with mesh_state_expect(). It may
     * be skipped or repeated, so it can change nothing.
     */
    void (*preview)(struct mesh_context *context, const struct mesh_event *event);

    /*
     * Optional, and asked about twice a second. They are no inputs, so they can change nothing.
     * health() may set a reason, which is copied. Saturation runs from 0, for idle, to 1.
     */
    enum mesh_health (*health)(struct mesh_context *context, const void *state,
                               const char **reason);
    double (*saturation)(struct mesh_context *context, const void *state);
    /* Optional. It is an input like an event, so it may emit, write state and set timers. */
    int (*on_control)(struct mesh_context *context, void *state,
                      const struct mesh_control *control);

    /*
     * Optional, with MESH_KIND_READS_BLOBS. It runs before create(), on a thread that may block and
     * perhaps on several at once, to load what else the kind needs from a disk.
     */
    void (*prepare)(void);
    /* Optional. Answers an operator with mesh_save(). It must not change what later inputs do. */
    int (*answer)(struct mesh_context *context, void *state, const char *question);
};

/* MESH_KIND(.name = "echo", .process = echo); */
#define MESH_KIND(...)                               \
    MESH_EXPORT const struct mesh_kind mesh_kind = { \
        .size = sizeof(struct mesh_kind), .abi = MESH_ABI_VERSION, __VA_ARGS__}

/* Call these through the functions below. */
struct mesh_runtime {
    size_t size;
    int (*emit)(struct mesh_context *, const void *, size_t);
    int (*emit_parts)(struct mesh_context *, const struct mesh_bytes *, size_t);
    uint64_t (*now)(struct mesh_context *);
    uint64_t (*random)(struct mesh_context *);
    int (*timer_set)(struct mesh_context *, unsigned, uint64_t);
    int (*timer_cancel)(struct mesh_context *, unsigned);
    const char *(*setting)(struct mesh_context *, const char *);
    int (*save)(struct mesh_context *, const void *, size_t);
    int (*fail)(struct mesh_context *, int, const char *);
    const void *(*state_get)(struct mesh_context *, const void *, size_t, size_t *);
    int (*state_put)(struct mesh_context *, const void *, size_t, const void *, size_t);
    int (*state_update)(struct mesh_context *, const void *, size_t, size_t, void **);
    int (*state_delete)(struct mesh_context *, const void *, size_t);
    int (*state_next)(struct mesh_context *, struct mesh_cursor *, struct mesh_bytes *,
                      struct mesh_bytes *);
    void (*state_expect)(struct mesh_context *, const void *, size_t);
    const char *(*name)(struct mesh_context *);
    int (*blob)(struct mesh_context *, const char *, struct mesh_bytes *);
    void (*hold_back)(struct mesh_context *, int);
    int (*emit_in_place)(struct mesh_context *, size_t, void **);
};

/*
 * Adds an output to the daemon's chain. Fails with -EMSGSIZE past MESH_OUTPUT_MAX, -ENOBUFS past
 * MESH_EMIT_BUDGET or the limit of a feedback edge, and -EPERM outside process(), on_timer() and
 * on_control().
 */
static inline int mesh_emit(struct mesh_context *context, const void *data, size_t length)
{
    return context->runtime->emit(context, data, length);
}

/* Like mesh_emit(), for one output made of several parts. */
static inline int mesh_emit_parts(struct mesh_context *context, const struct mesh_bytes *parts,
                                  size_t count)
{
    return context->runtime->emit_parts(context, parts, count);
}

/* The same with no copy. Write all `length` bytes at `*output` before any other call or return. */
static inline int mesh_emit_in_place(struct mesh_context *context, size_t length, void **output)
{
    return context->runtime->emit_in_place(context, length, output);
}

/* When the current input arrived, in nanoseconds since 1970. It never goes back. */
static inline uint64_t mesh_now(struct mesh_context *context)
{
    return context->runtime->now(context);
}

/* The next number of the daemon's own generator, which moves with it. Not for keys. */
static inline uint64_t mesh_random(struct mesh_context *context)
{
    return context->runtime->random(context);
}

/* Calls on_timer() once, `delay_ns` after mesh_now(). Replaces the timer's earlier deadline. */
static inline int mesh_timer_set(struct mesh_context *context, unsigned timer, uint64_t delay_ns)
{
    return context->runtime->timer_set(context, timer, delay_ns);
}

static inline int mesh_timer_cancel(struct mesh_context *context, unsigned timer)
{
    return context->runtime->timer_cancel(context, timer);
}

/* The value given with `meshctl spawn --set KEY=VALUE`, or NULL. It lives as long as the daemon. */
static inline const char *mesh_setting(struct mesh_context *context, const char *key)
{
    return context->runtime->setting(context, key);
}

/* The daemon's name. It lives as long as the daemon. */
static inline const char *mesh_name(struct mesh_context *context)
{
    return context->runtime->name(context);
}

/* In create(), and valid until it returns: one of the daemon's blobs. Else -ENOENT. */
static inline int mesh_blob(struct mesh_context *context, const char *digest,
                            struct mesh_bytes *blob)
{
    return context->runtime->blob(context, digest, blob);
}

/*
 * While this is on, events wait with their producers, and only timers and feedback edges reach the
 * daemon. It is not in the snapshot, so restore() should say it again.
 */
static inline void mesh_hold_back(struct mesh_context *context, int on)
{
    context->runtime->hold_back(context, on);
}

/*
 * Appends to the snapshot or the answer. Fails with -EFBIG past the limit, and with -EPERM outside
 * snapshot() and answer().
 */
static inline int mesh_save(struct mesh_context *context, const void *data, size_t length)
{
    return context->runtime->save(context, data, length);
}

/* Says why a call fails, for the operator: `return mesh_fail(context, -EINVAL, "...");` */
static inline int mesh_fail(struct mesh_context *context, int code, const char *reason)
{
    return context->runtime->fail(context, code, reason);
}

/*
 * Managed state is a map of bytes to bytes that the runtime owns, saves and moves, without stopping
 * the daemon however large it is. It may be written in create() and by any input, and
 * elsewhere that gives -EPERM. A write fails with -ENOSPC at the daemon's memory limit, and with
 * -EMSGSIZE past MESH_STATE_KEY_MAX or MESH_STATE_VALUE_MAX.
 *
 * A pointer into it holds until the next write, and never beyond the current call. Values are
 * aligned to 8 bytes.
 */

/* The key's value, or NULL. `length` may be NULL. */
static inline const void *mesh_state_get(struct mesh_context *context, const void *key,
                                         size_t key_length, size_t *length)
{
    return context->runtime->state_get(context, key, key_length, length);
}

static inline int mesh_state_put(struct mesh_context *context, const void *key, size_t key_length,
                                 const void *value, size_t length)
{
    return context->runtime->state_put(context, key, key_length, value, length);
}

/* Gives the value to change in place, at that length. A new one, or a new part of one, is zeros. */
static inline int mesh_state_update(struct mesh_context *context, const void *key,
                                    size_t key_length, size_t length, void **value)
{
    return context->runtime->state_update(context, key, key_length, length, value);
}

/* -ENOENT if the key is absent. */
static inline int mesh_state_delete(struct mesh_context *context, const void *key,
                                    size_t key_length)
{
    return context->runtime->state_delete(context, key, key_length);
}

/*
 * Gives 1 and the next entry, or 0 at the end. The order is arbitrary, but the same in every copy.
 * A cursor stays good through writes and moves, so a long walk can be spread over many inputs.
 */
static inline int mesh_state_next(struct mesh_context *context, struct mesh_cursor *cursor,
                                  struct mesh_bytes *key, struct mesh_bytes *value)
{
    return context->runtime->state_next(context, cursor, key, value);
}

/* For preview(): the key will be used soon. */
static inline void mesh_state_expect(struct mesh_context *context, const void *key,
                                     size_t key_length)
{
    context->runtime->state_expect(context, key, key_length);
}

#ifdef __cplusplus
}
#endif

#endif

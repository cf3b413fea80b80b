/*
 * Lifecycle daemons: kinds that may block. A shared object in a plugin folder defines one with
 * MESH_LIFECYCLE(). Each daemon of it has a thread of its own, which calls on_start(), then tick()
 * again and again, and then on_stop(). No call is ever cut off.
 *
 * Its state does not travel. A move stops it on one node and starts it on the other, and only its
 * identity, its chain and its readers go along.
 */
#ifndef MESHPLANE_LIFECYCLE_H
#define MESHPLANE_LIFECYCLE_H

#include <meshplane/meshplane.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MESH_LIFECYCLE_ABI_VERSION 1

/* Valid until on_stop() returns, and only on the daemon's thread. */
struct mesh_lifecycle_context {
    size_t size;
    const struct mesh_lifecycle_runtime *runtime;
    const char *daemon; /* its name */
    const char *node;
};

struct mesh_lifecycle {
    size_t size;
    uint32_t abi;
    const char *name;
    const char *requirements; /* as in struct mesh_kind */
    const char *preferences;
    /* From the start of one tick to the next, or 0 for 1000. The setting `interval_ms` wins. */
    uint64_t interval_ms;

    /* Optional. After an error nothing more is called, and the cluster starts the daemon again. */
    int (*on_start)(struct mesh_lifecycle_context *context, void **state);
    /* After an error on_stop() is called, and the cluster starts the daemon again. */
    int (*tick)(struct mesh_lifecycle_context *context, void *state);
    /* Optional. It frees the state. It is not called after a crash. */
    void (*on_stop)(struct mesh_lifecycle_context *context, void *state);
};

/* MESH_LIFECYCLE(.name = "scraper", .tick = tick); */
#define MESH_LIFECYCLE(...)                                    \
    MESH_EXPORT const struct mesh_lifecycle mesh_lifecycle = { \
        .size = sizeof(struct mesh_lifecycle), .abi = MESH_LIFECYCLE_ABI_VERSION, __VA_ARGS__}

/* Call these through the functions below. */
struct mesh_lifecycle_runtime {
    size_t size;
    int (*publish)(struct mesh_lifecycle_context *, const void *, size_t);
    int (*send)(struct mesh_lifecycle_context *, const char *, const void *, size_t);
    int (*wait)(struct mesh_lifecycle_context *, uint64_t);
    const char *(*setting)(struct mesh_lifecycle_context *, const char *);
    int (*fail)(struct mesh_lifecycle_context *, int, const char *);
};

/*
 * Adds an output to the daemon's chain, and waits while a lossless reader holds it back. Fails with
 * -EMSGSIZE past MESH_OUTPUT_MAX, and with -ESHUTDOWN once this node no longer has the daemon.
 */
static inline int mesh_lifecycle_publish(struct mesh_lifecycle_context *context, const void *data,
                                         size_t length)
{
    return context->runtime->publish(context, data, length);
}

/*
 * Sends one event to another daemon, and waits until it is acknowledged. It takes effect once.
 *   -ENOENT      there is no such daemon
 *   -EINVAL      the name is a group's, or no name at all
 *   -EMSGSIZE    it is over MESH_EVENT_MAX
 *   -EOWNERDEAD  that daemon has lost its state since the last event. This one was not sent
 *   -ETIMEDOUT   there was no acknowledgement in 30 s, so it may or may not take effect
 *   -ESHUTDOWN   the same, at the deadline of a stop
 */
static inline int mesh_lifecycle_send(struct mesh_lifecycle_context *context, const char *daemon,
                                      const void *data, size_t length)
{
    return context->runtime->send(context, daemon, data, length);
}

/* Sleeps, and gives 0. Once the daemon is to stop, it gives 1 at once. */
static inline int mesh_lifecycle_wait(struct mesh_lifecycle_context *context, uint64_t ms)
{
    return context->runtime->wait(context, ms);
}

/* The value given with `meshctl spawn --set KEY=VALUE`, or NULL. */
static inline const char *mesh_lifecycle_setting(struct mesh_lifecycle_context *context,
                                                 const char *key)
{
    return context->runtime->setting(context, key);
}

/* Says why a call fails, for the operator: `return mesh_lifecycle_fail(context, -EIO, "...");` */
static inline int mesh_lifecycle_fail(struct mesh_lifecycle_context *context, int code,
                                      const char *reason)
{
    return context->runtime->fail(context, code, reason);
}

#ifdef __cplusplus
}
#endif

#endif

/*
 * Summarisers: each turns what is known of a subnet into named counts. A shared object in a plugin
 * folder may define one with MESH_SUMMARISER(), and an aggregator runs those that its `fold_kinds`
 * name. It runs on the aggregator's thread, so it may block. Several may run it at once.
 */
#ifndef MESHPLANE_SUMMARISER_H
#define MESHPLANE_SUMMARISER_H

#include <meshplane/meshplane.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MESH_SUMMARISER_ABI_VERSION 1
#define MESH_BUCKETS_MAX 64 /* of one summariser */

struct mesh_fold_node {
    size_t size;
    const char *name;
    const char *subnet; /* such as "3.7", or "root" */
    const char *state;  /* "idle", "busy", "reserved" or "faulty" */
    /* A metadata key's value, "" for a tag, or NULL. A node that is down has none. */
    const char *(*capability)(const struct mesh_fold_node *node, const char *key);
};

struct mesh_fold_resource {
    size_t size;
    const char *name;
    const char *subnet;
    const char *state;  /* "free", "reserved" or "active" */
    const char *holder; /* NULL if it is free */
};

/* The subnet and those below it. Valid only during the call that it is passed to. */
struct mesh_fold {
    size_t size;
    const char *subnet;
    const struct mesh_fold_node *const *nodes;
    size_t node_count;
    const struct mesh_fold_resource *const *resources;
    size_t resource_count;
    /*
     * Adds to a bucket, which starts at 0. Fails with -EINVAL unless its name is 1 to 63 bytes of
     * UTF-8, -ENOSPC past MESH_BUCKETS_MAX, and -ERANGE if the sum overflows.
     */
    int (*add)(struct mesh_fold *fold, const char *bucket, int64_t amount);
};

struct mesh_summariser {
    size_t size;
    uint32_t abi;
    const char *id;
    /* An error or a crash fails that replica, and the cluster starts it again. */
    int (*summarise)(struct mesh_fold *fold);
};

/* MESH_SUMMARISER(.id = "racks", .summarise = summarise); */
#define MESH_SUMMARISER(...)                                     \
    MESH_EXPORT const struct mesh_summariser mesh_summariser = { \
        .size = sizeof(struct mesh_summariser), .abi = MESH_SUMMARISER_ABI_VERSION, __VA_ARGS__}

#ifdef __cplusplus
}
#endif

#endif

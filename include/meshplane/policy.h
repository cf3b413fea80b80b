/*
 * Migration policies: when a node moves one of its daemons away by itself, and where to. A shared
 * object in a plugin folder may define one with MESH_POLICY(), and a node uses the one that
 * `policy` under [migration] names. It runs on the control core, and must not block.
 */
#ifndef MESHPLANE_POLICY_H
#define MESHPLANE_POLICY_H

#include <meshplane/meshplane.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MESH_POLICY_ABI_VERSION 1

/* A node, as it concerns one daemon. Loads are the busy share of its workers, from 0 to 1. */
struct mesh_site {
    size_t size;
    const char *node;
    double load;
    double daemon_load; /* the part of that which the daemon takes there, or would */
    double blob_share;  /* of the daemon's blobs, those that the node holds. 1 if it has none */
};

/* Valid only during the call that it is passed to. */
struct mesh_situation {
    size_t size;
    const char *daemon;
    const char *kind;
    const struct mesh_site *here;
    /* The healthy nodes that may run the daemon, the best placed first. */
    const struct mesh_site *const *candidates;
    size_t candidate_count;
};

enum mesh_move_reason {
    MESH_MOVE_LOAD_BALANCING,
    MESH_MOVE_LOCALITY,
    MESH_MOVE_MAINTENANCE,
};

struct mesh_policy {
    size_t size;
    uint32_t abi;
    const char *id;
    /*
     * Gives the candidate to move the daemon to, or NULL to leave it. It is asked about the node's
     * busiest daemons and those with blobs, until it picks one.
     */
    const struct mesh_site *(*decide)(const struct mesh_situation *situation,
                                      enum mesh_move_reason *reason);
};

/* MESH_POLICY(.id = "gentle", .decide = decide); */
#define MESH_POLICY(...)                                 \
    MESH_EXPORT const struct mesh_policy mesh_policy = { \
        .size = sizeof(struct mesh_policy), .abi = MESH_POLICY_ABI_VERSION, __VA_ARGS__}

#ifdef __cplusplus
}
#endif

#endif

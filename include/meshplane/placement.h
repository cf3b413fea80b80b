/*
 * The plugin ABI for placement filters: rules that a predicate cannot express. A shared object in
 * a plugin folder registers its filters with MESH_FILTERS(), and may hold a kind as well. A daemon
 * names one with `meshctl spawn --filter ID`.
 *
 * A filter runs on the control core of whichever node places the daemon, so install it on all of
 * them. It is called for each node that meets the daemon's requirements. It must not block, and
 * must give the same answer whenever it is asked the same.
 */
#ifndef MESHPLANE_PLACEMENT_H
#define MESHPLANE_PLACEMENT_H

#include <meshplane/meshplane.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MESH_FILTER_ABI_VERSION 1

#define MESH_SCORE_MAX 100
#define MESH_VETO (-1)
#define MESH_REASON_SIZE 128

struct mesh_metadata {
    const char *key;
    const char *value;
};

/* A node. Valid only during the call that it is passed to. */
struct mesh_candidate {
    size_t size;
    const char *name;
    const char *const *tags; /* with the metadata that is `true`, and "kind:NAME" for each kind */
    size_t tag_count;
    const struct mesh_metadata *metadata;
    size_t metadata_count;
    const char *kind; /* of the daemon that is being placed */
};

struct mesh_filter {
    const char *id;
    /*
     * Gives a score from 0 to MESH_SCORE_MAX, or MESH_VETO. With a veto it should tell the operator
     * why, in `reason`, which has room for MESH_REASON_SIZE bytes.
     */
    int (*judge)(const struct mesh_candidate *candidate, char *reason);
};

struct mesh_filters {
    size_t size;
    uint32_t abi;
    size_t filter_size; /* of each item, so that later releases can add to struct mesh_filter */
    size_t count;
    const struct mesh_filter *items;
};

/* MESH_FILTERS({.id = "roomy", .judge = roomy}, {.id = "cool", .judge = cool}); */
#define MESH_FILTERS(...)                                                                 \
    static const struct mesh_filter mesh_filter_items[] = {__VA_ARGS__};                  \
    MESH_EXPORT const struct mesh_filters mesh_filters = {                                \
        sizeof(struct mesh_filters), MESH_FILTER_ABI_VERSION, sizeof(struct mesh_filter), \
        sizeof(mesh_filter_items) / sizeof(struct mesh_filter), mesh_filter_items}

/* 1 if the node has the tag, and otherwise 0. */
static inline int mesh_candidate_has(const struct mesh_candidate *candidate, const char *tag)
{
    for (size_t i = 0; i < candidate->tag_count; i++)
        if (strcmp(candidate->tags[i], tag) == 0)
            return 1;
    return 0;
}

/* The node's metadata for a key, or NULL. */
static inline const char *mesh_candidate_get(const struct mesh_candidate *candidate,
                                             const char *key)
{
    for (size_t i = 0; i < candidate->metadata_count; i++)
        if (strcmp(candidate->metadata[i].key, key) == 0)
            return candidate->metadata[i].value;
    return NULL;
}

#ifdef __cplusplus
}
#endif

#endif

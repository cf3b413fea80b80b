/*
 * This node's copy of the store, parsed and indexed. It keeps working while the store is away.
 * Pointers into it hold until the control core next receives something.
 */
#pragma once

#include "common/map.h"
#include "control/cluster/group_records.h"
#include "control/placement/fleet.h"

#define DAEMON_EXISTS_FORMAT \
    "a daemon named '%s' exists already: choose another name, or `meshctl stop` it first"

struct directory {
    RB_HEAD(node_tree, node_record) nodes;
    RB_HEAD(daemon_tree, daemon_record) daemons;
    RB_HEAD(group_tree, group_record) groups;
    struct map nodes_by_id;
    struct map daemons_by_origin;
    struct map daemon_counts; /* by node id */
    struct map feeders;       /* by origin: a buffer of the origins with an edge to it */
    struct fleet *fleet;      /* kept in step with the announcements and the daemons' seats */
    json_t *announcements;    /* signed, by node name */
    json_t *revoked;          /* by public key */
    bool revoked_grew;
    struct seat leader;
    int64_t leader_revision; /* 0 if there is none */
    int64_t graph_revision;
    struct buffer changed_nodes;
    struct buffer changed_daemons;
};

/* Takes over the fleet. */
void directory_init(struct directory *directory, struct fleet *fleet);
void directory_apply(struct directory *directory, const char *key, json_t *value, int64_t revision);
void directory_free(struct directory *directory);

/* These drain the ids whose records have changed. A daemon also changes with those it feeds. */
bool directory_next_changed_node(struct directory *directory, uint64_t *node_id);
bool directory_next_changed_daemon(struct directory *directory, uint64_t *origin);

struct node_record *directory_node(const struct directory *directory, uint64_t node_id);
struct node_record *directory_node_named(struct directory *directory, const char *name);
/* In order of name, from "". */
struct node_record *directory_node_after(struct directory *directory, const char *name);
unsigned directory_count_daemons(const struct directory *directory, uint64_t node_id);

struct daemon_record *directory_daemon(const struct directory *directory, uint64_t origin);
struct daemon_record *directory_daemon_named(struct directory *directory, const char *name);
struct daemon_record *directory_daemon_after(struct directory *directory, const char *name);
struct group_record *directory_group(struct directory *directory, const char *name);
struct group_record *directory_group_after(struct directory *directory, const char *name);
/* Daemons, groups and their members share one set of names. */
int directory_check_name_free(struct directory *directory, const char *name, struct error *error);
/* The origins of the daemons with an edge to this one. */
const uint64_t *directory_feeders(const struct directory *directory, uint64_t origin,
                                  size_t *count);
bool directory_is_revoked(const struct directory *directory,
                          const uint8_t public_key[PUBLIC_KEY_SIZE]);

/* NULL if the seat's node has restarted since, which loses what sat there. */
struct node_record *directory_seat_node(const struct directory *directory, const struct seat *seat);

static inline struct node_record *directory_owner(const struct directory *directory,
                                                  const struct daemon_record *daemon)
{
    return directory_seat_node(directory, &daemon->seat);
}

#define DIRECTORY_FOREACH_NODE(node, directory)                                \
    for (struct node_record *node = directory_node_after(directory, ""); node; \
         (node) = directory_node_after(directory, (node)->name))

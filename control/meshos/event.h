/* All that can change MeshOS's state. An event's texts are borrowed for the fold. Any thread. */
#pragma once

#include <meshplane/daemon.h>

#include "common/bounds.h"
#include "control/meshos/action.h"
#include "control/placement/fleet.h"

enum event_type {
    EVENT_TIME,
    EVENT_TICK,
    EVENT_LEADER,       /* flag: this node leads */
    EVENT_SEATS_WANTED, /* daemons have lost theirs, and there may be others for them now */
    EVENT_NODE,         /* name, node */
    EVENT_NODE_GONE,
    EVENT_PROBE,       /* probe: of a node */
    EVENT_ADMIN,       /* admin: about a node */
    EVENT_MAINTENANCE, /* transition, and its reason as the name: a node has committed it */
    EVENT_DAEMON,      /* name, daemon */
    EVENT_DAEMON_GONE,
    EVENT_DAEMON_FAILED, /* to start, through its kind's fault */
    EVENT_DAEMON_HEALTH, /* vitals, and the reason as the name */
    EVENT_MOVE_WISHED,   /* other: the node that the policy would have the daemon on */
    EVENT_CHAIN,         /* name, chain */
    EVENT_CHAIN_GONE,
    EVENT_CHAIN_SCORED,  /* scores */
    EVENT_CHAIN_MISSING, /* from this node's disk, though the node is listed */
    EVENT_BLOB,          /* its digest as the name, holders. Only of those that this node holds */
    EVENT_BLOB_GONE,
    EVENT_ACTION_EMITTED, /* outcome.action */
    EVENT_ACTION_FAILED,  /* the same, and why as the name. It will be tried again */
    EVENT_ACTION_ENDED,   /* outcome, and why it failed as the name */
};

enum admin_type {
    ADMIN_ENTER_MAINTENANCE,
    ADMIN_EXIT_MAINTENANCE,
    ADMIN_DRAIN,
    ADMIN_CORDON,
    ADMIN_UNCORDON,
    ADMIN_RESTART_DAEMONS,
    ADMIN_CLEAR_AVOID_LIST,
    ADMIN_DROP_REPLICAS,
    ADMIN_INVALIDATE_PLACEMENT,
    ADMIN_TYPES,
};

/* What this node is to a daemon. */
enum part {
    PART_NONE,
    PART_OWNER,
    PART_STANDBY,
    PART_TARGET, /* of its move */
};

enum lifecycle {
    LIFECYCLE_STOPPED,
    LIFECYCLE_RUNNING,
    LIFECYCLE_MOVING,
    LIFECYCLE_CRASHED,
};

struct daemon_facts {
    enum part part;
    enum lifecycle lifecycle; /* on its owner */
    uint64_t epoch;
    uint64_t crashes; /* ever, on any node */
    bool must_stop;
    uint64_t grace; /* for that */
};

struct vitals {
    enum mesh_health health;
    double saturation;
};

#define NODE_SET_MAX 16

struct node_set {
    unsigned count;
    uint64_t ids[NODE_SET_MAX];
};

static inline bool node_set_has(const struct node_set *set, uint64_t id)
{
    for (unsigned i = 0; i < set->count; i++)
        if (set->ids[i] == id)
            return true;
    return false;
}

static inline void node_set_add(struct node_set *set, uint64_t id)
{
    if (set->count < NODE_SET_MAX && !node_set_has(set, id))
        set->ids[set->count++] = id;
}

static inline void node_set_remove(struct node_set *set, uint64_t id)
{
    unsigned kept = 0;

    for (unsigned i = 0; i < set->count; i++)
        if (set->ids[i] != id)
            set->ids[kept++] = set->ids[i];
    set->count = kept;
}

struct chain_facts {
    unsigned copies;
    uint64_t owner; /* the node of its daemon, or 0 */
    struct node_set holders;
    /* The leader's orders, and the nodes that it is to pass over. */
    struct node_set pullers;
    struct node_set droppers;
    struct node_set refusers;
};

/* From 0 to 1. The daemon's own node is never the worst, since each checkpoint starts there. */
struct chain_scores {
    uint64_t worst;
    double worst_score;
    uint64_t alternative; /* or 0 */
    double alternative_score;
};

struct event {
    enum event_type type;
    uint64_t at;
    uint64_t subject;
    const char *name;
    union {
        bool flag;
        uint64_t other;
        struct {
            bool is_up;
            bool is_in_this_zone;
        } node;
        struct {
            enum health health;
            uint64_t rtt;
        } probe;
        struct {
            enum admin_type type;
            uint64_t order;
            uint64_t allowed; /* the time for a drain, or 0 for any */
            uint64_t chain;   /* to drop */
        } admin;
        struct {
            uint64_t order;
            enum maintenance state;
        } transition;
        struct daemon_facts daemon;
        struct vitals vitals;
        struct chain_facts chain;
        struct chain_scores scores;
        struct node_set holders;
        struct {
            struct action action;
            enum verdict verdict;
        } outcome;
    };
};

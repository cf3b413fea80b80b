/* What MeshOS can decide to do. Any thread. */
#pragma once

#include "common/failure.h"
#include "control/meshos/maintenance.h"

enum action_type {
    ACTION_START_DAEMON,
    ACTION_STOP_DAEMON,
    ACTION_PULL_REPLICA,
    ACTION_DROP_REPLICA,
    ACTION_REQUEST_PLACEMENT,
    ACTION_REQUEST_EVICTION,
    ACTION_MIGRATE_BLOB,
    ACTION_MARK_AVOID,
    ACTION_APPLY_BACKOFF,
    ACTION_COMMIT_MAINTENANCE,
    ACTION_TYPES,
};

/* How a daemon comes to run here no longer. */
enum stop_manner {
    STOP_FOR_GOOD,
    STOP_TO_RESTART,
    STOP_BY_DRAIN,  /* it moves, live, to whichever node is best */
    STOP_BY_POLICY, /* it moves to the action's node */
};

#define SUBJECT_LOST_DAEMONS 0 /* of a placement that is for seats, and not for a chain */

struct action {
    uint64_t id; /* 0 until it is emitted */
    enum action_type type;
    uint64_t subject; /* a daemon, a chain, a blob or a node */
    uint64_t node;    /* the source of a pull, the victim of an eviction, or a policy's target */
    uint64_t until;   /* of a backoff, an avoidance or a stop's grace */
    union {
        struct {
            uint64_t epoch;
            enum stop_manner manner;
        } daemon;
        uint64_t successor; /* that is to have a copy before the victim loses its own, or 0 */
        bool by_operator;   /* a drop */
        struct {
            uint64_t order;
            enum maintenance target;
        } transition;
    };
};

enum verdict {
    VERDICT_DONE,
    VERDICT_FAILED,
    VERDICT_GATED,
    VERDICT_OBSOLETE, /* what it was for has passed */
};

const char *action_name(enum action_type type);

static inline bool action_is_move(const struct action *action)
{
    return action->type == ACTION_STOP_DAEMON && action->daemon.manner >= STOP_BY_DRAIN;
}

/*
 * What MeshOS knows: the actual state beside the desired. Only state_fold() changes it, and
 * state_reconcile() only reads it, so the same events always give the same actions. Any one thread.
 */
#pragma once

#include "common/buffer.h"
#include "common/map.h"
#include "control/meshos/backoff.h"
#include "control/meshos/event.h"

/* The one action that may be under way about something. */
struct task {
    uint64_t action; /* its id, or 0 */
    uint64_t rests_until;
    char *failure; /* of the last try, or NULL */
    bool was_given_up;
};

struct node_state {
    uint64_t id;
    char name[NAME_SIZE];
    bool is_up;
    bool is_in_this_zone;
    enum health health;
    uint64_t rtt;
    uint64_t avoided_until; /* or 0 */
    struct task avoiding;

    bool is_cordoned;
    uint64_t cordon_order;
    enum maintenance maintenance;
    uint64_t maintenance_order;
    uint64_t since;
    uint64_t deadline; /* of its drain, or NEVER */
    char *reason;      /* why that failed */
};

struct daemon_state {
    uint64_t id;
    struct daemon_facts facts;
    struct task task;
    bool must_restart;
    bool may_stay; /* a standby that a drain has found no other node for */
    bool is_dirty;
    uint64_t stop_by;         /* or 0 */
    uint64_t backoff_applied; /* its `until` */
    struct backoff *backoff;  /* NULL if it has not crashed */
    struct vitals vitals;
    char *reason; /* for its health */
    char name[NAME_SIZE];
};

struct chain_state {
    uint64_t id;
    bool is_dirty;
    bool is_missing;
    bool must_drop; /* on an operator's order */
    bool is_scored;
    uint64_t rebalanced_until;
    struct task local;
    struct task leading;
    struct chain_scores scores;
    struct chain_facts facts;
    char name[NAME_SIZE];
};

struct blob_state {
    uint64_t id;
    struct task task;
    struct node_set holders;
    char *digest;
};

struct state {
    const struct meshos_options *options;
    uint64_t self;
    uint64_t now;
    uint64_t ticks;
    bool leads;
    struct map nodes;
    struct map daemons;
    struct map chains;
    struct map blobs;

    bool wants_seats;
    struct task seating;
    struct task transition;
    struct {
        uint64_t daemon; /* or 0 */
        uint64_t node;
    } wish;

    /* What a reconcile between two ticks must look at. */
    bool is_all_dirty;
    struct buffer dirty_daemons;
    struct buffer dirty_chains;
};

/* fold.c */
void state_init(struct state *state, const struct meshos_options *options, uint64_t self);
void state_free(struct state *state);
void state_fold(struct state *state, const struct event *event);
/* After a reconcile. */
void state_mark_clean(struct state *state);

/* reconcile.c */
/* Appends each struct action that is due, in order of type and subject. */
void state_reconcile(const struct state *state, struct buffer *actions);
/* Whether an action that was emitted is still what its subject needs. */
bool state_still_wants(const struct state *state, const struct action *action);

/* drain.c */
struct obstacles {
    size_t count;
    size_t given_up;
    struct error example;
};

/* What keeps this node from being empty. */
void state_find_obstacles(const struct state *state, struct obstacles *obstacles);
/* The state that this node should go on to, or its present one. */
enum maintenance state_next_maintenance(const struct state *state);

/* replicas.c: each gives false if no action is due. */
bool chain_plan_local(const struct state *state, const struct chain_state *chain,
                      struct action *action);
bool chain_plan_leading(const struct state *state, const struct chain_state *chain,
                        struct action *action);
/* The nodes of the set whose copies count. */
unsigned state_count_holders(const struct state *state, const struct node_set *set);

static inline const struct node_state *state_node(const struct state *state, uint64_t id)
{
    return map_get(&state->nodes, id);
}

static inline enum maintenance state_maintenance(const struct state *state, uint64_t node_id)
{
    const struct node_state *node = state_node(state, node_id);

    return node ? node->maintenance : MAINTENANCE_ACTIVE;
}

/* A daemon that arrives late leaves too, but none does once the drain has failed. */
static inline bool state_is_draining(const struct state *state)
{
    enum maintenance own = state_maintenance(state, state->self);

    return own == MAINTENANCE_ENTERING || own == MAINTENANCE_IN;
}

/* As for a daemon's seat, it takes two witnesses to give a node up. */
static inline bool node_is_alive(const struct node_state *node)
{
    return node && (node->is_up || node->health != HEALTH_UNREACHABLE);
}

static inline bool node_takes_copies(const struct node_state *node)
{
    return node->is_up && node->health != HEALTH_UNREACHABLE && !node->is_cordoned &&
           !maintenance_is_away(node->maintenance);
}

/*
 * MeshOS: the node's one reconcile loop. This is where its pure cycle (executor.h) meets the rest
 * of the control core. The control core's thread.
 *
 * A tick polls the probes and reconciles everything. Between ticks, a pass follows any change at
 * once and looks only at what has changed, so neither waits for the other.
 */
#pragma once

#include "control/cluster/tenants.h"
#include "control/meshos/executor.h"

#define ADMIN_PREFIX "admin/"
#define MAINTENANCE_PREFIX "maintenance/" /* by the node's name */

enum chore {
    CHORE_LOAD,
    CHORE_POLICY,
    CHORE_SWEEP,
    CHORES,
};

struct meshos {
    struct control *control;
    struct executor executor;
    struct timer timer;
    uint64_t next_tick;
    uint64_t chores_due[CHORES];
    bool must_review;
    double backpressure;
    struct signals signals; /* as the workers were last told */

    /* sources.c */
    json_t *changed_chains; /* by name, like the next two */
    json_t *changed_blobs;
    json_t *changed_nodes;
    json_t *chain_ids;  /* by name */
    json_t *blob_users; /* by digest: the names of chains */
    uint32_t next_scored;

    /* vitals.c */
    struct map probed; /* the tenants whose kinds report */
    uint32_t next_probed;
    unsigned probes_out;

    struct admin_chain *admin;
    struct action_chain *action_chain;
};

/* loop.c */
struct meshos *meshos_create(struct control *control);
void meshos_destroy(struct meshos *meshos);
/* Folds the event in, at the present time, and has a pass follow. */
void meshos_publish(struct meshos *meshos, struct event event);
/* The same for a change that the coordinator, or a job that waits, may have to act on. */
void meshos_review_soon(struct meshos *meshos);
/* Tells placement and the workers what the state now says of the nodes. */
void meshos_project(struct meshos *meshos);

static inline const struct state *meshos_state(const struct control *control)
{
    return &control->meshos->executor.state;
}

static inline bool meshos_avoids(const struct control *control, uint64_t node_id)
{
    const struct node_state *node = state_node(meshos_state(control), node_id);

    return node && node->avoided_until;
}

static inline bool meshos_is_away(const struct control *control, uint64_t node_id)
{
    return maintenance_is_away(state_maintenance(meshos_state(control), node_id));
}

/* sources.c: turns the directory into events. */
void meshos_on_store_changed(struct meshos *meshos, const char *key, const char *value);
void meshos_on_store_settled(struct meshos *meshos);
void meshos_observe_node(struct meshos *meshos, uint64_t node_id);
void meshos_observe_daemon(struct meshos *meshos, uint64_t origin);
/* At the start: finds the chains that the node is said to hold, and has lost. */
void meshos_check_disk(struct meshos *meshos);
/* The leader scores a few chains in each tick. */
void meshos_score_chains(struct meshos *meshos);

/* vitals.c */
void meshos_poll_daemons(struct meshos *meshos);

/* dispatch.c. An action is a job whose argument it is. */
void meshos_dispatch(void *owner, struct pending_action *pending);

static inline const struct action *job_action(const struct job *job)
{
    return &((const struct pending_action *)job->argument)->action;
}

/* stop.c, evacuate.c */
job_step stop_daemon, restart_daemon, evacuate_daemon;

/* admin.c */
struct admin_chain *admin_chain_create(void);
void admin_chain_destroy(struct admin_chain *chain);
void admin_on_store_changed(struct meshos *meshos, const char *key, const char *value);
void admin_on_store_settled(struct meshos *meshos);
/* Folds in the orders that are in force for the node, and how far it has come with them. */
void admin_observe_node(struct meshos *meshos, const struct node_record *node);
job_step commit_maintenance;

/* admin_api.c */
job_step api_admin_head, api_admin_submit, api_admin_await, api_audit;

/* action_chain.c */
struct action_chain *action_chain_open(struct meshos *meshos);
void action_chain_close(struct action_chain *chain);
void action_chain_record(void *owner, const struct pending_action *pending, enum verdict verdict,
                         const char *reason, uint64_t wait);
void action_chain_flush(struct action_chain *chain);
/* The latest records, oldest first: of all actions, or of those that failed or were gated. */
json_t *action_chain_recent(const struct action_chain *chain, bool failures);

/* status.c */
json_t *action_describe(const struct control *control, const struct action *action);
/* Adds "maintenance", "cordoned" and perhaps "maintenance_reason". */
void meshos_describe_node(const struct control *control, uint64_t node_id, json_t *description);
job_step api_status;

/*
 * A chain is a daemon's stored history: its latest checkpoint, and the blobs that it names. A node
 * holds it if the store lists that node for all of them. The control core's thread.
 */
#pragma once

#include "control/checkpoints/manifest.h"
#include "control/meshos/meshos.h"

/* chains.c: a chain as the store has it now. */
struct stored_chain {
    char name[NAME_SIZE];
    uint64_t id;                        /* its daemon's origin, or a fork group's id */
    const struct daemon_record *daemon; /* NULL for a group's */
    json_t *checkpoint;                 /* its record, or NULL */
    json_t *blobs;                      /* the records of those that exist, by digest */
    struct chain_facts facts;
    /* Nodes that have dropped it, and have its blobs only for another daemon's sake. */
    struct node_set keepers;
};

/* Says whether there is such a chain. Free it either way. */
bool stored_chain_load(struct control *control, const char *name, struct stored_chain *chain);
void stored_chain_free(struct stored_chain *chain);
/* Has the transaction write the orders in `facts`, if the chain is as it was loaded. */
void stored_chain_put_orders(struct control *control, const struct stored_chain *chain,
                             json_t *transaction);
/* Has it list the node for the checkpoint, or no longer. */
void stored_chain_list_holder(const struct stored_chain *chain, uint64_t node_id, bool holds,
                              json_t *transaction);
struct node_set node_set_from_json(const json_t *ids);
json_t *node_set_to_json(const struct node_set *set);

/* holders.c */
/* The best node for one more copy, or 0. `daemon` may be NULL. */
uint64_t holder_choose(struct control *control, uint64_t chain_id,
                       const struct daemon_record *daemon, const struct node_set *excluded);
struct chain_scores holders_score(struct control *control, const struct chain_state *chain);
/*
 * The next node to copy a new checkpoint to, or 0 if `taken` are enough or there is no other. Those
 * that have the last one come first.
 */
uint64_t holder_for_checkpoint(struct control *control, const struct daemon_record *daemon,
                               const json_t *taken, const json_t *refusers);
/* A new checkpoint on those holders makes the leader's orders moot. */
void chain_on_checkpoint(struct control *control, const char *name, const json_t *holders,
                         json_t *transaction);

/* enforce.c: the actions. */
job_step request_placement, request_eviction, pull_replica, drop_replica, migrate_blob;

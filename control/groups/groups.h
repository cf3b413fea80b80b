/*
 * Groups: standbys behind one daemon, and replicas or forks beside each other. All are in the store
 * and belong to no node. The control core's thread.
 *
 * One coordinator runs on every node, and looks after what is that node's to do: the in-sync sets
 * of its actives, an election wherever it has a standby of an active that has gone, and if it leads
 * the cluster, the members of replica and fork groups. Each step is one compare-and-swap.
 */
#pragma once

#include "control/cluster/tenants.h"

/* coordinator.c */
void coordinator_review(struct control *control);
/* The best seat for one more member, on none of the `taken` nodes. Gives the reason, or NULL. */
json_t *coordinator_place(struct control *control, struct placement_request request,
                          const uint64_t *taken, size_t taken_count, struct seat *seat,
                          struct error *error);
const char *group_health_name(size_t healthy, size_t serving, size_t wanted);
/* Fails while a node that is up has a release without groups. */
int coordinator_check_nodes(struct control *control, struct error *error);

/* in_sync.c: the active's node keeps the set of standbys. */
/* Times standby_stall_ms: the longest that an heir waits for a standby. */
#define WARY_STALLS 5

struct in_sync {
    /* The worker's last word on each standby, by its index. One that is moving has two. */
    struct {
        uint64_t id;
        bool has_stalled; /* or else has caught up */
    } news[2 * (STANDBYS_MAX + 1)];
    bool writing;
    bool awaiting;
    uint64_t wary_until;  /* or 0 */
    bool wary_of_any;     /* even with no node for a standby, since one may be restarting */
    int64_t committed_at; /* the revision whose standbys have all confirmed a copy */
    int64_t yields_at;    /* the revision that a planned promotion may yet replace */
    unsigned yielders;
    struct error problem;
};

/* Tells the worker who its backers are. */
void in_sync_reconcile(struct tenant *tenant, const struct daemon_record *record);
/* Whether it has taken over and must not yet serve as the only copy. */
bool in_sync_is_wary(struct tenant *tenant, const struct daemon_record *record);
void in_sync_review(struct tenant *tenant);
void in_sync_on_report(struct control *control, const struct order *report);
/* Where a further standby would go. */
json_t *in_sync_place(struct control *control, const struct daemon_record *record, uint64_t node_id,
                      int worker, struct seat *seat, struct error *error);
/* Whether all are in sync, and no more can be added or need go. */
bool standbys_have_settled(struct control *control, const struct daemon_record *record);
/* One that has a new id, so nothing that was said of the old can apply to it. */
struct standby_record standby_enrol(unsigned index, const struct seat *seat);

/* reserve.c: the standbys on this node. */
struct reserve {
    struct control *control;
    uint64_t origin;
    unsigned worker;
    bool exists;      /* on the worker */
    bool must_recall; /* its journal */
    unsigned orders_out;
    bool electing;
    bool is_loading;              /* its luggage */
    const struct buffer *luggage; /* while that is at hand */
    uint64_t woken_for;           /* the epoch that it is being promoted under, or 0 */
    struct error problem;
};

void reserve_reconcile(struct control *control, uint64_t origin,
                       const struct daemon_record *record);
/* reserve_luggage.c. If it says so, the reserve is reconciled again once its blobs are loaded. */
bool reserve_awaits_luggage(struct reserve *reserve, const struct daemon_record *record);
/* The job, whose key is the tenant's, ends when the standby has become the daemon. */
void reserve_take_over(struct job *job, const struct daemon_record *record);
/* Discards it, so that the next is made afresh. */
void reserve_drop(struct control *control, uint64_t origin);
job_step api_node_standing, api_node_await;

/* election.c */
#define NO_HEIR "no standby or journal that has every acknowledged event is in reach"

bool active_is_gone(const struct control *control, const struct daemon_record *record);
/* Whether a standby or a journal is to bring it back, so the leader must not start it afresh. */
bool daemon_awaits_heir(const struct control *control, const struct daemon_record *record);
void election_review(struct reserve *reserve);
/* Ends with {"from", "to", "epoch"}. With the argument "accept_loss", any copy will do, or none. */
void election_hold(struct job *job);
/*
 * The record once `heir` is the active. The old one becomes a standby, to be synced. `why` is NULL
 * if it was asked for.
 */
json_t *record_promoted(const struct daemon_record *record, const struct seat *heir,
                        bool is_new_life, const char *why);

/* promote.c */
/* Whether it could be promoted on purpose. */
bool standby_may_inherit(const struct control *control, const struct standby_record *standby);
job_step api_promote, api_node_yield;

/* move.c */

/* Takes a "migrate" that is about a standby, or that a promotion would do. Says whether it did. */
bool promote_takes_move(struct job *job);

/* members.c: the leader keeps replicas and forks at their count. */
void members_review(struct control *control);
void members_free(struct control *control);
struct daemon_record *member_of_group(struct control *control, const struct group_record *group,
                                      unsigned index);
/* Has the transaction delete any daemon. A member's group notes that. */
void members_delete_daemon(struct control *control, const struct daemon_record *record,
                           json_t *transaction);
unsigned members_count_workers(struct control *control, const struct group_record *group);
/* Why no further member can be placed, or 0. */
int members_check_room(struct control *control, const struct group_record *group,
                       struct error *error);

/* group_api.c */
/* A new group's document, with the count, routing and weights of the arguments, or NULL. */
json_t *group_document_create(struct job *job, json_t *spec, const struct identity *identity);
/* Stores it, and replies once its members run. Takes over the transaction and the document. */
void group_store(struct job *job, const char *name, json_t *transaction, json_t *document,
                 job_step *retry);
/* Fails the job, and says so, unless a new group may have the name. */
bool job_require_group_name(struct job *job, const char *name);
void group_spawn(struct job *job);
void group_stop(struct job *job);
job_step api_scale;

/* listing.c */
job_step api_groups;

/* lineage_api.c */
job_step api_lineage, api_node_chain;

/* fork.c */

job_step api_fork;
/* Adds what makes member `document` a fork to it, and its checkpoint to the transaction. */
int fork_prepare_member(struct control *control, const struct group_record *group, const char *name,
                        const struct identity *identity, json_t *document, json_t *transaction,
                        struct error *error);

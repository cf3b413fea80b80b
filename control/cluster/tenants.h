/*
 * The daemons that this node owns, kept in line with the directory. Whatever changes a daemon's
 * record, tenants_reconcile() works out the rest. The control core's thread.
 */
#pragma once

#include "common/digest.h"
#include "control/job.h"

struct tenant {
    struct control *control;
    uint64_t origin;
    uint64_t epoch;
    uint64_t life;
    unsigned worker;
    struct identity identity;
    bool spawning; /* its record is still being written */
    bool has_edges;
    struct outgoing *outgoing;
    uint64_t restless_from; /* when a policy may move it */

    struct in_sync *group; /* if it is protected, once it has started */
    bool has_crashed;      /* so its worker has it no longer, and the store has yet to say so */
    bool on_probation;     /* which its worker has yet to hear */

    bool starting; /* its worker does not have it yet */
    char *problem; /* why the last start failed, or NULL */

    struct {
        bool running;
        bool failing;
        struct digest base;             /* the last layer that was announced of this instance */
        uint64_t position;              /* of its input then */
        uint64_t copied_to[COPIES_MAX]; /* the incarnations of the nodes that took a copy */
        struct timer timer;
    } checkpoint;
};

static inline struct move_key tenant_key(const struct tenant *tenant)
{
    return (struct move_key){tenant->origin, tenant->epoch, 0};
}

/* An order for its worker, about this epoch of it. */
struct order *tenant_order(const struct tenant *tenant, enum order_type type);

void tenants_reconcile(struct control *control, uint64_t origin);
void tenants_free(struct control *control);

/* For a daemon that its worker has, waiting. It is told to serve once the directory agrees. */
struct tenant *tenant_adopt(struct control *control, const struct identity *identity,
                            uint64_t epoch, uint64_t life, unsigned worker);
/* NULL unless this node has that epoch of the daemon. */
struct tenant *tenant_at(const struct control *control, const struct move_key *key);
/* Of the daemon that the job names. Fails the job, and gives NULL, unless it runs here. */
struct tenant *job_tenant(struct job *job);
void tenant_cool_down(struct tenant *tenant);
/* Forgets the tenant, and removes what is left of it from its worker. */
void tenant_evict(struct control *control, struct tenant *tenant);

struct seat control_seat(const struct control *control, unsigned worker);
/* Fills in what an order to make a daemon needs. Fails if the kind or the room is lacking. */
int tenant_prepare_order(struct control *control, const char *name, const char *kind,
                         json_t *settings, struct order *order, struct error *error);

int tenant_prepare_order_for(struct control *control, const struct daemon_record *record,
                             struct order *order, struct error *error);

/* start.c: a daemon that the directory puts here, and that no move brings. NULL if it cannot. */
struct tenant *tenant_start(struct control *control, const struct daemon_record *record);
/* The action that has its worker make it. The job ends when that has worked or failed. */
void tenant_launch(struct tenant *tenant, struct job *action);
/* With the job's luggage. NULL sets the job's error. */
struct order *tenant_spawn_order(struct tenant *tenant, struct job *job);

/* create.c */
struct spawn_request;
/* Takes over `reason` and `sealed_key`, which is record_seal() of the identity, or NULL. */
json_t *daemon_document_create(const struct control *control, const struct spawn_request *request,
                               const struct identity *identity, json_t *sealed_key,
                               const struct seat *seat, json_t *reason);
/* The method "node.create". */
void tenants_create(struct job *job);

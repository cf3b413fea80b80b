/*
 * The daemons that this node owns, kept in line with the directory. Whatever changes a daemon's
 * record, tenants_reconcile() works out the rest. The control core's thread.
 */
#pragma once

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
    struct timer retry; /* after its kind refused to create it */
};

void tenants_reconcile(struct control *control, uint64_t origin);
void tenants_free(struct control *control);

/* For a daemon that its worker has, waiting. It is told to serve once the directory agrees. */
struct tenant *tenant_adopt(struct control *control, const struct identity *identity,
                            uint64_t epoch, uint64_t life, unsigned worker);
/* Forgets the tenant, and removes what is left of it from its worker. */
void tenant_evict(struct control *control, struct tenant *tenant);

struct seat control_seat(const struct control *control, unsigned worker);
/* Fills in what an order to make a daemon needs. Fails if the kind or the room is lacking. */
int tenant_prepare_order(struct control *control, const char *name, const char *kind,
                         json_t *settings, struct order *order, struct error *error);

int tenant_prepare_order_for(struct control *control, const struct daemon_record *record,
                             struct order *order, struct error *error);

/* The method "node.create". */
void tenants_create(struct job *job);

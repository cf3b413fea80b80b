/* A simulated node: the production control core and hosts, with queues in place of rings. */
#pragma once

#include "control/control.h"
#include "dataplane/daemon/host.h"
#include "tests/sim/disk.h"

#define SIM_WORKERS_MAX 2

STAILQ_HEAD(order_list, order);

struct worker {
    struct process process;
    struct node *node;
    struct host host;
    struct order_list orders;
    struct order_list reports;
};

struct node {
    struct machine machine;
    struct control_config config;
    struct address seeds[2];
    struct control *control;
    struct process control_process;
    struct worker workers[SIM_WORKERS_MAX];
    bool ready;
    struct disk disk;
};

/* What the nodes can run, and who watches them. The two checks may be NULL. */
struct node_plan {
    const struct mesh_kind *const *kinds; /* ended by NULL */
    void (*after_worker_turn)(const struct worker *worker);
    void (*after_control_turn)(const struct node *node);
    void (*gave_up)(void *node, const struct error *error);
};

extern struct node *nodes;
extern unsigned node_count;

/* The first embeds the store, on a disk that outlives its crashes. */
void nodes_create(const struct node_plan *plan, unsigned count, unsigned workers);
void nodes_destroy(void);
bool nodes_are_ready(void);

void node_start(struct node *node);
/* Nothing more leaves it, as after kill -9. */
void node_crash(struct node *node);
/* Tells the cluster that it is about to stop. */
void node_leave(struct node *node);

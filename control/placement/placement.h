/* Which node and worker a daemon goes to. The control core's thread. */
#pragma once

#include "control/control.h"

#define WORKER_ANY (-1)

struct placement_request {
    const char *kind;
    const char *require;
    const struct node_record *node; /* that the operator chose, or NULL */
    int worker;                     /* the same, or WORKER_ANY */
    const struct seat *leaving;     /* for a move */
};

/* Checks a requirement: tags joined by "and". The empty one is met by every node. */
int requirement_check(const char *requirement, struct error *error);

/* Takes the eligible node with the fewest daemons, and its worker with the fewest. */
int placement_choose(struct control *control, const struct placement_request *request,
                     struct seat *seat, struct error *error);

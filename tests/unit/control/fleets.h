/* One fleet for the placement tests. Node N is named "nN". */
#pragma once

#include "control/placement/fleet.h"
#include "dataplane/daemon/kind.h"
#include "tests/unit/unit.h"

extern struct fleet *fleet;
extern struct placement_options weights;
extern struct kinds plugins;
extern struct placement placed;
extern struct error error;

/* Replaces the fleet with one of `count` plain nodes, the default weights and no plugins. */
void fleet_reset(unsigned count);

/*
 * Announces a node with one worker and the kind `tally`, which takes moves. `changes` is JSON, with
 * ' for ", that replaces parts of that.
 */
int try_announce(uint64_t node, const char *changes);
#define ANNOUNCE(node, changes) CHECK_EQUAL(try_announce(node, changes), 0)

/* The kind is `tally` and the worker any, unless `kind` is given. */
struct placement_request request_from(struct placement_request request);
#define REQUEST(...) request_from((struct placement_request){__VA_ARGS__})

/* Gives the node, or a negative code. */
int place(struct placement_request request);
/* Also counts the daemon there. */
int spawn(struct placement_request request);

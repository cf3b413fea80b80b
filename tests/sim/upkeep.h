/* The operator's admin events, and what must hold of MeshOS once they have been undone. */
#pragma once

#include "client/client.h"
#include "tests/sim/node.h"

/* The arguments of "admin.submit" for a random event. */
json_t *upkeep_meddle(const struct mesh_client *client);
/* The same for one that undoes a drain or a cordon, or NULL if there is none. */
json_t *upkeep_undo(const struct mesh_client *client);

/* Runs after each turn of a control core. */
void upkeep_check(const struct node *node);
/* NULL once no action is pending, every node is active and every chain has its copies. */
const char *upkeep_unsettled(void);
/* Of all nodes, since each last started. */
uint64_t upkeep_count_actions(void);

/* What must hold of the cluster as a whole. The ledger and the workload check the events. */
#pragma once

#include "tests/sim/node.h"

void checks_reset(void);
/* After each turn of a worker: no epoch of a daemon is ever served in two places. */
void check_owners(const struct worker *worker);
/* NULL once the cluster has settled, or else the first sign that it has not. */
const char *cluster_unsettled(void);
/* Whether the active and every standby in sync have restarted. The first node must be up. */
bool checks_has_lost_every_copy(const char *name);
uint64_t checks_count_promotions(void);

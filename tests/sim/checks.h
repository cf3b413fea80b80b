/* What must hold of the cluster as a whole. The ledger and the workload check the events. */
#pragma once

#include "tests/sim/node.h"

void checks_reset(void);
/* After each turn of a worker: no epoch of a daemon is ever served in two places. */
void check_owners(const struct worker *worker);
/* NULL once the cluster has settled, or else the first sign that it has not. */
const char *cluster_unsettled(void);

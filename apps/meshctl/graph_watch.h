/* What other commands need to know of graph daemons. */
#pragma once

#include "apps/meshctl/command.h"

/* Whether that daemon is a graph. If the cluster cannot say, it is taken to be. */
bool graph_has_origin(struct cli *cli, uint64_t origin);

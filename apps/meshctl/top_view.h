/* What `meshctl top` shows: the cluster now, with rates since an earlier look. */
#pragma once

#include "apps/meshctl/command.h"

/* {"nodes", "moves", "samples"}. A node that is not healthy, or does not answer, has no sample. */
int top_look(struct cli *cli, json_t **look);
/* {"nodes", "workers", "daemons", "moves"}, each a list of rows. */
json_t *top_compare(const json_t *before, const json_t *now);

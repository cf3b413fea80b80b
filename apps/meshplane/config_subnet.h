/* A node's subnet and its summarisers, as the capabilities that it announces. The main thread. */
#pragma once

#include <jansson.h>

#include "common/config.h"

/* The key `subnet`. Its field is the node's metadata. */
config_type config_node_subnet;

struct kinds;
int metadata_add_summarisers(json_t *metadata, const struct kinds *kinds, struct error *error);

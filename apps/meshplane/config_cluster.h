/* The parts of node.toml about health, placement, moves and capabilities. */
#pragma once

#include "common/config.h"

extern const struct config_key config_cluster_keys[];   /* over a struct cluster_options */
extern const struct config_key config_placement_keys[]; /* over a struct placement_options */
extern const struct config_key config_migration_keys[]; /* over a struct migration_options */

config_type config_check_cluster;
config_type config_tag;      /* a char array */
config_type config_metadata; /* adds to a json_t * that holds what was detected */

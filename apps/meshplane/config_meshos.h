/* The [meshos] section of node.toml. */
#pragma once

#include "common/config.h"

extern const struct config_key config_meshos_keys[];
config_type config_check_meshos;

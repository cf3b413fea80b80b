/* What node.toml and client.toml have in common. Any thread that may wait for a disk. */
#pragma once

#include "common/config.h"

#define CONFIG_MS_MAX (UINT64_C(30) * 24 * 3600 * 1000) /* for every duration: 30 days */

/* The path of a credentials file, which is loaded into a struct credentials. */
config_type config_credentials;

/* The [transport] section, over a struct transport_options that holds the defaults. */
extern const struct config_key config_transport_keys[];

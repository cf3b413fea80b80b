/* The keys of node.toml's [store] that are about etcd. The main thread, before anything starts. */
#pragma once

#include "common/config.h"
#include "control/store/etcd.h"

config_type config_etcd_url;    /* a char array, left without a final slash */
config_type config_etcd_prefix; /* likewise, but with one */

/* `store` is the whole table, which may have no `etcd` in it. */
int config_check_etcd(const struct config_item *store, const struct etcd_options *options);

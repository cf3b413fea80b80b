/* node.toml. Any thread that may wait for a disk. */
#pragma once

#include <jansson.h>
#include <linux/limits.h>

#include "apps/meshplane/web.h"
#include "common/certificate.h"
#include "common/log.h"
#include "common/options.h"
#include "control/aggregators/declarations.h"
#include "control/store/etcd.h"
#include "drivers/net.h"

struct node_config {
    const char *path;               /* borrowed */
    struct credentials credentials; /* the certificate's name is the node's */
    bool spin;                      /* idle = "spin" */
    enum log_level log_level;
    bool logs_json;
    struct web_options web;
    unsigned plugin_folder_count;
    char plugin_folders[PLUGIN_FOLDERS_MAX][PATH_MAX];
    unsigned tag_count;
    char tags[TAGS_MAX][NAME_SIZE];

    char store_path[PATH_MAX]; /* set on the node that embeds the store */
    unsigned seed_count;       /* of that node's addresses, on all the others */
    struct address seeds[SEEDS_MAX];
    struct etcd_options etcd; /* in place of both, if it has endpoints */

    struct net_config net; /* without the workers and lcores, which come from the EAL */
    struct transport_options transport;
    struct daemon_options daemons;
    struct cluster_options cluster;
    struct meshos_options meshos;
    struct placement_options placement;
    struct migration_options migration;
    struct declarations aggregators;
    char data[PATH_MAX]; /* the folder of blobs and checkpoints */
    json_t *metadata;    /* detected hardware, and then the [metadata] table. The caller frees it */
};

int node_config_load(const char *path, struct node_config *config, struct error *error);

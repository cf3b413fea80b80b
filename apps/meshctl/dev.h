/*
 * A development cluster: real nodes on this machine, with all their files in one folder.
 *
 *   dev.toml      the shape that it was made with, written last
 *   cluster.key, operator.key, client.toml
 *   nK/           node.toml, node.key, eal.args, log, pid, pid.start
 *   eK/           if etcd is the store, its members: etcd.args, data-PORT/, log, pid, pid.start
 *
 * Nodes run in that folder and are given relative paths, since the path of a memif's socket may
 * neither be long nor hold a comma.
 */
#pragma once

#include "apps/meshctl/command.h"
#include "common/bounds.h"
#include "common/file.h"

#define DEV_NODES_MAX SEEDS_MAX /* each is a seed of the client */
#define DEV_MEMIF_NODES_MAX 8
#define DEV_WORKERS_MAX 16
#define DEV_MEMBERS_MAX 3
#define DEV_EXAMPLE_KINDS "../lib/meshplane" /* from this program's folder */

enum dev_link {
    DEV_LINK_MEMIF,
    DEV_LINK_SOCKET,
};

struct dev_shape {
    unsigned nodes;
    unsigned workers;
    enum dev_link link;
    unsigned etcd_members; /* 0 if n1 embeds the store */
    unsigned heartbeat_ms; /* or 0 for the default */
    unsigned plugin_count;
    char plugins[PLUGIN_FOLDERS_MAX - 1][PATH_MAX]; /* besides the example kinds' folder */
};

/* A node, or a member of etcd, which is handled like one. */
struct dev_node {
    const char *folder; /* the cluster's */
    char name[16];
    bool is_etcd;
    bool lacks_quorum; /* so it cannot serve when it starts */
    pid_t pid;
    int process;     /* a pidfd, or -1 if the node is not running */
    off_t log_start; /* of this run's lines */
};

struct dev {
    struct cli *cli;
    struct error *error;
    const char *folder;
    bool is_new;
    struct dev_shape shape;
    unsigned count;                                         /* of those that are open */
    struct dev_node nodes[DEV_MEMBERS_MAX + DEV_NODES_MAX]; /* what holds the store comes first */
};

/* dev_open.c */

/* Reads the flags of `dev up`. */
int dev_shape_asked(struct cli *cli, struct dev_shape *shape);
/* Runs `action` with the folder locked against other commands. `asked` allows a new cluster. */
int dev_with_cluster(struct cli *cli, const struct dev_shape *asked, int (*action)(struct dev *));

/* dev_files.c */

extern const char *const dev_link_names[];

/* Fails with -ENOENT if the folder holds no cluster. */
int dev_shape_load(const char *folder, struct dev_shape *shape, struct error *error);
/* Writes, or writes again, all the other files, with ports that are free now. */
int dev_write_configs(const char *folder, const struct dev_shape *shape, struct error *error);

/* dev_keys.c */

/* Makes a new cluster's folders and keys. Refuses a folder in which that would replace a file. */
int dev_write_keys(const char *folder, const struct dev_shape *shape, struct error *error);

/* dev_etcd.c */

int dev_etcd_program(char path[PATH_MAX], struct error *error);
/* etcd takes settings from variables too, and will not start if one repeats a flag. */
void dev_etcd_clear_environment(void);
bool dev_etcd_is_ready(const struct dev_node *member);
/* Or NULL. The caller owns it. */
json_t *dev_etcd_client_url(const struct dev_node *member);

/* dev_machine.c */

/* A path that starts at this program's folder. It must exist. */
int dev_beside_program(const char *relative, char path[PATH_MAX], struct error *error);
/* Gives the first of `count` free ports on 127.0.0.1, for SOCK_DGRAM or SOCK_STREAM. */
int dev_find_ports(int type, unsigned count, struct error *error);
/* Appends the CPUs that this process may use, as "0-3,8". */
void dev_allowed_cpus(struct buffer *text);

/* dev_process.c */

/* Sets up the node with this index in `struct dev`, and finds its process if it is running. */
int dev_node_open(struct dev_node *node, const struct dev *dev, unsigned index,
                  struct error *error);
void dev_node_close(struct dev_node *node);
/* Takes a child as the node's process, and records it for later commands. */
int dev_node_adopt(struct dev_node *node, pid_t pid, struct error *error);
/* Signals the nodes that are running and waits until they are gone, with SIGKILL if need be. */
int dev_nodes_end(struct dev_node *nodes, unsigned count, int signal, struct error *error);

/* dev_launch.c */

/* Starts the nodes together and waits until all are ready, or `signals` is readable. */
int dev_nodes_start(struct dev_node *nodes, unsigned count, int signals, struct error *error);

/* dev_log.c */

/* The line that the node printed when it was last ready, or NULL. The caller owns it. */
json_t *dev_log_ready(const struct dev_node *node);
bool dev_log_has(const struct dev_node *node, const char *text);
/* Copies the last lines to standard error. */
void dev_log_show(const struct dev_node *node);

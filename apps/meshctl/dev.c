/* meshctl dev up, kill, start and down. */
#include "apps/meshctl/dev.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "apps/meshctl/print.h"
#include "apps/meshctl/signals.h"

#define START_TRIES 5 /* of a new cluster, whose ports another may take first */

static void describe(json_t *list, const struct dev_node *node)
{
    if (node->is_etcd) {
        json_array_append_new(list, json_pack("{s:s,s:i,s:o?}", "name", node->name, "pid",
                                              node->pid, "client_url", dev_etcd_client_url(node)));
        return;
    }
    json_t *ready = dev_log_ready(node);
    json_array_append_new(list, json_pack("{s:s,s:i,s:O?,s:O?}", "name", node->name, "pid",
                                          node->pid, "node_id", json_object_get(ready, "node_id"),
                                          "bound_addr", json_object_get(ready, "bound_addr")));
    json_decref(ready);
}

/* Takes over `list`. */
static void report(const struct dev *dev, json_t *list, const char *state)
{
    size_t i;
    json_t *node;

    if (dev->cli->json) {
        print_json(list);
        return;
    }
    json_array_foreach(list, i, node) {
        const char *address = json_object_get(node, "client_url") ? "client_url" : "bound_addr";
        print_line("%s %s: pid %s, %s", print_field(node, "name").text, state,
                   print_field(node, "pid").text, print_field(node, address).text);
    }
    json_decref(list);
}

/* etcd's members, or else the first node. They start first and end last. */
static unsigned count_store_holders(const struct dev_node *nodes, unsigned count)
{
    unsigned holders = 1;

    while (holders < count && nodes[holders].is_etcd)
        holders++;
    return holders;
}

static int end_nodes(struct dev_node *nodes, unsigned count, struct error *error)
{
    unsigned holders = count_store_holders(nodes, count);
    int result = dev_nodes_end(nodes + holders, count - holders, SIGTERM, error);

    /* One by one, or etcd's leader would wait for a member that is ending to take over. */
    for (unsigned i = 0; i < holders; i++)
        if (dev_nodes_end(&nodes[i], 1, SIGTERM, error) < 0)
            result = error->code;
    return result;
}

static int start_nodes(struct dev *dev, struct dev_node *nodes, unsigned count)
{
    unsigned holders = count_store_holders(nodes, count);
    int signals = signals_catch(dev->error);
    struct error ignored;

    if (signals < 0)
        return signals;
    int result = dev_nodes_start(nodes, holders, signals, dev->error);
    if (result == 0)
        result = dev_nodes_start(nodes + holders, count - holders, signals, dev->error);
    close(signals);
    if (result < 0) {
        end_nodes(nodes, count, &ignored);
        return result;
    }
    json_t *list = json_array();
    for (unsigned i = 0; i < count; i++)
        describe(list, &nodes[i]);
    report(dev, list, nodes->lacks_quorum ? "waits for another member" : "is ready");
    return 0;
}

static void print_export(const char *folder)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-";
    struct buffer word = {0};
    char path[PATH_MAX];

    if (!realpath(folder, path))
        return;
    for (const char *at = path; *at; at++) {
        if (!strchr(plain, *at) && (unsigned char)*at < 0x80)
            buffer_append(&word, "\\", 1);
        buffer_append(&word, at, 1);
    }
    print_line("export MESHPLANE_CONFIG=%.*s/client.toml", (int)word.length, (char *)word.data);
    buffer_free(&word);
}

static int up(struct dev *dev)
{
    for (unsigned i = 0; i < dev->count; i++)
        if (dev->nodes[i].process >= 0)
            return FAIL(dev->error, -EEXIST,
                        "the cluster in %s is already running: `meshctl dev start` starts a node "
                        "that is down, and `meshctl dev down` ends them all",
                        file_shown(dev->folder).text);
    int result = start_nodes(dev, dev->nodes, dev->count);
    for (unsigned tries = 1; result == -EADDRINUSE && dev->is_new && tries < START_TRIES; tries++) {
        print_warning("another program took a port first, so the cluster gets new ones");
        result = dev_write_configs(dev->folder, &dev->shape, dev->error);
        if (result == 0)
            result = start_nodes(dev, dev->nodes, dev->count);
    }
    if (result == 0 && !dev->cli->json)
        print_export(dev->folder);
    return result;
}

static int run_up(struct cli *cli)
{
    struct dev_shape asked = {0};

    if (dev_shape_asked(cli, &asked) < 0)
        return cli->error.code;
    if (asked.link == DEV_LINK_MEMIF && asked.nodes > DEV_MEMIF_NODES_MAX)
        return MISUSE(cli,
                      "memif links every pair of nodes, so it takes at most %d: add --link socket",
                      DEV_MEMIF_NODES_MAX);
    if (file_make_folder(argument_text(cli, "DIR"), 0700, &cli->error) < 0)
        return cli->error.code;
    return dev_with_cluster(cli, &asked, up);
}

static struct dev_node *named_node(struct dev *dev)
{
    const char *name = argument_text(dev->cli, "NODE");
    unsigned members = dev->shape.etcd_members;

    for (unsigned i = 0; i < dev->count; i++)
        if (strcmp(dev->nodes[i].name, name) == 0)
            return &dev->nodes[i];
    error_format(dev->error, -ENOENT, "there is no node '%s' in %s: it has n1 to n%u%s", name,
                 file_shown(dev->folder).text, dev->shape.nodes,
                 members == 0   ? ""
                 : members == 1 ? ", and e1"
                                : ", and e1 to e3");
    return NULL;
}

static int kill_one(struct dev *dev)
{
    struct dev_node *node = named_node(dev);

    if (!node)
        return dev->error->code;
    if (node->process < 0)
        return FAIL(dev->error, -ENOENT, "%s is not running: `meshctl dev start` starts it",
                    node->name);
    if (dev_nodes_end(node, 1, SIGKILL, dev->error) < 0)
        return dev->error->code;
    json_t *list = json_array();
    describe(list, node);
    report(dev, list, "was killed");
    return 0;
}

static int start_one(struct dev *dev)
{
    struct dev_node *node = named_node(dev);

    if (!node)
        return dev->error->code;
    if (node->process >= 0)
        return FAIL(dev->error, -EEXIST, "%s is already running, as process %d", node->name,
                    node->pid);
    unsigned running = 1;
    for (unsigned i = 0; i < dev->shape.etcd_members; i++)
        running += dev->nodes[i].process >= 0;
    node->lacks_quorum = node->is_etcd && running <= dev->shape.etcd_members / 2;
    return start_nodes(dev, node, 1);
}

static int down(struct dev *dev)
{
    json_t *list = json_array();

    for (unsigned i = 0; i < dev->count; i++)
        if (dev->nodes[i].process >= 0)
            describe(list, &dev->nodes[i]);
    if (end_nodes(dev->nodes, dev->count, dev->error) < 0) {
        json_decref(list);
        return dev->error->code;
    }
    report(dev, list, "has ended");
    return 0;
}

static int run_kill(struct cli *cli)
{
    return dev_with_cluster(cli, NULL, kill_one);
}

static int run_start(struct cli *cli)
{
    return dev_with_cluster(cli, NULL, start_one);
}

static int run_down(struct cli *cli)
{
    return dev_with_cluster(cli, NULL, down);
}

const struct command dev_up_command = {
    "dev up",
    "Start a cluster on this machine, with no root, hugepages or NIC",
    (const struct parameter[]){
        {"DIR", PARAMETER_TEXT, "A new folder, or that of a cluster that is down",
         .required = true},
        {"--nodes", PARAMETER_NUMBER, "How many nodes, at most 8 with memif", "N", "3", .min = 1,
         .max = DEV_NODES_MAX},
        {"--link", PARAMETER_CHOICE, "What joins the nodes", "memif|socket", .fallback = "memif"},
        {"--workers", PARAMETER_NUMBER, "How many workers each has", "N", "1", .min = 1,
         .max = DEV_WORKERS_MAX},
        {"--store", PARAMETER_CHOICE, "Whether n1 embeds the store, or etcd is started for it",
         "embedded|etcd", .fallback = "embedded"},
        {"--etcd-members", PARAMETER_CHOICE, "How many members etcd has", "1|3", .fallback = "1"},
        {"--heartbeat", PARAMETER_NUMBER, "The time between heartbeats. A node is lost after ten",
         "MS", .min = HEARTBEAT_MS_MIN, .max = HEARTBEAT_MS_MAX},
        {"--plugins", PARAMETER_TEXT, "A folder of kinds, besides the examples", "FOLDER",
         .repeats = true},
        {0},
    },
    run_up,
};

static const struct parameter node_parameters[] = {
    {"DIR", PARAMETER_TEXT, "The cluster's folder", .required = true},
    {"NODE", PARAMETER_NAME, "The node, such as n2, or etcd's member, such as e1",
     .required = true},
    {0},
};

const struct command dev_kill_command = {
    "dev kill",
    "End one of its nodes with SIGKILL",
    node_parameters,
    run_kill,
};

const struct command dev_start_command = {
    "dev start",
    "Start one of its nodes again, from its node.toml and eal.args",
    node_parameters,
    run_start,
};

const struct command dev_down_command = {
    "dev down",
    "End all of its nodes, and keep its files",
    (const struct parameter[]){
        {"DIR", PARAMETER_TEXT, "The cluster's folder", .required = true},
        {0},
    },
    run_down,
};

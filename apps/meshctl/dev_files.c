/* Writes a development cluster's files. See dev.h. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "apps/meshctl/dev.h"
#include "common/config.h"
#include "common/identity.h"

const char *const dev_link_names[] = {
    [DEV_LINK_MEMIF] = "memif",
    [DEV_LINK_SOCKET] = "socket",
    NULL,
};

/* Nodes are numbered from 1 in this file, as their names are. */
struct draft {
    const char *folder;
    const struct dev_shape *shape;
    char example_kinds[PATH_MAX];
    unsigned first_port;
    unsigned first_etcd_port; /* each member has one for clients, and the next for its peers */
    struct buffer text;       /* of the file that is saved next */
    struct error *error;
};

#define ADD(draft, ...) buffer_format(&(draft)->text, __VA_ARGS__)

static void add_quoted(struct draft *draft, const char *text)
{
    ADD(draft, "\"");
    for (const unsigned char *at = (const unsigned char *)text; *at; at++)
        ADD(draft, *at < ' ' || *at == 0x7f || *at == '"' || *at == '\\' ? "\\u%04x" : "%c", *at);
    ADD(draft, "\"");
}

static void add_plugins(struct draft *draft, bool examples)
{
    ADD(draft, "plugins = [");
    if (examples)
        add_quoted(draft, draft->example_kinds);
    for (unsigned i = 0; i < draft->shape->plugin_count; i++) {
        ADD(draft, "%s", examples || i > 0 ? ", " : "");
        add_quoted(draft, draft->shape->plugins[i]);
    }
    ADD(draft, "]\n");
}

/* Node 0 stands for the cluster's own folder. */
static int save(struct draft *draft, unsigned node, const char *name)
{
    char path[PATH_MAX];
    int result = node ? file_path(path, draft->error, "%s/n%u/%s", draft->folder, node, name)
                      : file_path(path, draft->error, "%s/%s", draft->folder, name);

    buffer_append(&draft->text, "", 1);
    if (result == 0)
        result = file_write(path, (char *)draft->text.data, 0644, FILE_REPLACE, draft->error);
    buffer_free(&draft->text);
    return result;
}

static unsigned socket_port(const struct draft *draft, unsigned node)
{
    return draft->first_port + (node - 1) * draft->shape->workers;
}

static bool has_memif(const struct draft *draft, unsigned node, unsigned peer)
{
    return draft->shape->link == DEV_LINK_MEMIF && peer != node;
}

static unsigned etcd_port(const struct draft *draft, unsigned member)
{
    return draft->first_etcd_port + 2 * (member - 1);
}

static void add_store(struct draft *draft, unsigned node)
{
    ADD(draft, "\n[store]\n");
    if (draft->shape->etcd_members) {
        for (unsigned member = 1; member <= draft->shape->etcd_members; member++)
            ADD(draft, "%s\"http://127.0.0.1:%u\"", member == 1 ? "etcd = [" : ", ",
                etcd_port(draft, member));
        ADD(draft, "]\n");
    } else if (node == 1) {
        ADD(draft, "path = \"store.db\"\n");
    } else {
        ADD(draft, "seeds = [\"127.0.0.1:%u\"]\n", socket_port(draft, 1));
    }
}

static int write_node_config(struct draft *draft, unsigned node)
{
    ADD(draft, "# Made by `meshctl dev up`. Changes take effect when the node next starts.\n"
               "credentials = \"node.key\"\n");
    add_plugins(draft, true);
    add_store(draft, node);
    if (draft->shape->heartbeat_ms)
        ADD(draft, "\n[cluster]\nheartbeat_ms = %u\n", draft->shape->heartbeat_ms);
    for (unsigned peer = 1; peer <= draft->shape->nodes; peer++) {
        unsigned low = MIN(node, peer);
        unsigned high = MAX(node, peer);
        if (has_memif(draft, node, peer))
            ADD(draft,
                "\n[[port]]\ndevice = \"net_memif%u\"\naddress = \"198.18.%u%u.%u:7400\"\n"
                "mtu = 9000\nnetwork = \"n%u-n%u\"\n",
                peer, low, high, node, low, high);
    }
    ADD(draft, "\n[[port]]\naddress = \"127.0.0.1:%u\"\nmtu = 9000\n", socket_port(draft, node));
    return save(draft, node, "node.toml");
}

/* Room for the packet buffers, which grow with the queues and the rings between workers. */
static unsigned memory_mib(const struct dev_shape *shape)
{
    unsigned ports = shape->link == DEV_LINK_MEMIF ? shape->nodes : 1;

    return MAX(256, 128 + shape->workers * (16 + 4 * ports + 4 * shape->workers));
}

static int write_eal_arguments(struct draft *draft, unsigned node)
{
    ADD(draft, "--lcores\n");
    for (unsigned lcore = 0; lcore <= draft->shape->workers; lcore++) {
        ADD(draft, "%s%u@(", lcore ? "," : "", lcore);
        dev_allowed_cpus(&draft->text);
        ADD(draft, ")");
    }
    ADD(draft, "\n--no-huge\n-m\n%u\n--no-pci\n--no-shconf\n--no-telemetry\n",
        memory_mib(draft->shape));
    ADD(draft, "--file-prefix\nmeshplane-%016" PRIx64 "\n", random_id());
    /* The memif driver refuses a relative path, so this one only looks absolute. */
    for (unsigned peer = 1; peer <= draft->shape->nodes; peer++)
        if (has_memif(draft, node, peer))
            ADD(draft,
                "--vdev\nnet_memif%u,role=%s,id=0,socket=/proc/self/cwd/n%u/n%u.memif,"
                "socket-abstract=no,bsize=16384,rsize=8\n",
                peer, node < peer ? "server" : "client", MIN(node, peer), MAX(node, peer));
    return save(draft, node, "eal.args");
}

static int write_etcd_arguments(struct draft *draft, unsigned member, uint64_t token)
{
    unsigned port = etcd_port(draft, member);
    char name[32];

    /* Data remembers its peers' ports, so a start that is tried again on others needs its own. */
    ADD(draft, "--name=e%u\n--data-dir=e%u/data-%u\n--logger=zap\n", member, member, port);
    ADD(draft, "--listen-client-urls=http://127.0.0.1:%u\n", port);
    ADD(draft, "--advertise-client-urls=http://127.0.0.1:%u\n", port);
    ADD(draft, "--listen-peer-urls=http://127.0.0.1:%u\n", port + 1);
    ADD(draft, "--initial-advertise-peer-urls=http://127.0.0.1:%u\n", port + 1);
    for (unsigned peer = 1; peer <= draft->shape->etcd_members; peer++)
        ADD(draft, "%se%u=http://127.0.0.1:%u", peer == 1 ? "--initial-cluster=" : ",", peer,
            etcd_port(draft, peer) + 1);
    ADD(draft, "\n--initial-cluster-token=meshplane-%016" PRIx64 "\n", token);
    /* With a pre-vote, a member that was only starved of CPU does not unseat the leader. */
    ADD(draft, "--heartbeat-interval=50\n--election-timeout=500\n--pre-vote\n"
               "--auto-compaction-retention=1h\n");
    snprintf(name, sizeof(name), "e%u/etcd.args", member);
    return save(draft, 0, name);
}

static int write_etcd(struct draft *draft)
{
    unsigned members = draft->shape->etcd_members;
    int first_port = dev_find_ports(SOCK_STREAM, 2 * members, draft->error);
    uint64_t token = random_id();

    if (first_port < 0)
        return first_port;
    draft->first_etcd_port = (unsigned)first_port;
    for (unsigned member = 1; member <= members; member++)
        if (write_etcd_arguments(draft, member, token) < 0)
            return draft->error->code;
    return 0;
}

static int write_client_config(struct draft *draft)
{
    ADD(draft, "# Made by `meshctl dev up`.\ncredentials = \"operator.key\"\nseeds = [");
    for (unsigned node = 1; node <= draft->shape->nodes; node++)
        ADD(draft, "%s\"127.0.0.1:%u\"", node > 1 ? ", " : "", socket_port(draft, node));
    ADD(draft, "]\n");
    return save(draft, 0, "client.toml");
}

static int write_shape(struct draft *draft)
{
    const struct dev_shape *shape = draft->shape;

    ADD(draft,
        "# What `meshctl dev up` made. To change a node, edit its node.toml or eal.args.\n"
        "nodes = %u\nworkers = %u\nlink = \"%s\"\netcd_members = %u\n",
        shape->nodes, shape->workers, dev_link_names[shape->link], shape->etcd_members);
    if (shape->heartbeat_ms)
        ADD(draft, "heartbeat_ms = %u\n", shape->heartbeat_ms);
    add_plugins(draft, false);
    return save(draft, 0, "dev.toml");
}

int dev_write_configs(const char *folder, const struct dev_shape *shape, struct error *error)
{
    struct draft draft = {.folder = folder, .shape = shape, .error = error};
    int first_port = dev_find_ports(SOCK_DGRAM, shape->nodes * shape->workers, error);

    if (first_port < 0 || dev_beside_program(DEV_EXAMPLE_KINDS, draft.example_kinds, error) < 0 ||
        write_etcd(&draft) < 0)
        return error->code;
    draft.first_port = (unsigned)first_port;
    for (unsigned node = 1; node <= shape->nodes; node++)
        if (write_node_config(&draft, node) < 0 || write_eal_arguments(&draft, node) < 0)
            return error->code;
    return write_client_config(&draft) < 0 ? error->code : write_shape(&draft);
}

#define FIELD(member) CONFIG_FIELD(struct dev_shape, member), .required = true

static const struct config_key shape_keys[] = {
    {"nodes", config_number, "how many nodes", FIELD(nodes), .min = 1, .max = DEV_NODES_MAX},
    {"workers", config_number, "how many on each node", FIELD(workers), .min = 1,
     .max = DEV_WORKERS_MAX},
    {"link", config_choice, "what joins the nodes", FIELD(link), .choices = dev_link_names},
    {"etcd_members", config_number, "how many members etcd has, if it is the store",
     CONFIG_FIELD(struct dev_shape, etcd_members), .max = DEV_MEMBERS_MAX},
    {"heartbeat_ms", config_number, "what was given with --heartbeat",
     CONFIG_FIELD(struct dev_shape, heartbeat_ms), .max = HEARTBEAT_MS_MAX},
    {"plugins", config_path, "the folders given with --plugins",
     CONFIG_ARRAY(struct dev_shape, plugins, plugin_count)},
    {0},
};

int dev_shape_load(const char *folder, struct dev_shape *shape, struct error *error)
{
    static const struct config_key file = {.keys = shape_keys};
    char path[PATH_MAX];
    int result = file_path(path, error, "%s/dev.toml", folder);

    return result < 0 ? result : config_load(path, &file, shape, error);
}

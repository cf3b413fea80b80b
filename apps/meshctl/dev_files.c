/* Writes a development cluster's files. See dev.h. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "apps/meshctl/dev.h"
#include "apps/meshctl/keys.h"
#include "common/config.h"
#include "common/text.h"

#define EXAMPLE_KINDS "../lib/meshplane"
#define CREDENTIAL_DAYS 3650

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
    struct buffer text; /* of the file that is saved next */
    struct error *error;
};

static PRINTF_LIKE(2, 3) void add(struct draft *draft, const char *format, ...)
{
    va_list arguments;
    char *text;

    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    INVARIANT(length >= 0);
    buffer_append(&draft->text, text, (size_t)length);
    free(text);
}

static void add_quoted(struct draft *draft, const char *text)
{
    add(draft, "\"");
    for (const unsigned char *at = (const unsigned char *)text; *at; at++)
        add(draft, *at < ' ' || *at == 0x7f || *at == '"' || *at == '\\' ? "\\u%04x" : "%c", *at);
    add(draft, "\"");
}

static void add_plugins(struct draft *draft, bool examples)
{
    add(draft, "plugins = [");
    if (examples)
        add_quoted(draft, draft->example_kinds);
    for (unsigned i = 0; i < draft->shape->plugin_count; i++) {
        add(draft, "%s", examples || i > 0 ? ", " : "");
        add_quoted(draft, draft->shape->plugins[i]);
    }
    add(draft, "]\n");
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

static int write_node_config(struct draft *draft, unsigned node)
{
    add(draft, "# Made by `meshctl dev up`. Changes take effect when the node next starts.\n"
               "credentials = \"node.key\"\n");
    add_plugins(draft, true);
    if (node == 1)
        add(draft, "\n[store]\npath = \"store.db\"\n");
    else
        add(draft, "\n[store]\nseeds = [\"127.0.0.1:%u\"]\n", socket_port(draft, 1));
    for (unsigned peer = 1; peer <= draft->shape->nodes; peer++) {
        unsigned low = MIN(node, peer);
        unsigned high = MAX(node, peer);
        if (has_memif(draft, node, peer))
            add(draft,
                "\n[[port]]\ndevice = \"net_memif%u\"\naddress = \"198.18.%u%u.%u:7400\"\n"
                "mtu = 9000\nnetwork = \"n%u-n%u\"\n",
                peer, low, high, node, low, high);
    }
    add(draft, "\n[[port]]\naddress = \"127.0.0.1:%u\"\nmtu = 9000\n", socket_port(draft, node));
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
    add(draft, "--lcores\n");
    for (unsigned lcore = 0; lcore <= draft->shape->workers; lcore++) {
        add(draft, "%s%u@(", lcore ? "," : "", lcore);
        dev_allowed_cpus(&draft->text);
        add(draft, ")");
    }
    add(draft, "\n--no-huge\n-m\n%u\n--no-pci\n--no-shconf\n--no-telemetry\n",
        memory_mib(draft->shape));
    add(draft, "--file-prefix\nmeshplane-%016" PRIx64 "\n", random_id());
    /* The memif driver refuses a relative path, so this one only looks absolute. */
    for (unsigned peer = 1; peer <= draft->shape->nodes; peer++)
        if (has_memif(draft, node, peer))
            add(draft,
                "--vdev\nnet_memif%u,role=%s,id=0,socket=/proc/self/cwd/n%u/n%u.memif,"
                "socket-abstract=no,bsize=16384,rsize=8\n",
                peer, node < peer ? "server" : "client", MIN(node, peer), MAX(node, peer));
    return save(draft, node, "eal.args");
}

static int write_client_config(struct draft *draft)
{
    add(draft, "# Made by `meshctl dev up`.\ncredentials = \"operator.key\"\nseeds = [");
    for (unsigned node = 1; node <= draft->shape->nodes; node++)
        add(draft, "%s\"127.0.0.1:%u\"", node > 1 ? ", " : "", socket_port(draft, node));
    add(draft, "]\n");
    return save(draft, 0, "client.toml");
}

static int write_shape(struct draft *draft)
{
    const struct dev_shape *shape = draft->shape;

    add(draft,
        "# What `meshctl dev up` made. To change a node, edit its node.toml or eal.args.\n"
        "nodes = %u\nworkers = %u\nlink = \"%s\"\n",
        shape->nodes, shape->workers, dev_link_names[shape->link]);
    add_plugins(draft, false);
    return save(draft, 0, "dev.toml");
}

int dev_write_configs(const char *folder, const struct dev_shape *shape, struct error *error)
{
    struct draft draft = {.folder = folder, .shape = shape, .error = error};
    int first_port = dev_find_ports(shape->nodes * shape->workers, error);

    if (first_port < 0 || dev_beside_program(EXAMPLE_KINDS, draft.example_kinds, error) < 0)
        return error->code;
    draft.first_port = (unsigned)first_port;
    for (unsigned node = 1; node <= shape->nodes; node++)
        if (write_node_config(&draft, node) < 0 || write_eal_arguments(&draft, node) < 0)
            return error->code;
    return write_client_config(&draft) < 0 ? error->code : write_shape(&draft);
}

static int check_absent(const char *folder, const char *name, struct error *error)
{
    char path[PATH_MAX];

    if (file_path(path, error, "%s/%s", folder, name) < 0)
        return error->code;
    if (access(path, F_OK) != 0)
        return 0;
    return FAIL(error, -EEXIST,
                "%s exists, but no dev.toml shows that `meshctl dev up` made it: choose another "
                "folder, or empty this one",
                file_shown(path).text);
}

static int check_unused(const char *folder, const struct dev_shape *shape, struct error *error)
{
    if (check_absent(folder, "client.toml", error) < 0 ||
        check_absent(folder, "operator.key", error) < 0)
        return error->code;
    for (unsigned node = 1; node <= shape->nodes; node++) {
        char name[16];
        snprintf(name, sizeof(name), "n%u", node);
        if (check_absent(folder, name, error) < 0)
            return error->code;
    }
    return 0;
}

int dev_write_keys(const char *folder, const struct dev_shape *shape, struct error *error)
{
    uint64_t expiry = (uint64_t)time(NULL) + CREDENTIAL_DAYS * DAY_SECONDS;
    struct certificate holder = {.role = ROLE_OPERATOR, .name = "operator", .not_after = expiry};
    uint8_t public_key[PUBLIC_KEY_SIZE];
    char path[PATH_MAX];

    /* What dev_write_configs() would fail on comes first, so that no half cluster is left. */
    if (check_unused(folder, shape, error) < 0 || dev_find_ports(1, error) < 0 ||
        dev_beside_program(EXAMPLE_KINDS, path, error) < 0)
        return error->code;
    /* A key that `meshctl init` left there serves as well as a new one. */
    if (keys_init(folder, public_key, error) < 0 && error->code != -EEXIST)
        return error->code;
    if (file_path(path, error, "%s/operator.key", folder) < 0 ||
        keys_issue(folder, &holder, path, FILE_KEEP, error) < 0)
        return error->code;
    holder.role = ROLE_NODE;
    for (unsigned node = 1; node <= shape->nodes; node++) {
        snprintf(holder.name, sizeof(holder.name), "n%u", node);
        if (file_path(path, error, "%s/n%u", folder, node) < 0 ||
            file_make_folder(path, 0777, error) < 0 ||
            file_path(path, error, "%s/n%u/node.key", folder, node) < 0 ||
            keys_issue(folder, &holder, path, FILE_KEEP, error) < 0)
            return error->code;
    }
    return 0;
}

#define FIELD(member) CONFIG_FIELD(struct dev_shape, member), .required = true

static const struct config_key shape_keys[] = {
    {"nodes", config_number, "how many nodes", FIELD(nodes), .min = 1, .max = DEV_NODES_MAX},
    {"workers", config_number, "how many on each node", FIELD(workers), .min = 1,
     .max = DEV_WORKERS_MAX},
    {"link", config_choice, "what joins the nodes", FIELD(link), .choices = dev_link_names},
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

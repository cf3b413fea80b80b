/*
 * Tells meshctl doctor what a node asks of its machine. It takes the few keys that matter from the
 * node's config, and leaves judging the rest to `meshplane --check`.
 */
#include <ctype.h>
#include <fnmatch.h>
#include <stdio.h>

#include "apps/meshctl/doctor.h"
#include "common/config.h"
#include "common/file.h"
#include "common/text.h"

#define DEFAULT_MTU 1500
#define HEX "[0-9a-f]"
#define PCI_SHORT HEX HEX ":" HEX HEX ".[0-7]"
#define PCI_DOMAIN HEX HEX HEX HEX ":"

static int load(const char *path, struct toml_value *root, struct error *error)
{
    struct buffer content = {0};
    struct toml_fault fault;

    if (file_read(path, CONFIG_SIZE_MAX, &content, error) < 0)
        return error->code;
    bool parsed = toml_parse((const char *)content.data, content.length, root, &fault);
    explicit_bzero(content.data, content.length);
    buffer_free(&content);
    /* The fault's text may quote the file, which may be a key that was given by mistake. */
    return parsed
               ? 0
               : FAIL(error, -EINVAL, "%s:%u: not valid TOML", file_shown(path).text, fault.line);
}

/* NULL if the table or the key is missing, or the value has another type. */
static const struct toml_value *find(const struct toml_value *table, const char *key,
                                     enum toml_type type)
{
    const struct toml_value *value =
        table && table->type == TOML_TABLE ? toml_find(table, key) : NULL;

    return value && value->type == type ? value : NULL;
}

static int read_path(const char *config, const struct toml_value *table, const char *key,
                     char path[PATH_MAX], struct error *error)
{
    const struct toml_value *value = find(table, key, TOML_STRING);

    path[0] = '\0';
    if (!value)
        return 0;
    int folder = value->string[0] == '/' ? 0 : (int)(basename(config) - config);
    return file_path(path, error, "%.*s%s", folder, config, value->string);
}

int doctor_read_credentials_path(const char *config, char path[PATH_MAX], struct error *error)
{
    struct toml_value root = {0};
    int result = load(config, &root, error) ?: read_path(config, &root, "credentials", path, error);

    toml_free(&root);
    return result;
}

/* Says whether `name` is a PCI address. Some drivers name a port by that and a suffix. */
static bool add_device(struct doctor_node *node, const char *name, unsigned mtu)
{
    char address[NAME_SIZE];

    (void)snprintf(address, sizeof(address), "%s%.*s", strchr(name, ':') == name + 2 ? "0000:" : "",
                   (int)MIN(strcspn(name, "_"), PCI_ADDRESS_SIZE), name);
    for (char *at = address; *at; at++)
        *at = (char)tolower((unsigned char)*at);
    if (fnmatch(PCI_DOMAIN PCI_SHORT, address, 0) != 0)
        return false;
    for (unsigned i = 0; i < node->device_count; i++)
        if (strcmp(node->devices[i].address, address) == 0)
            return true;
    struct doctor_device *device = &node->devices[node->device_count++];
    TEXT_COPY(device->address, address);
    device->mtu = mtu;
    return true;
}

static void add_port(struct doctor_node *node, const struct toml_value *port)
{
    const struct toml_value *device = find(port, "device", TOML_STRING);
    const struct toml_value *mtu = find(port, "mtu", TOML_INTEGER);

    node->port_count++;
    if (device && !add_device(node, device->string, mtu ? (unsigned)mtu->integer : DEFAULT_MTU))
        node->xdp_count += strncmp(device->string, "net_af_xdp", strlen("net_af_xdp")) == 0;
}

static int read_config(const char *path, const struct toml_value *root, struct doctor_node *node,
                       struct error *error)
{
    const struct toml_value *ports = find(root, "port", TOML_ARRAY);
    const struct toml_value *idle = find(root, "idle", TOML_STRING);
    const struct toml_value *mbufs = find(root, "mbufs", TOML_INTEGER);

    if (!ports || ports->count > PORTS_MAX || !find(root, "credentials", TOML_STRING))
        return FAIL(error, -EINVAL,
                    "%s is not a node's config, which has 'credentials' and up to %d [[port]]. A "
                    "client's goes after --config",
                    file_shown(path).text, PORTS_MAX);
    for (size_t i = 0; i < ports->count; i++)
        add_port(node, &ports->items[i]);
    node->spins = idle && strcmp(idle->string, "spin") == 0;
    node->mbufs = mbufs ? (uint64_t)MIN(MAX(mbufs->integer, 0), UINT32_MAX) : 0;
    return read_path(path, root, "credentials", node->credentials, error)
               ?: read_path(path, find(root, "store", TOML_TABLE), "key_file", node->etcd_key,
                            error);
}

static int read_cpus(struct cli *cli, struct doctor_node *node)
{
    const char *list = argument_text(cli, "--cpus");

    if (!list)
        return 0;
    if (!cpus_parse(list, &node->cpus) || CPU_COUNT(&node->cpus) < 2)
        return MISUSE(cli,
                      "--cpus takes the control core's CPU and then the workers', such as 1,4-7, "
                      "and not '%.60s'",
                      list);
    unsigned control = 0; /* the EAL's main lcore is its lowest */
    while (!CPU_ISSET(control, &node->cpus))
        control++;
    node->workers = node->cpus;
    CPU_CLR(control, &node->workers);
    return 0;
}

int doctor_read_node(struct doctor *doctor)
{
    struct cli *cli = doctor->cli;
    const char *path = argument_text(cli, "NODE_CONFIG");
    const char *device;

    if (path) {
        struct toml_value root = {0};
        int result =
            load(path, &root, &cli->error) ?: read_config(path, &root, &doctor->node, &cli->error);

        toml_free(&root);
        if (result < 0)
            return result;
    }
    for (size_t i = 0; (device = argument_at(cli, "--device", i)); i++) {
        if (i == PORTS_MAX)
            return MISUSE(cli, "a node has at most %d devices", PORTS_MAX);
        if (!add_device(&doctor->node, device, 0))
            return MISUSE(
                cli, "--device takes a PCI address, such as 0000:3b:00.0, and not '%.60s'", device);
    }
    return read_cpus(cli, &doctor->node);
}

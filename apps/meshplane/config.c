#include "apps/meshplane/config.h"

#include "apps/meshplane/config_cluster.h"
#include "apps/meshplane/config_etcd.h"
#include "apps/meshplane/config_meshos.h"
#include "apps/meshplane/config_subnet.h"
#include "apps/meshplane/hardware.h"
#include "common/config_shared.h"
#include "common/credentials.h"
#include "common/text.h"

/* As config_address(), but port 0 is allowed. */
static int read_port_address(const struct config_item *item, void *field)
{
    const char *text = item->value->string ?: "";
    struct error ignored;

    if (strncmp(text, "0.0.0.0:", strlen("0.0.0.0:")) == 0)
        return config_fail(item, "a port's address is announced to peers, so it cannot be 0.0.0.0: "
                                 "give the IP address that they reach this node at");
    if (address_parse_local(text, field, &ignored) == 0 && ((struct address *)field)->port == 0)
        return 0;
    return config_address(item, field);
}

static int check_port(const struct config_item *item, void *field)
{
    const struct port_config *port = field;
    struct config_item gateway = config_member(item, "gateway");
    struct config_item vlan = config_member(item, "vlan");
    uint32_t mask = (uint32_t)(UINT64_MAX << (32 - port->prefix));

    if (port->vlan && !port->device[0])
        return config_fail(&vlan, "'vlan' needs a 'device': for a socket, use the address of a "
                                  "VLAN interface of the kernel");
    if (port->gateway && !port->device[0])
        return config_fail(&gateway, "'gateway' needs a 'device': the kernel routes for a socket");
    if (port->gateway && ((port->gateway ^ port->address.ip) & mask))
        return config_fail(&gateway, "the gateway is outside the port's subnet: check 'address' "
                                     "and 'prefix'");
    return 0;
}

#define PORT(member) CONFIG_FIELD(struct port_config, member)

static const struct config_key port_keys[] = {
    {"device", config_text, "the name of a DPDK ethdev", PORT(device)},
    {"address", read_port_address, "the IP address and first UDP port", PORT(address),
     .required = true},
    {"prefix", config_number, "the length of the subnet mask", PORT(prefix), .fallback = 24,
     .min = 1, .max = 32},
    {"gateway", config_ip, "the router to other subnets", PORT(gateway)},
    {"mtu", config_number, "the largest IPv4 packet", PORT(mtu), .fallback = 1500, .min = 1280,
     .max = 9000},
    {"vlan", config_number, "the 802.1Q id of an ethdev's frames", PORT(vlan), .min = 1,
     .max = 4094},
    {"network", config_name, "the private network that the port is on", PORT(network)},
    {"flow_steering", config_boolean, "whether the NIC steers packets to workers",
     PORT(flow_steering), .fallback = true},
    {"rx_checksum_offload", config_boolean, "whether the NIC verifies checksums",
     PORT(rx_checksum_offload), .fallback = true},
    {"tx_checksum_offload", config_boolean, "whether the NIC computes checksums",
     PORT(tx_checksum_offload), .fallback = true},
    {0},
};

/* It is announced to nobody, so it may be 0.0.0.0. */
static int read_listening_address(const struct config_item *item, void *field)
{
    const char *text = item->value->string;
    uint64_t port;

    if (!text || strncmp(text, "0.0.0.0:", strlen("0.0.0.0:")) != 0)
        return config_address(item, field);
    if (!text_to_u64(text + strlen("0.0.0.0:"), &port) || port == 0 || port > UINT16_MAX)
        return config_fail(item, "a port is from 1 to 65535");
    *(struct address *)field = (struct address){.port = (uint16_t)port};
    return 0;
}

static const struct config_key ingest_keys[] = {
    {"address", read_listening_address, "the IP address and UDP port that datagrams come to",
     CONFIG_FIELD(struct ingest_options, address), .required = true},
    {"daemon", config_name, "the daemon that gets each as an event",
     CONFIG_FIELD(struct ingest_options, daemon), .required = true},
    {0},
};

/* Its port may be 0, for any that is free. */
static int read_web_address(const struct config_item *item, void *field)
{
    struct error ignored;

    CONTAINER_OF(field, struct web_options, address)->has_address = true;
    if (address_parse_local(item->value->string ?: "", field, &ignored) == 0)
        return 0;
    return read_listening_address(item, field);
}

#define WEB(member) CONFIG_FIELD(struct web_options, member)

static const struct config_key web_keys[] = {
    {"enabled", config_boolean, "whether it is served", WEB(enabled), .fallback = true},
    {"address", read_web_address, "the IP address and TCP port to listen on", WEB(address)},
    {"max_daemons", config_number, "the daemons that have metrics of their own", WEB(max_daemons),
     .fallback = 1000, .max = 10000},
    {0},
};

#define LIMIT(member, help, low, high)                                                     \
    {                                                                                      \
        .name = #member, config_number, help, CONFIG_FIELD(struct daemon_options, member), \
        .min = (low), .max = (high)                                                        \
    }

static const struct config_key daemon_keys[] = {
    LIMIT(max_daemons, "the daemons on this node", 1, 10000000),
    LIMIT(max_producers, "the producers that one daemon remembers", 1, 100000000),
    LIMIT(producer_expiry_ms, "the time that a departed producer is remembered", 1, CONFIG_MS_MAX),
    LIMIT(reader_expiry_ms, "the time that a departed subscriber is waited for", 1, CONFIG_MS_MAX),
    LIMIT(output_ring_bytes, "the size of a daemon's ring", OUTPUT_RING_MIN, OUTPUT_RING_MAX),
    LIMIT(memory_bytes, "the limit of a daemon's managed state", MEMORY_MIN, MEMORY_MAX),
    LIMIT(max_snapshot_bytes, "the largest snapshot", KIB, (MIB * MIB)),
    LIMIT(move_phase_ms, "the time that a phase of a move may last", 1, CONFIG_MS_MAX),
    LIMIT(sync_ms, "the time between a standby's syncs", 1, CONFIG_MS_MAX),
    LIMIT(sync_bytes, "the input log after which a standby is synced sooner", 4 * KIB, 1024 * MIB),
    LIMIT(standby_stall_ms, "the time that a stalled standby is waited for", 20, CONFIG_MS_MAX),
    LIMIT(journal_bytes, "the input log after which a journal is trimmed", 4 * KIB, (MIB * MIB)),
    LIMIT(max_lifecycles, "the threads of lifecycle daemons", 0, 4096),
    {"contain_crashes", config_boolean, "whether the node survives a crash in a kind",
     CONFIG_FIELD(struct daemon_options, contain_crashes), .fallback = true},
    {0},
};

#define NODE(member) CONFIG_FIELD(struct node_config, member)
#define NODE_ARRAY(member, count) CONFIG_ARRAY(struct node_config, member, count)

/* This section's fields are the node's own, so it has no offset. */
static const struct config_key store_keys[] = {
    {"path", config_path, "the store's file, on the node that embeds it", NODE(store_path)},
    {"seeds", config_address, "the addresses of the node that embeds the store",
     NODE_ARRAY(seeds, seed_count)},
    {"etcd", config_etcd_url, "the client URLs of etcd's members",
     NODE_ARRAY(etcd.urls, etcd.url_count)},
    {"prefix", config_etcd_prefix, "the start of this cluster's keys in etcd", NODE(etcd.prefix)},
    {"ca_file", config_path, "the authority of etcd's certificates", NODE(etcd.ca_file)},
    {"cert_file", config_path, "this node's certificate for etcd", NODE(etcd.cert_file)},
    {"key_file", config_path, "the key of that certificate", NODE(etcd.key_file)},
    {0},
};

static int check_store(const struct config_item *item, void *field)
{
    const struct node_config *config = field;

    if (!!config->store_path[0] + !!config->seed_count + !!config->etcd.url_count == 1)
        return config_check_etcd(item, &config->etcd);
    return config_fail(item, "[store] takes exactly one of 'path', if this node embeds the store, "
                             "'seeds', the addresses of the node that does, and 'etcd'");
}

static const char *const idle_names[] = {"adaptive", "spin", NULL};
static const char *const format_names[] = {"text", "json", NULL};

static const struct config_key node_keys[] = {
    {"plugins", config_path, "the folders that hold kinds",
     NODE_ARRAY(plugin_folders, plugin_folder_count)},
    {"data", config_path, "the folder of blobs and checkpoints", NODE(data)},
    {"tags", config_tag, "what daemons may require of this node", NODE_ARRAY(tags, tag_count)},
    {"idle", config_choice, "what an idle worker does", NODE(spin), .choices = idle_names},
    {"log_level", config_choice, "the least that is logged", NODE(log_level),
     .choices = log_level_names, .fallback = LOG_LEVEL_INFO},
    {"log_format", config_choice, "what a line of the log is", NODE(logs_json),
     .choices = format_names},
    {"mbufs", config_number, "the packet buffers in each pool", NODE(net.mbufs), .max = 1 << 24},
    {"store", config_table, "where the cluster's directory is kept", .keys = store_keys,
     .check = check_store, .required = true},
    {"port", config_table, "an address to listen on", NODE_ARRAY(net.ports, net.port_count),
     .keys = port_keys, .check = check_port, .required = true},
    {"ingest", config_table, "a UDP port whose plain datagrams are events",
     NODE_ARRAY(net.ingests, net.ingest_count), .keys = ingest_keys},
    {"metrics", config_table, "the HTTP server of /metrics and /health", NODE(web),
     .keys = web_keys},
    {"transport", config_table, "the options of sessions", NODE(transport),
     .keys = config_transport_keys},
    {"daemons", config_table, "the limits of daemons", NODE(daemons), .keys = daemon_keys},
    {"cluster", config_table, "how the health of nodes is judged", NODE(cluster),
     .keys = config_cluster_keys, .check = config_check_cluster},
    {"meshos", config_table, "how the node heals, drains and rebalances", NODE(meshos),
     .keys = config_meshos_keys, .check = config_check_meshos},
    {"placement", config_table, "the weights of a node's score", NODE(placement),
     .keys = config_placement_keys},
    {"migration", config_table, "the limits of moves, and their policy", NODE(migration),
     .keys = config_migration_keys},
    {"metadata", config_metadata, "what predicates may test",
     .offset = offsetof(struct node_config, metadata)},
    {"subnet", config_node_subnet, "the subnet that the node is in",
     .offset = offsetof(struct node_config, metadata)},
    DECLARATION_KEYS(struct node_config, aggregators),
    /* Last, so that this file's own faults are reported before another file is opened. */
    {"credentials", config_credentials, "the path of a file from `meshctl issue`",
     NODE(credentials), .required = true},
    {0},
};

static int check_devices(const struct config_item *file, void *field)
{
    const struct net_config *net = &((const struct node_config *)field)->net;
    struct config_item ports = config_member(file, "port");

    for (unsigned i = 0; i < net->port_count; i++) {
        struct config_item port = ports;
        const char *device = net->ports[i].device;
        port.value = &ports.value->items[i];
        for (unsigned earlier = 0; device[0] && earlier < i; earlier++)
            if (strcmp(device, net->ports[earlier].device) == 0)
                return config_fail(&port, "an earlier [[port]] has the device '%s'", device);
    }
    return 0;
}

static int check_ingests(const struct config_item *file, const struct net_config *net)
{
    struct config_item ingests = config_member(file, "ingest");

    for (unsigned i = 0; i < net->ingest_count; i++) {
        struct config_item ingest = ingests;
        ingest.value = &ingests.value->items[i];
        for (unsigned earlier = 0; earlier < i; earlier++)
            if (address_equal(net->ingests[i].address, net->ingests[earlier].address))
                return config_fail(&ingest, "an earlier [[ingest]] has the address %s",
                                   address_format(net->ingests[i].address).text);
    }
    return 0;
}

static int check_file(const struct config_item *file, void *field)
{
    return check_devices(file, field) ?: check_ingests(file, &((const struct node_config *)field)->net)
               ?: declarations_check(file, &((const struct node_config *)field)->aggregators);
}

int node_config_load(const char *path, struct node_config *config, struct error *error)
{
    static const struct config_key file = {.keys = node_keys, .check = check_file};

    *config = (struct node_config){
        .path = path,
        .transport = TRANSPORT_DEFAULTS,
        .daemons = DAEMON_DEFAULTS,
        .cluster = CLUSTER_DEFAULTS,
        .meshos = MESHOS_DEFAULTS,
        .placement = PLACEMENT_DEFAULTS,
        .migration = MIGRATION_DEFAULTS,
        .metadata = hardware_detect("/sys"),
    };
    int result = config_load(path, &file, config, error);
    /* Named after the node, since several configs may share a folder. */
    if (result == 0 && !config->data[0])
        result = file_path(config->data, error, "%.*s%s.data", (int)(basename(path) - path), path,
                           config->credentials.certificate.name);
    if (result < 0) {
        credentials_wipe(&config->credentials);
        json_decref(config->metadata);
        config->metadata = NULL;
    }
    return result;
}

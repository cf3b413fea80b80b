#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "apps/meshplane/config.h"
#include "client/config.h"
#include "common/config.h"
#include "common/credentials.h"
#include "tests/unit/unit.h"

#define TOP "credentials = \"n1.key\"\n"
#define STORE "[store]\npath = \"store.db\"\n"
#define PORT "[[port]]\naddress = \"127.0.0.1:7400\"\n"
#define MINIMAL TOP STORE PORT /* five lines */

static char folder[] = "/tmp/meshplane-config-XXXXXX";
static char key_path[PATH_MAX];
static char path[PATH_MAX];
static struct node_config node;
static struct client_config client;
static struct error error;

static void remove_files(void)
{
    unlink(key_path);
    unlink(path);
    rmdir(folder);
}

static const char *file_of(const char *bytes, size_t length)
{
    if (!path[0]) {
        struct credentials credentials = {.certificate = {.role = ROLE_NODE, .name = "n1"}};
        struct identity cluster;
        CHECK(mkdtemp(folder) && atexit(remove_files) == 0);
        snprintf(path, sizeof(path), "%s/test.toml", folder);
        snprintf(key_path, sizeof(key_path), "%s/n1.key", folder);
        identity_generate(&cluster);
        credentials_issue(&credentials, &cluster);
        CHECK_EQUAL(credentials_save(key_path, &credentials, FILE_KEEP, &error), 0);
    }
    FILE *file = fopen(path, "w");
    CHECK(file && fwrite(bytes, 1, length, file) == length && fclose(file) == 0);
    return path;
}

static int load_node(const char *text)
{
    json_decref(node.metadata);
    return node_config_load(file_of(text, strlen(text)), &node, &error);
}

static int load_client(const char *text)
{
    return client_config_load(file_of(text, strlen(text)), &client, &error);
}

TEST(absent_keys_take_their_defaults)
{
    const struct daemon_options daemons = DAEMON_DEFAULTS;
    const struct port_config *port = &node.net.ports[0];

    CHECK_EQUAL(load_node(MINIMAL), 0);
    CHECK(strcmp(node.credentials.certificate.name, "n1") == 0);
    CHECK(!node.spin && node.log_level == LOG_LEVEL_INFO && node.net.port_count == 1);
    CHECK(port->prefix == 24 && port->mtu == 1500 && !port->device[0]);
    CHECK(port->flow_steering && port->rx_checksum_offload && port->tx_checksum_offload);
    CHECK_EQUAL(node.transport.rekey_packets, REKEY_PACKETS_MAX);
    /* Without the padding at its end. */
    CHECK(memcmp(&node.daemons, &daemons, offsetof(struct daemon_options, contain_crashes)) == 0);
    CHECK(node.daemons.contain_crashes);
}

TEST(every_kind_of_value_reaches_its_field)
{
    CHECK_EQUAL(load_node(TOP "plugins = [\"/opt/kinds\", \"kinds\"]\ntags = [\"gpu\"]\n"
                              "idle = \"spin\"\nlog_level = \"debug\"\nmbufs = 4095\n"
                              "[store]\nseeds = [\"192.0.2.1:7400\"]\n" PORT
                              "[[port]]\ndevice = \"0000:01:00.0\"\naddress = \"10.1.2.3:0\"\n"
                              "prefix = 16\ngateway = \"10.1.0.1\"\nflow_steering = false\n"
                              "[transport]\nciphers = [\"chacha20-poly1305\"]\n"
                              "[daemons]\nmax_snapshot_bytes = 8_000_000_000\n"),
                0);
    const struct port_config *port = &node.net.ports[1];
    CHECK(node.plugin_folder_count == 2 && strcmp(node.plugin_folders[0], "/opt/kinds") == 0);
    CHECK_CONTAINS(node.plugin_folders[1], folder);
    CHECK(node.tag_count == 1 && strcmp(node.tags[0], "gpu") == 0);
    CHECK(node.spin && node.log_level == LOG_LEVEL_DEBUG && node.net.mbufs == 4095);
    CHECK(node.seed_count == 1 && node.seeds[0].port == 7400 && !node.store_path[0]);
    CHECK(port->address.ip == 0x0a010203 && port->address.port == 0 && !port->flow_steering);
    CHECK_EQUAL(port->gateway, 0x0a010001);
    CHECK_EQUAL(node.transport.ciphers, CIPHER_CHACHA20_POLY1305);
    CHECK_EQUAL(node.daemons.max_snapshot_bytes, 8000000000);
}

TEST(the_limits_of_silence_follow_the_heartbeat)
{
    CHECK_EQUAL(load_node(MINIMAL), 0);
    CHECK(node.cluster.heartbeat_ms == 500 && node.cluster.degraded_ms == 1500);
    CHECK(node.cluster.unreachable_ms == 5000 && node.placement.load == 30);
    CHECK_EQUAL(load_node(MINIMAL "[cluster]\nheartbeat_ms = 10\n[placement]\nload = 0\n"), 0);
    CHECK(node.cluster.degraded_ms == 30 && node.cluster.unreachable_ms == 100);
    CHECK(node.placement.load == 0 && node.placement.capability == 30);
    CHECK_EQUAL(load_node(MINIMAL "[cluster]\nheartbeat_ms = 50\nunreachable_ms = 900\n"), 0);
    CHECK(node.cluster.degraded_ms == 150 && node.cluster.unreachable_ms == 900);
}

static bool metadata_is(const char *key, const char *text)
{
    return strcmp(json_string_value(json_object_get(node.metadata, key)) ?: "(absent)", text) == 0;
}

TEST(metadata_is_flattened_and_overrides_what_was_detected)
{
    CHECK_EQUAL(
        load_node("\xef\xbb\xbf"
                  "metadata = {site = \"Z\xc3\xbcrich\", software.cuda = 12.10, big = 1_0.5}\r\n"
                  "tags = [\"tier:production\"]\n" MINIMAL),
        0);
    CHECK(metadata_is("software.cuda", "12.10") && metadata_is("big", "10.5"));
    CHECK(json_object_get(node.metadata, "hardware.cpus"));
    CHECK_EQUAL(load_node(MINIMAL "[metadata]\nhardware.cpus = 999\nhardware.gpu = false\n"
                                  "[metadata.topology]\nzone = \"a\"\nweight = -0.5 # so\n"),
                0);
    CHECK(metadata_is("hardware.cpus", "999") && metadata_is("hardware.gpu", "false"));
    CHECK(metadata_is("topology.zone", "a") && metadata_is("topology.weight", "-0.5"));
}

TEST(a_fault_is_reported_with_its_line_and_cure)
{
    static const char *const faults[][2] = {
        {MINIMAL "mut = 9000\n", ":6: unknown key 'mut': did you mean 'mtu'?"},
        {MINIMAL "[trasnport]\n", ":6: unknown section 'trasnport': did you mean 'transport'?"},
        {MINIMAL "[transport]\ntimeout = 1\n", ":7: unknown key 'timeout': did you mean 'timeout_"},
        {MINIMAL "colour = 1\n", ":6: unknown key 'colour': use one of device, address,"},
        {MINIMAL "idle = \"spin\"\n", ":6: 'idle' does not belong in [[port]]: move it above"},
        {"mtu = 9000\n" MINIMAL, ":1: 'mtu' belongs in [[port]]"},
        {MINIMAL "mtu = \"9000\"\n", "takes a whole number, not a string"},
        {MINIMAL "mtu = 9001\n", "must be from 1280 to 9000, not 9001"},
        {"mbufs = -1\n" MINIMAL, "not -1"},
        {"idle = \"busy\"\n" MINIMAL, ":1: 'idle' cannot be 'busy': use one of adaptive, spin"},
        {"tags = \"gpu\"\n" MINIMAL, "takes an array"},
        {"tags = [\n\"a\",\n\"b c\"]\n" MINIMAL, ":3: 'b c' is not a valid"},
        {"tags = [\"a\\u0000b\"]\n" MINIMAL, ":1: not valid TOML: a string may not hold a zero"},
        {"tags = [\"kind:tally\"]\n" MINIMAL, ":1: 'kind:tally' cannot be set"},
        {"tags = [\"not\"]\n" MINIMAL, ":1: 'not' is not a valid tag, since it is an operator"},
        {MINIMAL "[cluster]\nheartbeat_ms = 9\n", "must be from 10 to"},
        {MINIMAL "[cluster]\ndegraded_ms = 500\n", ":7: each of heartbeat_ms (500), degraded_ms"},
        {MINIMAL "[cluster]\nunreachable_ms = 1000\n", ":7: each of heartbeat_ms"},
        {MINIMAL "[metadata]\na.b = [1]\n", ":7: 'a.b' takes a string, a number or a boolean"},
        {MINIMAL "[metadata]\n\"a b\" = 1\n", ":7: 'a b' is not a valid metadata key"},
        {MINIMAL "mtu = \n", ":6: not valid TOML"},
        {MINIMAL "# caf\xe9\n", ":6: this line is not in UTF-8"},
        {TOP STORE, "there is no [[port]] section"},
        {TOP PORT, "there is no [store] section"},
        {STORE PORT, "'credentials' (the path of a file from `meshctl issue`) is missing"},
        {"credentials = \"none.key\"\n" STORE PORT, "none.key: No such file"},
        {TOP STORE "[port]\n", ":4: write each 'port' as a [[port]] section"},
        {TOP STORE "[[port]]\nmtu = 1500\n", ":4: 'address'"},
        {TOP STORE "[[port]]\naddress = \"0.0.0.0:0\"\n", ":5: a port's address is announced"},
        {TOP STORE "[[port]]\naddress = \"localhost:0\"\n", "is not an IPv4 address and port"},
        {TOP STORE "seeds = [\"192.0.2.1:1\"]\n" PORT, ":2: [store] takes exactly one of"},
        {TOP "[store]\n" PORT, ":2: [store] takes exactly one of"},
        {MINIMAL "gateway = \"127.0.0.2\"\n", ":6: 'gateway' needs a 'device'"},
        {MINIMAL "device = \"a\"\ngateway = \"10.0.0.1\"\n", ":7: the gateway is outside"},
        {MINIMAL "device = \"a\"\n" PORT "device = \"a\"\n", ":7: an earlier [[port]] has"},
        {MINIMAL "[transport]\nciphers = [\"none\"]\n", "use one of aes-256-gcm, chacha20"},
        {MINIMAL "[transport]\nciphers = []\n", ":7: 'ciphers' has none"},
        {MINIMAL "[transport]\nrekey_packets = 15\n", "must be from 16 to"},
        {MINIMAL PORT PORT PORT PORT PORT PORT PORT PORT PORT PORT PORT PORT PORT PORT PORT PORT,
         "'port' has 17 entries, and the limit is 16"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(faults); i++) {
        error = (struct error){0};
        int result = load_node(faults[i][0]);
        CHECK_CONTAINS(error.text, faults[i][1]);
        CHECK_CONTAINS(error.text, path);
        CHECK_EQUAL(result, -EINVAL);
    }
}

TEST(a_byte_order_mark_and_crlf_are_accepted)
{
    CHECK_EQUAL(load_client("\xef\xbb\xbf"
                            "credentials = \"n1.key\"\r\nseeds = [\"127.0.0.1:1\"]\r\n"),
                0);
    CHECK(client.seed_count == 1 && client.connect_ms == 5000 && client.patience_ms == 30000);
}

TEST(utf16_is_refused_by_name)
{
    static const char samples[][7] = {"\xff\xfe#\0\n\0", "\xfe\xff\0#\0\n", "#\0 \0\n\0"};

    for (size_t i = 0; i < ARRAY_LENGTH(samples); i++) {
        CHECK_EQUAL(client_config_load(file_of(samples[i], 6), &client, &error), -EINVAL);
        CHECK_CONTAINS(error.text, "is in UTF-16: save it as UTF-8");
    }
}

TEST(huge_and_deeply_nested_files_are_refused)
{
    static char text[CONFIG_SIZE_MAX + 1];

    for (size_t i = 0; i < sizeof(text); i++)
        text[i] = "a."[i % 2];
    CHECK_EQUAL(client_config_load(file_of(text, sizeof(text)), &client, &error), -EMSGSIZE);
    CHECK_CONTAINS(error.text, "over the limit of 1024 KiB");
    for (size_t length = 1001; length < CONFIG_SIZE_MAX; length = length * 1000 + 1) {
        text[length] = '=';
        text[length + 1] = '1';
        CHECK_EQUAL(client_config_load(file_of(text, length + 2), &client, &error), -EINVAL);
        text[length] = '.';
        text[length + 1] = 'a';
    }
}

TEST(a_client_without_a_config_is_told_what_to_set)
{
    unsetenv("MESHPLANE_CONFIG");
    CHECK_EQUAL(client_config_load(NULL, &client, &error), -EINVAL);
    CHECK_CONTAINS(error.text, "set MESHPLANE_CONFIG");
    CHECK_EQUAL(load_client(TOP "seeds = []\n"), -EINVAL);
    CHECK_EQUAL(load_client(TOP "seeds = [\"127.0.0.1:1\"]\nconnect_ms = 7\n"), 0);
    setenv("MESHPLANE_CONFIG", path, 1);
    CHECK_EQUAL(client_config_load(NULL, &client, &error), 0);
    CHECK_EQUAL(client.connect_ms, 7);
}

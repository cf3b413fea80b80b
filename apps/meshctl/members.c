/* The commands about who belongs to the cluster: nodes, forget and revoke. */
#include <sys/stat.h>

#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "common/credentials.h"
#include "common/text.h"

/* The mean of its workers. */
static json_t *load_of(const json_t *node)
{
    const json_t *loads = json_object_get(node, "load_percent");
    size_t count = json_array_size(loads);
    double sum = 0;

    for (size_t i = 0; i < count; i++)
        sum += json_number_value(json_array_get(loads, i));
    return count ? json_sprintf("%.0f%%", sum / (double)count) : json_null();
}

static void print_nodes_briefly(json_t *nodes)
{
    static const char *const keys[] = {"name",    "state",   "health",  "rtt_us", "load",
                                       "workers", "daemons", "address", NULL};
    json_t *node;
    size_t i;

    json_array_foreach(nodes, i, node) {
        json_object_set_new(node, "load", load_of(node));
        json_object_set(node, "address", json_array_get(json_object_get(node, "addresses"), 0));
        if (json_is_true(json_object_get(node, "leader")))
            json_object_set_new(node, "state", json_string("leader"));
        const char *maintenance =
            json_string_value(json_object_get(node, "maintenance")) ?: "active";
        bool is_active = strcmp(maintenance, "active") == 0;
        json_object_set_new(
            node, "state",
            json_sprintf("%s%s%s%s", print_field(node, "state").text, is_active ? "" : ",",
                         is_active ? "" : maintenance,
                         json_is_true(json_object_get(node, "cordoned")) ? ",cordoned" : ""));
    }
    print_table(nodes, keys);
}

static void print_nodes(const struct cli *cli, json_t *nodes)
{
    json_t *node;
    size_t i;

    if (!argument_given(cli, "--verbose")) {
        print_nodes_briefly(nodes);
        return;
    }
    json_array_foreach(nodes, i, node) {
        if (i > 0)
            print_line("%s", "");
        print_fields(node);
    }
}

static int run_nodes(struct cli *cli)
{
    json_t *arguments = json_object();
    json_t *answer = NULL;
    int result = pass_text(arguments, "where", cli, "--where");

    if (result == 0)
        result = cluster_call(cli, "nodes", json_incref(arguments), &answer);
    json_decref(arguments);
    if (result < 0)
        return result;
    json_t *nodes = json_object_get(answer, "nodes");
    if (json_is_true(json_object_get(answer, "stale")))
        cluster_warn_stale();
    if (cli->json)
        print_json(nodes ? json_incref(nodes) : json_array());
    else
        print_nodes(cli, nodes);
    json_decref(answer);
    return 0;
}

const struct command nodes_command = {
    "nodes",
    "List the nodes",
    (const struct parameter[]){
        {"--where", PARAMETER_TEXT, "Only those that are up and meet this", .value = "EXPR"},
        {"--verbose", PARAMETER_SWITCH, .help = "Show their kinds, tags and metadata too"},
        {0},
    },
    run_nodes,
};

static void print_forgotten(const struct cli *cli, json_t *result)
{
    print_line("forgot %s", print_field(result, "node").text);
}

static int run_forget(struct cli *cli)
{
    return cluster_show(cli, "forget", json_pack("{s:s}", "node", argument_text(cli, "NODE")),
                        print_forgotten);
}

const struct command forget_command = {
    "forget",
    "Remove a node that is down from the cluster",
    (const struct parameter[]){{"NODE", PARAMETER_NAME, "The node", .required = true}, {0}},
    run_forget,
};

static void print_revoked_keys(const struct cli *cli, json_t *answer)
{
    json_t *keys = json_object_get(answer, "keys");
    json_t *key;
    size_t i;

    if (json_is_true(json_object_get(answer, "stale")))
        cluster_warn_stale();
    json_array_foreach(keys, i, key) {
        print_as_date(key, "at");
    }
    print_table(keys, (const char *const[]){"public_key", "by", "at", NULL});
}

static void print_revoked(const struct cli *cli, json_t *result)
{
    print_line("revoked %s", print_field(result, "public_key").text);
}

static int revoke_key(struct cli *cli, const uint8_t public_key[PUBLIC_KEY_SIZE])
{
    char hex[2 * PUBLIC_KEY_SIZE + 1];

    text_from_bytes(hex, public_key, PUBLIC_KEY_SIZE);
    return cluster_show(cli, "revoke", json_pack("{s:s}", "public_key", hex), print_revoked);
}

/* A folder is not meant, since one is often named for its node. */
static bool names_a_file(const char *text)
{
    struct stat status;

    return strchr(text, '/') || (stat(text, &status) == 0 && S_ISREG(status.st_mode));
}

static int run_revoke(struct cli *cli)
{
    const char *whom = argument_text(cli, "FILE|NODE|KEY");
    uint8_t public_key[PUBLIC_KEY_SIZE];
    struct credentials credentials;

    if (!whom == !argument_given(cli, "--list"))
        return MISUSE(cli, "give either whose key to revoke, or --list");
    if (!whom)
        return cluster_show(cli, "revoked", json_object(), print_revoked_keys);
    if (text_to_bytes(whom, public_key, sizeof(public_key)))
        return revoke_key(cli, public_key);
    if (names_a_file(whom)) {
        if (credentials_load(whom, &credentials, &cli->error) < 0)
            return cli->error.code;
        memcpy(public_key, credentials.certificate.public_key, sizeof(public_key));
        credentials_wipe(&credentials);
        return revoke_key(cli, public_key);
    }
    if (text_check_name("node", whom, &cli->error) < 0)
        return MISUSE(cli, "'%.80s' is not a file, a node's name or %d hexadecimal digits", whom,
                      2 * PUBLIC_KEY_SIZE);
    return cluster_show(cli, "revoke", json_pack("{s:s}", "node", whom), print_revoked);
}

const struct command revoke_command = {
    "revoke",
    "Shut a key out of the cluster, for good",
    (const struct parameter[]){
        {"FILE|NODE|KEY", PARAMETER_TEXT,
         .help = "A credentials file, a node's name, or a public key in hexadecimal"},
        {"--list", PARAMETER_SWITCH, .help = "List the keys that are revoked"},
        {0},
    },
    run_revoke,
};

/* The node: reads its config, takes its ports, and runs until it is told to stop. */
#include <rte_lcore.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>

#include "apps/meshplane/config_subnet.h"
#include "apps/meshplane/loop.h"
#include "apps/meshplane/telemetry.h"
#include "apps/meshplane/trails.h"
#include "common/credentials.h"
#include "common/heap.h"
#include "control/aggregators/aggregators.h"
#include "control/blobs/shelf.h"
#include "control/journal/disk.h"
#include "control/migration/policies.h"
#include "dataplane/engine/kind/graph_kind.h"
#include "drivers/eal.h"

#define EXIT_USAGE 2

static const char usage[] =
    "usage: meshplane [EAL arguments] -- --config node.toml\n"
    "       meshplane --check --config node.toml\n"
    "\n"
    "Runs one node. The EAL's main lcore is the control core, and every other lcore is a worker.\n"
    "When the node has joined its cluster, it prints one line of JSON. SIGTERM stops it.\n"
    "On SIGHUP it reads its log level and its certificate again.\n"
    "--check reads the config, its credentials and its plugins, and touches no port or store.\n"
    "\n"
    "Without hugepages or a NIC:\n"
    "  meshplane -l 0,1 --no-huge -m 256 --no-pci -- --config node.toml\n";

/* The index of the first of the program's own arguments. */
static int own_arguments(int argc, char **argv)
{
    for (int i = 1; i < argc; i++)
        if (strcmp(argv[i], "--") == 0)
            return i + 1;
    return 1;
}

struct arguments {
    const char *config;
    bool only_checks;
};

/* Ends the process unless they name a config. */
static struct arguments read_arguments(int argc, char **argv)
{
    struct arguments arguments = {0};
    int first = own_arguments(argc, argv);
    const char *option = first < argc ? argv[first] : "";

    if (strcmp(option, "--help") == 0 || strcmp(option, "-h") == 0) {
        fputs(usage, stdout);
        exit(EXIT_SUCCESS);
    }
    if (strcmp(option, "--version") == 0) {
        puts("meshplane " MESHPLANE_VERSION);
        exit(EXIT_SUCCESS);
    }
    int next = first;
    for (; next < argc; next++) {
        if (strcmp(argv[next], "--check") == 0)
            arguments.only_checks = true;
        else if (!arguments.config && next + 1 < argc && strcmp(argv[next], "--config") == 0)
            arguments.config = argv[++next];
        else if (!arguments.config && strncmp(argv[next], "--config=", 9) == 0)
            arguments.config = argv[next] + 9;
        else
            break;
    }
    if (next == argc && arguments.config && (first > 1 || arguments.only_checks))
        return arguments;
    fprintf(stderr, "meshplane: give --config FILE after `--`, or with --check\n%s", usage);
    exit(EXIT_USAGE);
}

static int load_kinds(const struct node_config *config, struct kinds *kinds, struct error *error)
{
    if (aggregator_register(kinds, error) < 0)
        return error->code;
    for (unsigned i = 0; i < config->plugin_folder_count; i++)
        if (kinds_load(kinds, config->plugin_folders[i], error) < 0)
            return error->code;
    /* A plugin that has this name, or the last place, keeps it. */
    if (!kinds_find(kinds, GRAPH_KIND) && kinds->count < KINDS_MAX &&
        kinds_add(kinds, graph_kind(kinds->components, kinds->component_count), GRAPH_KIND, error) <
            0)
        return error->code;
    for (unsigned i = 0; i < kinds->count; i++) {
        const struct mesh_kind *kind = &kinds->items[i];
        if ((kind->requirements && predicate_check(kind->requirements, error) < 0) ||
            (kind->preferences && predicate_check(kind->preferences, error) < 0))
            return FAIL(error, error->code, "kind '%s' has an invalid predicate: %s", kind->name,
                        error->text);
    }
    return metadata_add_summarisers(config->metadata, kinds, error);
}

static int check_credentials(const struct credentials *credentials, struct error *error)
{
    const struct certificate *certificate = &credentials->certificate;

    if (certificate->role != ROLE_NODE)
        return FAIL(error, -EACCES,
                    "the credentials of '%s' have the role %s: issue some with `--role node`",
                    certificate->name, role_name(certificate->role));
    return certificate_check(certificate, credentials->cluster_key, clock_moment().wall, error);
}

static void warn_if_exposed(const char *path)
{
    struct stat status;

    if (stat(path, &status) == 0 && (status.st_mode & (S_IRWXG | S_IRWXO)))
        log_warning("others may use %s, which holds this node's keys: `chmod 600` it",
                    file_shown(path).text);
}

static int find_workers(struct net_config *net, struct error *error)
{
    unsigned lcore;

    if (rte_lcore_count() < 2 || rte_lcore_count() > WORKERS_MAX + 1)
        return FAIL(error, -EINVAL,
                    "a node needs one lcore for its control core and 1 to %d for workers, but the "
                    "EAL has %u: use `-l 0,1`, or `--lcores 0@0,1@0` to share one CPU",
                    WORKERS_MAX, rte_lcore_count());
    RTE_LCORE_FOREACH_WORKER(lcore)
        net->lcores[net->workers++] = lcore;
    return 0;
}

static int run_on_ports(struct node_config *node, struct control_config *config,
                        struct error *error)
{
    struct net *net;
    struct web web;

    if (find_workers(&node->net, error) < 0 || net_open(&node->net, &net, error) < 0)
        return error->code;
    if (web_open(&web, &node->web, error) < 0) {
        net_close(net);
        return error->code;
    }
    struct address_text web_address = address_format(web.address);
    config->metrics_address = web.listener >= 0 ? web_address.text : NULL;
    config->workers = node->net.workers;
    net_contacts(net, &config->contacts);
    /* Only now, since a twin that is started by mistake has failed on its ports by this point. */
    config->shelf = folder_shelf_open(node->data);
    config->journal_disk = folder_disk_open(node->data, "journals");
    config->action_disk = folder_disk_open(node->data, "actions");
    config->trails = trails_open(node->data);
    int status = loop_run(node, config, net, &web, error);
    trails_close(config->trails);
    folder_disk_close(config->action_disk);
    folder_disk_close(config->journal_disk);
    folder_shelf_close(config->shelf);
    config->metrics_address = NULL;
    web_close(&web);
    net_close(net);
    return status;
}

/* All that can be checked without the EAL is, since that is quicker and quieter. */
static int prepare(const char *path, struct node_config *node, struct kinds *kinds,
                   struct error *error)
{
    if (node_config_load(path, node, error) < 0)
        return error->code;
    log_set_level(node->log_level);
    if (node->logs_json)
        log_as_json(node->credentials.certificate.name);
    warn_if_exposed(node->credentials.path);
    if (check_credentials(&node->credentials, error) < 0 || load_kinds(node, kinds, error) < 0 ||
        !policy_find(kinds, node->migration.policy, error))
        return error->code;
    return 0;
}

static int run(int argc, char **argv, struct node_config *node, struct kinds *kinds,
               struct error *error)
{
    struct control_config config = {
        .credentials = &node->credentials,
        .transport = &node->transport,
        .daemons = &node->daemons,
        .cluster = &node->cluster,
        .meshos = &node->meshos,
        .placement = &node->placement,
        .migration = &node->migration,
        .policy = policy_find(kinds, node->migration.policy, error),
        .kinds = kinds,
        .metadata = node->metadata,
        .tags = node->tags,
        .tag_count = node->tag_count,
        .seeds = node->seeds,
        .seed_count = node->seed_count,
        .ingests = node->net.ingests,
        .ingest_count = node->net.ingest_count,
        .declarations = &node->aggregators,
        .listed_daemons = node->web.max_daemons,
    };
    if (node->store_path[0] && database_open(node->store_path, &config.database, error) < 0)
        return error->code;
    telemetry_register();
    int status = eal_start(argc, argv, error);
    if (status >= 0) {
        status = run_on_ports(node, &config, error);
        eal_stop();
    }
    if (config.database)
        database_close(config.database);
    return status;
}

int main(int argc, char **argv)
{
    struct arguments arguments = read_arguments(argc, argv);
    struct node_config *node = NEW(struct node_config);
    struct kinds *kinds = NEW(struct kinds);
    struct error error;

    signal(SIGHUP, SIG_IGN); /* until the loop takes it, so that an early reload ends nothing */
    identity_setup();
    int status = prepare(arguments.config, node, kinds, &error);
    if (status == 0 && arguments.only_checks)
        printf("the config of node '%s' is valid\n", node->credentials.certificate.name);
    else if (status == 0)
        status = run(argc, argv, node, kinds, &error);
    if (status < 0 && log_is_json())
        log_error("%s", error.text);
    else if (status < 0)
        fprintf(stderr, "meshplane: %s\n", error.text);
    credentials_wipe(&node->credentials);
    json_decref(node->metadata);
    free(node);
    free(kinds);
    return status < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

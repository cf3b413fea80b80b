/* The commands that change what runs where: spawn, stop, connect and disconnect. */
#include "apps/meshctl/cluster.h"
#include "apps/meshctl/graph_upload.h"
#include "apps/meshctl/groups.h"
#include "apps/meshctl/print.h"
#include "apps/meshctl/spawn_arguments.h"
#include "common/options.h"
#include "dataplane/engine/kind/graph_kind.h"

static void print_spawned(const struct cli *cli, json_t *daemon)
{
    if (json_object_get(daemon, "members"))
        print_group("spawned", daemon);
    else
        print_line("spawned %s (%s) on %s, worker %s", print_field(daemon, "name").text,
                   print_field(daemon, "kind").text, print_field(daemon, "node").text,
                   print_field(daemon, "worker").text);
}

static int run_spawn(struct cli *cli)
{
    if (argument_given(cli, "--replicas") && argument_given(cli, "--standbys"))
        return MISUSE(cli, "a group has either --replicas or --standbys");
    json_t *arguments = json_object();
    int result = spawn_arguments_pass(cli, arguments) ?: pass_settings(arguments, cli) ?: pass_count(arguments, "replicas", cli, "--replicas") ?: pass_routing(arguments, cli);

    pass_number(arguments, "copies", cli, "--copies");
    pass_number(arguments, "standbys", cli, "--standbys");
    pass_number(arguments, "ring_bytes", cli, "--ring");
    pass_number(arguments, "memory_bytes", cli, "--memory");
    pass_number(arguments, "checkpoint_ms", cli, "--checkpoint-every");
    json_object_update_new(
        arguments, json_pack("{s:b,s:[]}", "pinned", argument_given(cli, "--pin"), "blobs"));
    for (size_t i = 0; argument_at(cli, "--blob", i); i++)
        json_array_append_new(json_object_get(arguments, "blobs"),
                              json_string(argument_at(cli, "--blob", i)) ?: json_null());
    pass_text(arguments, "ack", cli, "--ack");
    if (result == 0 && strcmp(argument_text(cli, "--kind"), GRAPH_KIND) == 0)
        result = graph_upload(cli, json_object_get(arguments, "settings"),
                              json_object_get(arguments, "blobs"));
    if (result == 0)
        result = cluster_show(cli, "spawn", json_incref(arguments), print_spawned);
    json_decref(arguments);
    return result;
}

const struct command spawn_command = {
    "spawn",
    "Start a daemon, or a group",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The new daemon's name", .required = true},
        {"--kind", PARAMETER_NAME, "Its kind, as `meshctl nodes --verbose` lists them", "KIND",
         .required = true},
        PLACEMENT_PARAMETERS,
        {"--set", PARAMETER_TEXT, "A setting for the kind", "KEY=VALUE", .repeats = true},
        {"--ring", PARAMETER_NUMBER, "The size of its ring of recent outputs", "BYTES",
         .min = OUTPUT_RING_MIN, .max = OUTPUT_RING_MAX},
        {"--memory", PARAMETER_NUMBER, "The limit of its managed state", "BYTES", .min = MEMORY_MIN,
         .max = MEMORY_MAX},
        {"--checkpoint-every", PARAMETER_NUMBER, "The time between its checkpoints", "MS",
         .min = CHECKPOINT_MS_MIN, .max = CHECKPOINT_MS_MAX},
        {"--blob", PARAMETER_TEXT, "A blob that it should be near", "DIGEST", .repeats = true},
        {"--copies", PARAMETER_NUMBER, "How many nodes keep its checkpoint and its blobs", "N",
         .min = 1, .max = COPIES_MAX},
        {"--pin", PARAMETER_SWITCH, .help = "Let no policy move it"},
        {"--ack", PARAMETER_CHOICE, "When an event is acknowledged",
         .value = "processed|replicated|durable"},
        {"--standbys", PARAMETER_NUMBER, "Keep this many copies ready to take over", "N",
         .max = STANDBYS_MAX},
        {"--replicas", PARAMETER_TEXT,
         "Run this many, or one on each worker, and spread the events", .value = "N|workers"},
        ROUTING_PARAMETERS,
        {0},
    },
    run_spawn,
};

static void print_stopped(const struct cli *cli, json_t *result)
{
    print_line("stopped %s", print_field(result, "name").text);
}

static int run_stop(struct cli *cli)
{
    json_t *arguments = json_pack("{s:s}", "name", argument_text(cli, "NAME"));

    pass_number(arguments, "grace_ms", cli, "--grace");
    return cluster_show(cli, "stop", arguments, print_stopped);
}

const struct command stop_command = {
    "stop",
    "Stop a daemon or a group, and discard its state",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The daemon or group", .required = true},
        {"--grace", PARAMETER_NUMBER,
         "How long a daemon may take to finish, and to have its outputs read", "MS",
         .max = GRACE_MS_MAX},
        {0},
    },
    run_stop,
};

static void print_edge(const struct cli *cli, json_t *edge)
{
    print_line("%sed %s -> %s", cli->command->name, print_field(edge, "from").text,
               print_field(edge, "to").text);
}

static int run_edge(struct cli *cli)
{
    json_t *arguments = json_object();

    pass_text(arguments, "from", cli, "FROM");
    pass_text(arguments, "to", cli, "TO");
    if (cli->command == &connect_command && argument_given(cli, "--feedback"))
        json_object_set_new(arguments, "feedback", json_true());
    return cluster_show(cli, cli->command->name, arguments, print_edge);
}

/* clang-format off */
#define EDGE_PARAMETERS                                                                      \
    {"FROM", PARAMETER_NAME, "The daemon whose outputs the edge carries", .required = true}, \
    {"TO", PARAMETER_NAME, "The daemon that takes them as events", .required = true}
/* clang-format on */

const struct command connect_command = {
    "connect",
    "Add an edge, which feeds one daemon's outputs to another",
    (const struct parameter[]){
        EDGE_PARAMETERS,
        {"--feedback", PARAMETER_SWITCH,
         .help = "TO takes them even while it is held back, so it may close a cycle"},
        {0},
    },
    run_edge,
};

const struct command disconnect_command = {
    "disconnect",
    "Remove an edge",
    (const struct parameter[]){EDGE_PARAMETERS, {0}},
    run_edge,
};

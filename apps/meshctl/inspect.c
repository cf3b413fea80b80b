/* The commands that only look: ls, show and stats. */
#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"

static int run_ls(struct cli *cli)
{
    static const char *const keys[] = {"name",  "kind", "node",  "worker", "origin",
                                       "epoch", "seq",  "state", "edges",  NULL};

    return cluster_show_list(cli, "ls", "daemons", "name", keys);
}

const struct command ls_command = {"ls", "List the daemons", NULL, run_ls};

static void print_daemon(const struct cli *cli, json_t *daemon)
{
    print_fields(daemon);
}

static int run_show(struct cli *cli)
{
    return cluster_show(cli, "show", json_pack("{s:s}", "name", argument_text(cli, "NAME")),
                        print_daemon);
}

const struct command show_command = {
    "show",
    "Show one daemon, with its statistics",
    (const struct parameter[]){{"NAME", PARAMETER_NAME, "The daemon", .required = true}, {0}},
    run_show,
};

static void print_stats(const struct cli *cli, json_t *stats)
{
    static const char *const keys[] = {"peer", "role", "address", "cipher", "packet_size", NULL};
    json_t *shown = json_object();
    const char *name;
    json_t *count;

    json_object_set(shown, "node", json_object_get(stats, "node"));
    json_object_set(shown, "metrics_addr", json_object_get(stats, "metrics_addr"));
    json_object_foreach(json_object_get(stats, "counters"), name, count)
        if (json_number_value(count) != 0 || argument_given(cli, "--all"))
            json_object_set(shown, name, count);
    print_fields(shown);
    print_line("%s", "");
    print_table(json_object_get(stats, "sessions"), keys);
    json_decref(shown);
}

static int run_stats(struct cli *cli)
{
    return cluster_show(cli, "stats", json_pack("{s:s*}", "node", argument_text(cli, "NODE")),
                        print_stats);
}

const struct command stats_command = {
    "stats",
    "Show a node's counters and sessions",
    (const struct parameter[]){
        {"NODE", PARAMETER_NAME, .help = "The node, or else the one that answers"},
        {"--all", PARAMETER_SWITCH, .help = "Show the counters that are zero too"},
        {0},
    },
    run_stats,
};

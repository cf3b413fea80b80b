/* The commands that only look: ls, show, nodes and stats. */
#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"

static void print_listing(const struct cli *cli, json_t *rows, bool stale, const char *const *keys)
{
    if (stale)
        print_warning("the store is unreachable, so this is one node's last view of the cluster");
    if (cli->json)
        print_json(rows ? json_incref(rows) : json_array());
    else
        print_table(rows, keys);
}

/* Appends the next page to `daemons`. Gives 1 if more follow. */
static int fetch_page(struct cli *cli, json_t *daemons, bool *stale)
{
    size_t before = json_array_size(daemons);
    json_t *after = before ? json_object_get(json_array_get(daemons, before - 1), "name") : NULL;
    json_t *page;
    int result = cluster_call(cli, "ls", json_pack("{s:O*}", "after", after), &page);

    if (result < 0)
        return result;
    json_array_extend(daemons, json_object_get(page, "daemons"));
    *stale |= json_is_true(json_object_get(page, "stale"));
    result = json_is_true(json_object_get(page, "more")) && json_array_size(daemons) > before;
    json_decref(page);
    return result;
}

static int run_ls(struct cli *cli)
{
    static const char *const keys[] = {"name",  "kind", "node",  "worker", "origin",
                                       "epoch", "seq",  "state", "edges",  NULL};
    json_t *daemons = json_array();
    bool stale = false;
    int result = 1;

    while (result > 0)
        result = fetch_page(cli, daemons, &stale);
    if (result == 0)
        print_listing(cli, daemons, stale, keys);
    json_decref(daemons);
    return result;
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

static int run_nodes(struct cli *cli)
{
    static const char *const keys[] = {"name",      "node_id", "state", "workers", "daemons",
                                       "addresses", "kinds",   "tags",  NULL};
    json_t *answer;
    int result = cluster_call(cli, "nodes", json_object(), &answer);

    if (result < 0)
        return result;
    print_listing(cli, json_object_get(answer, "nodes"),
                  json_is_true(json_object_get(answer, "stale")), keys);
    json_decref(answer);
    return 0;
}

const struct command nodes_command = {"nodes", "List the nodes", NULL, run_nodes};

static void print_stats(const struct cli *cli, json_t *stats)
{
    static const char *const keys[] = {"peer", "role", "address", "cipher", "packet_size", NULL};
    json_t *shown = json_object();
    const char *name;
    json_t *count;

    json_object_set(shown, "node", json_object_get(stats, "node"));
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

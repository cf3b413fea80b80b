/* meshctl log. */
#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"

static int ask_node(struct cli *cli, const char *node, json_t *rows)
{
    json_t *row;

    if (cluster_call(cli, "log",
                     json_pack("{ss ss*}", "node", node, "level", argument_text(cli, "LEVEL")),
                     &row) < 0)
        return argument_given(cli, "--node")
                   ? cli->error.code
                   : FAIL(&cli->error, cli->error.code, "node '%s': %s", node, cli->error.text);
    json_array_append_new(rows, row);
    return 0;
}

/* One node that fails does not keep the rest from being asked. */
static int ask_all(struct cli *cli, json_t *rows)
{
    json_t *listing;
    const json_t *node;
    int status = 0;
    size_t i;

    if (cluster_call(cli, "nodes", json_object(), &listing) < 0)
        return cli->error.code;
    json_array_foreach(json_object_get(listing, "nodes"), i, node)
        if (strcmp(print_field(node, "state").text, "up") == 0)
            status = ask_node(cli, print_field(node, "name").text, rows) ?: status;
    json_decref(listing);
    return status;
}

static int run_log(struct cli *cli)
{
    const char *node = argument_text(cli, "--node");
    json_t *rows = json_array();
    int status = cluster_connect(cli) ?: node ? ask_node(cli, node, rows) : ask_all(cli, rows);

    if (status == 0 || (json_array_size(rows) && !cli->json))
        print_rows(rows, (const char *[]){"node", "level", NULL}, cli->json);
    json_decref(rows);
    return status;
}

const struct command log_command = {
    "log",
    "Show or change the least that nodes log, until they restart",
    (const struct parameter[]){
        {"LEVEL", PARAMETER_CHOICE, "The new level", .value = "debug|info|warning|error"},
        {"--node", PARAMETER_NAME, "One node, or else all that are up", .value = "NODE"},
        {0},
    },
    run_log,
};

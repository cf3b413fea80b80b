/* meshctl explain: why a daemon is where it is, and how each node scores for it now. */
#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "apps/meshctl/spawn_arguments.h"

static const char *text_at(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

static void print_verdict(const struct cli *cli, const json_t *answer)
{
    const json_t *placement = json_object_get(answer, "placement");

    if (text_at(answer, "problem")) {
        print_line("%s cannot be placed: %s", print_field(answer, "name").text,
                   text_at(answer, "problem"));
        return;
    }
    print_line("%s %s %s, worker %s", print_field(answer, "name").text,
               argument_given(cli, "--kind") ? "would go to" : "is placed on",
               print_field(answer, "node").text, print_field(answer, "worker").text);
    if (text_at(placement, "reason"))
        print_line("%s: %s", text_at(placement, "reason"), text_at(placement, "detail") ?: "");
}

/* Short headings, to fit a terminal. */
static json_t *row_of(const json_t *node)
{
    static const char *const columns[][2] = {
        {"node", "node"},
        {"score", "score"},
        {"worker", "worker"},
        {"daemons", "daemons"},
        {"prefer", "capability"},
        {"load", "load"},
        {"spread", "anti_affinity"},
        {"fit", "resource_fit"},
        {"near", "proximity"},
        {"filter", "filter"},
    };
    json_t *row = json_object();

    for (size_t i = 0; i < ARRAY_LENGTH(columns); i++)
        json_object_set(row, columns[i][0], json_object_get(node, columns[i][1]));
    if (json_is_true(json_object_get(node, "degraded")))
        json_object_set_new(row, "node",
                            json_sprintf("%s (degraded)", text_at(node, "node") ?: "-"));
    return row;
}

static void print_explanation(const struct cli *cli, json_t *answer)
{
    static const char *const keys[] = {"node",   "score", "worker", "daemons", "prefer", "load",
                                       "spread", "fit",   "near",   "filter",  NULL};
    json_t *nodes = json_object_get(answer, "nodes");
    json_t *scored = json_array();
    json_t *ruled_out = json_array();
    json_t *node;
    size_t i;

    json_array_foreach(nodes, i, node) {
        if (text_at(node, "ruled_out"))
            json_array_append(ruled_out, node);
        else
            json_array_append_new(scored, row_of(node));
    }
    print_verdict(cli, answer);
    if (json_array_size(scored) > 0) {
        print_line("%s", "");
        print_table(scored, keys);
    }
    if (json_array_size(ruled_out) > 0) {
        print_line("%s", "");
        print_table(ruled_out, (const char *const[]){"node", "ruled_out", NULL});
    }
    json_decref(scored);
    json_decref(ruled_out);
}

static int run_explain(struct cli *cli)
{
    json_t *arguments = json_object();
    int result = spawn_arguments_pass(cli, arguments);

    if (result == 0 && json_object_size(arguments) > 1 && !argument_given(cli, "--kind"))
        result = MISUSE(cli, "these flags describe a new daemon, so they need --kind");
    if (result == 0)
        result = cluster_show(cli, "explain", json_incref(arguments), print_explanation);
    json_decref(arguments);
    return result;
}

const struct command explain_command = {
    "explain",
    "Show each node's score for a daemon, or why it is ruled out",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The daemon", .required = true},
        {"--kind", PARAMETER_NAME, "Explain a new daemon of this kind, without spawning it",
         .value = "KIND"},
        PLACEMENT_PARAMETERS,
        {0},
    },
    run_explain,
};

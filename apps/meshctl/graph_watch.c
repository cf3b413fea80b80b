/* graph stats and graph trace: questions for a graph daemon that is running. */
#include "apps/meshctl/graph_watch.h"

#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "common/text.h"
#include "dataplane/engine/kind/graph_kind.h"
#include "dataplane/transport/calls.h"

/* By its origin, since the name that was typed may be a group's. */
bool graph_has_origin(struct cli *cli, uint64_t origin)
{
    json_t *daemons = json_array();
    bool is_graph = true;
    bool stale = false;
    const json_t *daemon;
    size_t i;

    cluster_list(cli, "ls", "daemons", "name", daemons, &stale);
    json_array_foreach(daemons, i, daemon)
        if (strcmp(print_field(daemon, "origin").text, text_from_id(origin).text) == 0)
            is_graph = strcmp(print_field(daemon, "kind").text, GRAPH_KIND) == 0;
    json_decref(daemons);
    return is_graph;
}

static int ask(struct cli *cli, const char *question, void (*print)(json_t *answer))
{
    json_t *result;

    if (cluster_call(cli, "ask",
                     json_pack("{ss ss}", "name", argument_text(cli, "NAME"), "question", question),
                     &result) < 0)
        return cli->error.code;
    const json_t *payload = json_object_get(result, CALL_PAYLOAD);
    json_t *answer =
        json_loadb(json_string_value(payload) ?: "", json_string_length(payload), 0, NULL);
    json_decref(result);
    if (!json_is_object(answer)) {
        json_decref(answer);
        return FAIL(&cli->error, -EINVAL, "'%s' is not a graph", argument_text(cli, "NAME"));
    }
    if (cli->json)
        print_json(json_incref(answer));
    else
        print(answer);
    json_decref(answer);
    return 0;
}

static int run_stats(struct cli *cli)
{
    return ask(cli, "counters", print_fields);
}

const struct command graph_stats_command = {
    "graph stats",
    "Show a graph daemon's counters",
    (const struct parameter[]){{"NAME", PARAMETER_NAME, "The daemon", .required = true}, {0}},
    run_stats,
};

static void print_spans(json_t *answer)
{
    const json_t *spans = json_object_get(answer, "spans");

    if (json_array_size(spans))
        print_table(spans,
                    (const char *[]){"execution", "module", "name", "op", "duration_ns", NULL});
    if (json_integer_value(json_object_get(answer, "dropped")))
        print_warning("%s later spans were not kept", print_field(answer, "dropped").text);
    print_warning("tracing is %s", json_is_true(json_object_get(answer, "tracing")) ? "on" : "off");
}

static int run_trace(struct cli *cli)
{
    const char *change = argument_text(cli, "--switch");

    return ask(cli,
               !change                     ? "trace"
               : strcmp(change, "on") == 0 ? "trace on"
                                           : "trace off",
               print_spans);
}

const struct command graph_trace_command = {
    "graph trace",
    "Print and remove the spans that a graph daemon has kept",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The daemon", .required = true},
        {"--switch", PARAMETER_CHOICE, "Start or stop keeping them", .value = "on|off"},
        {0},
    },
    run_trace,
};

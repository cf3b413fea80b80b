/* aggregator query: a group's latest summary, and with --watch each that is later still. */
#include <stdio.h>
#include <unistd.h>

#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "apps/meshctl/remote.h"
#include "apps/meshctl/signals.h"

static json_int_t generation_of(const json_t *summary)
{
    return json_integer_value(json_object_get(summary, "generation"));
}

static int print_summary(struct cli *cli, json_t *summary)
{
    if (cli->json) {
        print_json(json_incref(summary));
    } else {
        print_line("subnet %s, generation %s, from %s on %s%s", print_field(summary, "subnet").text,
                   print_field(summary, "generation").text, print_field(summary, "replica").text,
                   print_field(summary, "node").text,
                   json_is_true(json_object_get(summary, "stale")) ? ", without the store" : "");
        print_fields(json_object_get(summary, "folds"));
    }
    return fflush(stdout) == 0
               ? 0
               : FAIL(&cli->error, -EIO, "cannot write the result: %s", strerror(errno));
}

/* A replica that starts again loses nothing that counts, so a discontinuity is no news. */
static int follow(struct cli *cli, struct mesh_subscriber *subscriber, json_int_t latest)
{
    uint64_t left = argument_given(cli, "--count") ? argument_number(cli, "--count") - 1 : NEVER;
    struct pollfd signals = {.fd = signals_catch(&cli->error), .events = POLLIN};
    struct mesh_output output = {.size = sizeof(output)};
    int status = MIN(signals.fd, 0);

    while (status == 0 && left && !signals.revents) {
        int received = mesh_receive(subscriber, &output, 0);
        json_t *summary = received == 0 ? json_loadb(output.data, output.length, 0, NULL) : NULL;
        if (received == -EAGAIN) {
            cluster_wait(cli, &signals, 1, NEVER);
        } else if (received < 0 && received != MESH_DISCONTINUITY) {
            status = cluster_check(cli, received);
        } else if (generation_of(summary) > latest) {
            latest = generation_of(summary);
            left--;
            status = print_summary(cli, summary);
        }
        json_decref(summary);
    }
    if (signals.fd >= 0)
        close(signals.fd);
    if (status == 0 && left && argument_given(cli, "--count"))
        return FAIL(&cli->error, -EINTR, "interrupted with %" PRIu64 " summaries to go", left);
    return status;
}

static int run_query(struct cli *cli)
{
    const char *name = argument_text(cli, "NAME");
    bool watches = argument_given(cli, "--watch");
    struct mesh_subscriber *subscriber;
    json_t *summary;

    if (!watches && argument_given(cli, "--count"))
        return MISUSE(cli, "--count needs --watch");
    if (remote_connect(cli) < 0 ||
        cluster_call(cli, "aggregator.query", json_pack("{ss}", "name", name), &summary) < 0)
        return cli->error.code;
    json_int_t latest = generation_of(summary);
    int status = print_summary(cli, summary);
    json_decref(summary);
    if (status < 0 || !watches)
        return status;
    /* From the oldest, so that none is missed which came since the query. */
    if (cluster_check(
            cli, mesh_subscriber_open(cli->client, name, MESH_FROM_OLDEST, 0, &subscriber)) < 0)
        return cli->error.code;
    status = follow(cli, subscriber, latest);
    mesh_subscriber_close(subscriber);
    return status;
}

const struct command aggregator_query_command = {
    "aggregator query",
    "Show the latest summary of a group of aggregators",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The group", .required = true},
        {"--watch", PARAMETER_SWITCH, .help = "Subscribe, and show each later generation too"},
        {"--count", PARAMETER_NUMBER, "End the watch after this many summaries", "N", .min = 1,
         .max = INT64_MAX},
        REMOTE_PARAMETERS,
        {0},
    },
    run_query,
};

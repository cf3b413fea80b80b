/* migrate and migrations. */
#include <stdio.h>
#include <unistd.h>

#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "client/call.h"
#include "common/options.h"

struct progress {
    bool redraws; /* one line of a terminal */
    bool drawn;
};

static void show_progress(void *argument, const char *notice, json_t *news)
{
    struct progress *progress = argument;
    double sent = json_number_value(json_object_get(news, "sent_bytes"));
    double total = json_number_value(json_object_get(news, "state_bytes"));

    fprintf(stderr, "%s%s: %.1f of %.1f MiB, %.0f%%%s", progress->redraws ? "\r\033[K" : "",
            print_field(news, "phase").text, sent / MIB, total / MIB,
            total > 0 ? 100 * sent / total : 0, progress->redraws ? "" : "\n");
    progress->drawn = true;
}

static void print_moved(const struct cli *cli, json_t *move)
{
    print_line("moved %s from %s to %s, worker %s: %s bytes of state, paused %s us, took %s ms",
               print_field(move, "name").text, print_field(move, "from").text,
               print_field(move, "to").text, print_field(move, "worker").text,
               print_field(move, "state_bytes").text, print_field(move, "pause_us").text,
               print_field(move, "duration_ms").text);
}

static void print_cancelled(const struct cli *cli, json_t *result)
{
    print_line("cancelled the move of %s", print_field(result, "name").text);
}

static int move(struct cli *cli, json_t *arguments)
{
    struct progress progress = {.redraws = isatty(STDERR_FILENO) && !cli->json};
    json_t *result;

    json_object_set_new(arguments, "progress",
                        json_boolean(progress.redraws || argument_given(cli, "--progress")));
    client_listen(cli->client, show_progress, &progress);
    int status = cluster_call(cli, "migrate", arguments, &result);
    client_listen(cli->client, NULL, NULL);
    if (progress.redraws && progress.drawn)
        fputs("\r\033[K", stderr);
    if (status < 0 && !client_was_answered(cli->client))
        return FAIL(&cli->error, status,
                    "%s. The move may go on: `meshctl migrations` shows how it ends",
                    cli->error.text);
    if (status < 0)
        return status;
    if (cli->json)
        print_json(json_incref(result));
    else
        print_moved(cli, result);
    json_decref(result);
    return 0;
}

static int run_migrate(struct cli *cli)
{
    static const char *const manners[] = {"--to",     "--worker",        "--rate",
                                          "--reason", "--stop-and-copy", "--progress"};

    for (size_t i = 0; argument_given(cli, "--cancel") && i < ARRAY_LENGTH(manners); i++)
        if (argument_given(cli, manners[i]))
            return MISUSE(cli, "--cancel does not go with %s", manners[i]);
    if (cluster_connect(cli) < 0)
        return cli->error.code;
    json_t *arguments = json_pack("{s:b}", "stop_and_copy", argument_given(cli, "--stop-and-copy"));
    pass_text(arguments, "name", cli, "NAME");
    pass_text(arguments, "to", cli, "--to");
    pass_text(arguments, "reason", cli, "--reason");
    pass_number(arguments, "worker", cli, "--worker");
    pass_number(arguments, "bytes_per_s", cli, "--rate");
    if (argument_given(cli, "--cancel"))
        return cluster_show(cli, "cancel", arguments, print_cancelled);
    return move(cli, arguments);
}

const struct command migrate_command = {
    "migrate",
    "Move a running daemon, and wait until the move has ended",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The daemon", .required = true},
        {"--to", PARAMETER_NAME, "Its new node, or else the cluster chooses", .value = "NODE"},
        {"--worker", PARAMETER_NUMBER, "Its worker there, from 0", "N", .max = WORKERS_MAX - 1},
        {"--rate", PARAMETER_NUMBER, "The most that its snapshot may take of the link",
         "BYTES_PER_SECOND", .min = MOVE_RATE_MIN, .max = MOVE_RATE_MAX},
        {"--reason", PARAMETER_CHOICE, "What `migrations` is to say",
         .value = "operator|maintenance"},
        {"--stop-and-copy", PARAMETER_SWITCH, .help = "Pause it for the whole move"},
        {"--progress", PARAMETER_SWITCH,
         .help = "Print progress on standard error, terminal or not"},
        {"--cancel", PARAMETER_SWITCH, .help = "End its move, and leave it where it is"},
        {0},
    },
    run_migrate,
};

static int run_migrations(struct cli *cli)
{
    static const char *const keys[] = {"name",        "from",       "to",          "reason",
                                       "phase",       "sent_bytes", "state_bytes", "pause_us",
                                       "duration_ms", "error",      NULL};

    return cluster_show_list(cli, "migrations", "migrations", NULL, keys);
}

const struct command migrations_command = {"migrations", "List the running and the recent moves",
                                           NULL, run_migrations};

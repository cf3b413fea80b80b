/* reserve, release and reservations. */
#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "apps/meshctl/remote.h"
#include "common/bounds.h"
#include "common/duration.h"
#include "common/subnet.h"

/* clang-format off */
#define HOLDER_PARAMETER \
    {"--holder", PARAMETER_NAME, "Who holds it, or else your credentials' name", .value = "NAME"}
/* clang-format on */

static void print_reserved(const struct cli *cli, json_t *resource)
{
    print_line("%s is %s for %s, held by %s, in subnet %s", print_field(resource, "name").text,
               print_field(resource, "state").text, argument_text(cli, "--for"),
               print_field(resource, "holder").text, print_field(resource, "subnet").text);
}

static int run_reserve(struct cli *cli)
{
    const char *subnet_text = argument_text(cli, "--subnet");
    struct subnet subnet;
    uint64_t ms;

    if (!duration_parse(argument_text(cli, "--for"), 1, RESERVATION_MS_MAX, &ms))
        return MISUSE(cli, "--for is from 1ms to 365d, in " DURATION_FORM);
    if (subnet_text && argument_given(cli, "--node"))
        return MISUSE(cli,
                      "give --node or --subnet: a resource on a node is in that node's subnet");
    if (subnet_text && !subnet_parse(subnet_text, &subnet))
        return MISUSE(cli, "--subnet takes " SUBNET_FORM ", not '%.60s'", subnet_text);
    if (remote_connect(cli) < 0)
        return cli->error.code;
    json_t *arguments =
        json_pack("{ss sI sb ss*}", "name", argument_text(cli, "NAME"), "for_ms", (json_int_t)ms,
                  "active", argument_given(cli, "--active"), "subnet", subnet_text);
    pass_text(arguments, "node", cli, "--node");
    pass_text(arguments, "holder", cli, "--holder");
    return cluster_show(cli, "reserve", arguments, print_reserved);
}

const struct command reserve_command = {
    "reserve",
    "Claim a named resource for a time, or renew the claim",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The resource, which may be a node", .required = true},
        {"--for", PARAMETER_TEXT, "How long the claim lasts", "TIME", .fallback = "5m"},
        {"--node", PARAMETER_NAME, "The node that the resource is on", .value = "NODE"},
        {"--subnet", PARAMETER_TEXT, "Its subnet, if it is on no node", .value = "SUBNET"},
        {"--active", PARAMETER_SWITCH, .help = "It is in use, and not only held"},
        HOLDER_PARAMETER,
        REMOTE_PARAMETERS,
        {0},
    },
    run_reserve,
};

static void print_released(const struct cli *cli, json_t *resource)
{
    print_line("%s %s", argument_given(cli, "--forget") ? "forgot" : "released",
               print_field(resource, "name").text);
}

static int run_release(struct cli *cli)
{
    if (remote_connect(cli) < 0)
        return cli->error.code;
    json_t *arguments = json_pack("{ss sb}", "name", argument_text(cli, "NAME"), "forget",
                                  argument_given(cli, "--forget"));
    pass_text(arguments, "holder", cli, "--holder");
    return cluster_show(cli, "release", arguments, print_released);
}

const struct command release_command = {
    "release",
    "End a claim, which leaves its resource free",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The resource", .required = true},
        {"--forget", PARAMETER_SWITCH, .help = "Remove the resource too"},
        HOLDER_PARAMETER,
        REMOTE_PARAMETERS,
        {0},
    },
    run_release,
};

static int run_reservations(struct cli *cli)
{
    static const char *const keys[] = {"name", "state",   "holder", "subnet",
                                       "node", "left_ms", NULL};

    return remote_connect(cli)
               ?: cluster_show_list(cli, "reservations", "reservations", "name", keys);
}

const struct command reservations_command = {
    "reservations",
    "List the resources, and who holds them",
    (const struct parameter[]){REMOTE_PARAMETERS, {0}},
    run_reservations,
};

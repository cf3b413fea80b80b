/* groups, promote, scale and fork. */
#include "apps/meshctl/groups.h"

#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "apps/meshctl/spawn_arguments.h"

void print_group(const char *verb, json_t *group)
{
    static const char *const keys[] = {"name",   "role",     "node", "worker",
                                       "health", "position", "lag",  NULL};
    bool is_routed = json_object_get(group, "routing");

    print_line("%s%s%s: %s group of %s, %s (%s of %s), ack %s%s%s", verb, verb[0] ? " " : "",
               print_field(group, "name").text, print_field(group, "type").text,
               print_field(group, "kind").text, print_field(group, "health").text,
               print_field(group, "healthy").text, print_field(group, "total").text,
               print_field(group, "ack").text, is_routed ? ", routing " : "",
               is_routed ? print_field(group, "routing").text : "");
    if (json_is_string(json_object_get(group, "problem")))
        print_line("%s", json_string_value(json_object_get(group, "problem")));
    print_table(json_object_get(group, "members"), keys);
}

static int fetch_groups(struct cli *cli, json_t *groups, bool *stale)
{
    json_t *result;

    if (!argument_given(cli, "NAME"))
        return cluster_list(cli, "groups", "groups", "name", groups, stale);
    if (cluster_call(cli, "groups", json_pack("{s:s}", "name", argument_text(cli, "NAME")),
                     &result) < 0)
        return cli->error.code;
    json_array_extend(groups, json_object_get(result, "groups"));
    *stale = json_is_true(json_object_get(result, "stale"));
    json_decref(result);
    return 0;
}

static int run_groups(struct cli *cli)
{
    json_t *groups = json_array();
    bool stale = false;
    int result = fetch_groups(cli, groups, &stale);

    if (result == 0 && stale)
        cluster_warn_stale();
    if (result == 0 && cli->json)
        print_json(json_incref(groups));
    else if (result == 0 && json_array_size(groups) == 0)
        print_line("there are no groups");
    for (size_t i = 0; result == 0 && !cli->json && i < json_array_size(groups); i++) {
        if (i > 0)
            print_line("%s", "");
        print_group("", json_array_get(groups, i));
    }
    json_decref(groups);
    return result;
}

const struct command groups_command = {
    "groups",
    "List the groups, with their members' roles, health and lag",
    (const struct parameter[]){{"NAME", PARAMETER_NAME, .help = "Only this group"}, {0}},
    run_groups,
};

static void print_promoted(const struct cli *cli, json_t *result)
{
    if (json_is_string(json_object_get(result, "to")))
        print_line("promoted the standby of %s on %s, under epoch %s%s",
                   print_field(result, "name").text, print_field(result, "to").text,
                   print_field(result, "epoch").text,
                   json_is_true(json_object_get(result, "discontinuity"))
                       ? ". Acknowledged events may be lost, and its clients are told"
                       : "");
    else
        print_line("no copy of %s is in reach, so it starts again from its checkpoint, or empty",
                   print_field(result, "name").text);
}

static int run_promote(struct cli *cli)
{
    json_t *arguments = json_pack("{s:b}", "accept_loss", argument_given(cli, "--accept-loss"));

    pass_text(arguments, "name", cli, "NAME");
    pass_text(arguments, "to", cli, "--to");
    return cluster_show(cli, "promote", arguments, print_promoted);
}

const struct command promote_command = {
    "promote",
    "Make a standby the active",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The standby group", .required = true},
        {"--to", PARAMETER_NAME, "The standby's node, or else any in sync", .value = "NODE"},
        {"--accept-loss", PARAMETER_SWITCH,
         .help = "If the active is lost and no copy is whole, go on with what there is"},
        {0},
    },
    run_promote,
};

static void print_changed(const struct cli *cli, json_t *group)
{
    print_group(cli->command == &scale_command ? "scaled" : "forked", group);
}

/* Takes over the arguments, which `status` says are complete. */
static int change_group(struct cli *cli, json_t *arguments, int status)
{
    if (status == 0 && (status = pass_routing(arguments, cli)) == 0) {
        pass_text(arguments, "name", cli, "NAME");
        status = cluster_show(cli, cli->command->name, json_incref(arguments), print_changed);
    }
    json_decref(arguments);
    return status;
}

static int run_scale(struct cli *cli)
{
    if (!argument_given(cli, "COUNT") && !argument_given(cli, "--routing") &&
        !argument_given(cli, "--weights"))
        return MISUSE(cli, "scale needs a COUNT, --routing or --weights");
    json_t *arguments = json_object();
    return change_group(cli, arguments, pass_count(arguments, "count", cli, "COUNT"));
}

const struct command scale_command = {
    "scale",
    "Add or remove a group's highest members, or change its routing",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The group", .required = true},
        {"COUNT", PARAMETER_TEXT, .help = "Its replicas, forks or standbys, or 'workers'"},
        ROUTING_PARAMETERS,
        {0},
    },
    run_scale,
};

static int run_fork(struct cli *cli)
{
    json_t *arguments = json_pack("{s:I,s:b}", "count", (json_int_t)argument_number(cli, "--count"),
                                  "fresh", argument_given(cli, "--fresh"));

    pass_text(arguments, "as", cli, "--as");
    return change_group(cli, arguments, pass_settings(arguments, cli));
}

const struct command fork_command = {
    "fork",
    "Start a group of daemons that branch from this one's chain and state",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The parent", .required = true},
        {"--count", PARAMETER_NUMBER, "The number of forks", "N", .fallback = "1", .min = 1,
         .max = GROUP_MEMBERS_MAX},
        {"--as", PARAMETER_NAME, "The group's name, or else NAME-fork", .value = "GROUP"},
        {"--fresh", PARAMETER_SWITCH, .help = "Start them empty, not from the parent's state"},
        {"--set", PARAMETER_TEXT, "A setting in place of the parent's", "KEY=VALUE",
         .repeats = true},
        ROUTING_PARAMETERS,
        {0},
    },
    run_fork,
};

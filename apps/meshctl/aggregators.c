/* aggregator spawn, scale, ls and rm. */
#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "apps/meshctl/remote.h"
#include "common/buffer.h"
#include "common/duration.h"
#include "control/aggregators/spec.h"

static void print_changed(const struct cli *cli, json_t *group)
{
    static const char *const keys[] = {"name", "node", "health", NULL};

    print_line("%s %s: subnet %s, %s, %s (%s of %s)",
               cli->command == &aggregator_scale_command ? "scaled" : "spawned",
               print_field(group, "name").text, print_field(group, "subnet").text,
               print_field(group, "visibility").text, print_field(group, "health").text,
               print_field(group, "healthy").text, print_field(group, "replicas").text);
    if (json_is_string(json_object_get(group, "problem")))
        print_line("%s", json_string_value(json_object_get(group, "problem")));
    print_table(json_object_get(group, "members"), keys);
}

/* The values of a flag that repeats, with commas between. */
static int pass_list(json_t *settings, const char *key, struct cli *cli, const char *name)
{
    struct buffer list = {0};
    const char *value;

    for (size_t i = 0; (value = argument_at(cli, name, i)); i++) {
        buffer_append(&list, ",", i > 0);
        buffer_append(&list, value, strlen(value));
    }
    bool is_text =
        !list.length ||
        json_object_set_new(settings, key, json_stringn((const char *)list.data, list.length)) == 0;
    buffer_free(&list);
    return is_text ? 0 : MISUSE(cli, "%s is not UTF-8", name);
}

/* What a template would fill in is not known here, so a stand-in lets the rest be checked. */
static int check_settings(struct cli *cli, json_t *settings)
{
    json_t *whole = json_copy(settings);
    struct aggregator_spec spec;

    if (argument_given(cli, "--template"))
        json_object_update_missing_new(
            whole, json_pack("{ss ss}", "source_subnet", "root", "summary_visibility",
                             argument_given(cli, "--target") ? "exported" : "global"));
    int status = aggregator_spec_read(whole, &spec, &cli->error);
    json_decref(whole);
    cli->misused = status < 0;
    return status;
}

static int pass_spec(struct cli *cli, json_t *settings)
{
    const char *interval = argument_text(cli, "--interval");
    uint64_t ms;

    if (!argument_given(cli, "--template") && !argument_given(cli, "--subnet"))
        return MISUSE(cli, "an aggregator needs --template NAME or --subnet SUBNET");
    if (interval && !duration_parse(interval, SUMMARY_MS_MIN, LIFECYCLE_MS_MAX, &ms))
        return MISUSE(cli, "--interval is from " SUMMARY_INTERVALS ", in " DURATION_FORM);
    if (interval)
        json_object_set_new(settings, "interval_ms", json_sprintf("%" PRIu64, ms));
    if (pass_text(settings, "source_subnet", cli, "--subnet") < 0 ||
        pass_text(settings, "summary_visibility", cli, "--visibility") < 0 ||
        pass_list(settings, "summary_targets", cli, "--target") < 0 ||
        pass_list(settings, "fold_kinds", cli, "--fold") < 0)
        return cli->error.code;
    return check_settings(cli, settings);
}

/* Takes over the arguments, which `status` says are complete. */
static int call(struct cli *cli, const char *method, json_t *arguments, int status,
                void (*print)(const struct cli *, json_t *))
{
    if (status == 0 && (status = remote_connect(cli)) == 0)
        status = cluster_show(cli, method, json_incref(arguments), print);
    json_decref(arguments);
    return status;
}

static int run_spawn(struct cli *cli)
{
    json_t *settings = json_object();
    json_t *arguments =
        json_pack("{ss sI so}", "name", argument_text(cli, "NAME"), "replicas",
                  (json_int_t)argument_number(cli, "--replicas"), "settings", settings);

    pass_text(arguments, "template", cli, "--template");
    int status = pass_spec(cli, settings) ?: pass_text(arguments, "require", cli, "--require");
    return call(cli, "aggregator.spawn", arguments, status, print_changed);
}

const struct command aggregator_spawn_command = {
    "aggregator spawn",
    "Start a group of aggregators, which summarise a subnet",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The new group's name", .required = true},
        {"--template", PARAMETER_NAME, "What the other flags leave out", .value = "NAME"},
        {"--replicas", PARAMETER_NUMBER, "How many run", "N", .fallback = "1", .min = 1,
         .max = GROUP_MEMBERS_MAX},
        {"--subnet", PARAMETER_TEXT, "The subnet to summarise, such as 3.7, or 'root' for all",
         .value = "SUBNET"},
        {"--visibility", PARAMETER_CHOICE, "Who may read it, or else parent-visible",
         .value = VISIBILITY_CHOICES},
        {"--target", PARAMETER_TEXT, "A subnet that it is exported to", "SUBNET", .repeats = true},
        {"--fold", PARAMETER_TEXT, "A fold or summariser, or else capability and reservation", "ID",
         .repeats = true},
        {"--interval", PARAMETER_TEXT, "The time between summaries, or else 30s", .value = "TIME"},
        {"--require", PARAMETER_TEXT, "What its nodes must meet", .value = "EXPR"},
        REMOTE_PARAMETERS,
        {0},
    },
    run_spawn,
};

static int run_scale(struct cli *cli)
{
    return call(cli, "aggregator.scale",
                json_pack("{ss sI}", "name", argument_text(cli, "NAME"), "count",
                          (json_int_t)argument_number(cli, "COUNT")),
                0, print_changed);
}

const struct command aggregator_scale_command = {
    "aggregator scale",
    "Change the number of a group's aggregators",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The group", .required = true},
        {"COUNT", PARAMETER_NUMBER, "Its replicas", .required = true, .min = 1,
         .max = GROUP_MEMBERS_MAX},
        REMOTE_PARAMETERS,
        {0},
    },
    run_scale,
};

/* A group that was removed meanwhile has none. */
static int add_health(struct cli *cli, json_t *row)
{
    static const char *const keys[] = {"health", "healthy", "members", "problem"};
    json_t *answer;
    int status = cluster_call(cli, "groups",
                              json_pack("{sO}", "name", json_object_get(row, "name")), &answer);

    if (status < 0)
        return status == -ENOENT ? 0 : status;
    const json_t *group = json_array_get(json_object_get(answer, "groups"), 0);
    for (size_t i = 0; i < ARRAY_LENGTH(keys); i++)
        if (json_object_get(group, keys[i]))
            json_object_set(row, keys[i], json_object_get(group, keys[i]));
    json_decref(answer);
    return 0;
}

static int list_groups(struct cli *cli)
{
    static const char *const keys[] = {"name",     "subnet",  "visibility", "folds", "interval_ms",
                                       "replicas", "healthy", "health",     NULL};
    json_t *rows = json_array();
    bool stale = false;
    int status = cluster_list(cli, "aggregator.ls", "groups", "name", rows, &stale);

    for (size_t i = 0; status == 0 && i < json_array_size(rows); i++)
        status = add_health(cli, json_array_get(rows, i));
    if (status == 0 && stale)
        cluster_warn_stale();
    if (status == 0 && cli->json)
        print_json(json_incref(rows));
    else if (status == 0)
        print_table(rows, keys);
    json_decref(rows);
    return status;
}

static int run_ls(struct cli *cli)
{
    static const char *const keys[] = {"name",  "subnet",      "visibility", "targets",
                                       "folds", "interval_ms", NULL};

    if (remote_connect(cli) < 0)
        return cli->error.code;
    return argument_given(cli, "--templates")
               ? cluster_show_list(cli, "template.ls", "templates", "name", keys)
               : list_groups(cli);
}

const struct command aggregator_ls_command = {
    "aggregator ls",
    "List the groups of aggregators",
    (const struct parameter[]){
        {"--templates", PARAMETER_SWITCH, .help = "List the templates instead"},
        REMOTE_PARAMETERS,
        {0},
    },
    run_ls,
};

static void print_removed(const struct cli *cli, json_t *result)
{
    print_line("removed %s", print_field(result, "name").text);
}

static int run_rm(struct cli *cli)
{
    return call(cli, argument_given(cli, "--template") ? "template.rm" : "aggregator.rm",
                json_pack("{ss}", "name", argument_text(cli, "NAME")), 0, print_removed);
}

const struct command aggregator_rm_command = {
    "aggregator rm",
    "Stop a group of aggregators",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The group", .required = true},
        {"--template", PARAMETER_SWITCH, .help = "Remove the template of that name instead"},
        REMOTE_PARAMETERS,
        {0},
    },
    run_rm,
};

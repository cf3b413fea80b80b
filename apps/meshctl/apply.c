/* meshctl apply: carries out a plan, and reports each action. */
#include <stdio.h>

#include "apps/meshctl/apply_plan.h"
#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"

static const struct {
    const char *name; /* and, but for a replacement, the method unless that is given */
    const char *done;
    const char *method;
} actions[STEP_TYPES] = {
    [STEP_DISCONNECT] = {"disconnect", "disconnected"},
    [STEP_STOP] = {"stop", "stopped"},
    [STEP_UPDATE] = {"update", "updated"},
    [STEP_MIGRATE] = {"migrate", "migrated"},
    [STEP_REPLACE] = {"replace", "replaced"},
    [STEP_SPAWN] = {"spawn", "spawned"},
    [STEP_TEMPLATE] = {"define", "defined", "template.put"},
    [STEP_AGGREGATE] = {"spawn", "spawned", "aggregator.spawn"},
    [STEP_SCALE] = {"scale", "scaled"},
    [STEP_FORK] = {"fork", "forked"},
    [STEP_CONNECT] = {"connect", "connected"},
};

struct phrase {
    char text[160];
};

/* A field between two texts, or nothing if the report lacks it. */
static struct phrase phrase(const char *before, const json_t *report, const char *key,
                            const char *after)
{
    struct phrase result = {""};

    if (json_object_get(report, key))
        snprintf(result.text, sizeof(result.text), "%s%s%s", before, print_field(report, key).text,
                 after);
    return result;
}

static void print_action(enum step_type type, const json_t *report, bool dry_run)
{
    print_line("%s%s%s%s%s%s%s%s%s%s", dry_run ? "would " : "",
               dry_run ? actions[type].name : actions[type].done,
               phrase(" ", report, "name", "").text, phrase(" from ", report, "parent", "").text,
               phrase(" ", report, "from", "").text, phrase(" -> ", report, "to", "").text,
               phrase(" (", report, "kind", ")").text,
               phrase(type == STEP_MIGRATE ? " to " : " on ", report, "node", "").text,
               phrase(", worker ", report, "worker", "").text,
               phrase(": new ", report, "changed", "").text);
    fflush(stdout); /* the next action may take long, or fail */
}

/* Adds to the report where the daemon went. */
static int perform(struct cli *cli, enum step_type type, json_t *call, json_t *report)
{
    json_t *answer;

    if (type == STEP_REPLACE) {
        json_t *name = json_pack("{s:O}", "name", json_object_get(call, "name"));
        if (cluster_call(cli, "stop", name, &answer) < 0)
            return cli->error.code;
        json_decref(answer);
        type = STEP_SPAWN;
    }
    if (cluster_call(cli, actions[type].method ?: actions[type].name, json_incref(call), &answer) <
        0)
        return cli->error.code;
    if (type == STEP_SPAWN || type == STEP_MIGRATE) {
        json_object_set(report, "node",
                        json_object_get(answer, type == STEP_SPAWN ? "node" : "to"));
        json_object_set(report, "worker", json_object_get(answer, "worker"));
    }
    json_decref(answer);
    return 0;
}

static int carry_out(struct cli *cli, const struct plan *plan, json_t *reports)
{
    bool dry_run = argument_given(cli, "--dry-run");
    size_t total = 0;
    json_t *step;
    size_t i;

    for (int type = 0; type < STEP_TYPES; type++)
        total += json_array_size(plan->steps[type]);
    for (int type = 0; type < STEP_TYPES; type++) {
        json_array_foreach(plan->steps[type], i, step) {
            json_t *report = json_object_get(step, "report");
            if (!dry_run && perform(cli, type, json_object_get(step, "call"), report) < 0)
                return FAIL(&cli->error, cli->error.code,
                            "%.300s (%zu of %zu actions were done: apply the file again to go on)",
                            cli->error.text, json_array_size(reports), total);
            json_object_set_new(report, "action", json_string(actions[type].name));
            json_array_append(reports, report);
            if (!cli->json)
                print_action(type, report, dry_run);
        }
    }
    if (cli->json)
        print_json(json_pack("{s:O,s:b}", "actions", reports, "dry_run", dry_run));
    else if (total == 0)
        print_line("nothing to do");
    return 0;
}

static int run_apply(struct cli *cli)
{
    struct apply_file *file = apply_file_load(argument_text(cli, "FILE"), &cli->error);
    struct plan plan;

    if (!file)
        return cli->error.code;
    json_t *reports = json_array();
    int result = plan_make(cli, file, &plan);
    if (result == 0)
        result = carry_out(cli, &plan, reports);
    json_decref(reports);
    plan_free(&plan);
    apply_file_free(file);
    return result;
}

const struct command apply_command = {
    "apply",
    "Make the cluster run the daemons, edges and groups of a file",
    (const struct parameter[]){
        {"FILE", PARAMETER_TEXT,
         "A TOML file of [[daemon]], [[edge]], [[fork]], [[template]] and [[group]]",
         .required = true},
        {"--dry-run", PARAMETER_SWITCH, .help = "Print the actions, and change nothing"},
        {"--prune", PARAMETER_SWITCH, .help = "Stop the daemons that the file lacks"},
        {"--replace", PARAMETER_SWITCH,
         .help = "Start afresh those whose kind, settings or ring differ"},
        {0},
    },
    run_apply,
};

/* meshctl status: a node's behaviour snapshot. */
#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"

#define RECENT_SHOWN 10

/* A list that is empty is left out. Of a history, only the end is shown. */
static void print_list(const json_t *snapshot, const char *key, const char *title,
                       const char *const *columns, size_t most)
{
    json_t *rows = json_object_get(snapshot, key);

    while (json_array_size(rows) > most)
        json_array_remove(rows, 0);
    if (json_array_size(rows) == 0)
        return;
    print_line("%s", "");
    print_line("%s", title);
    print_table(rows, columns);
}

static void print_status(const struct cli *cli, json_t *snapshot)
{
    static const char *const daemons[] = {"name",          "lifecycle",     "health", "saturation",
                                          "restart_state", "restart_in_ms", "reason", NULL};
    static const char *const replicas[] = {"name", "desired", "holders", "pulling", NULL};
    static const char *const peers[] = {"name",        "health",   "rtt_us",
                                        "maintenance", "cordoned", NULL};
    static const char *const avoided[] = {"name", "ttl_ms", "reason", NULL};
    static const char *const pending[] = {"kind", "subject", "detail", "age_ms", "tries", NULL};
    static const char *const recent[] = {"age_ms", "kind",        "subject",
                                         "detail", "disposition", NULL};
    static const char *const failures[] = {"age_ms", "kind", "subject", "reason", NULL};
    const char *reason = json_string_value(json_object_get(snapshot, "maintenance_reason"));

    print_line("%s: %s%s, leader %s, backpressure %s", print_field(snapshot, "node").text,
               print_field(snapshot, "maintenance").text,
               json_is_true(json_object_get(snapshot, "cordoned")) ? " and cordoned" : "",
               print_field(snapshot, "leader").text,
               json_number_value(json_object_get(snapshot, "backpressure")) > 0 ? "on" : "off");
    if (reason && reason[0])
        print_line("%s", reason);
    print_list(snapshot, "daemons", "Daemons", daemons, SIZE_MAX);
    print_list(snapshot, "replicas", "Replicas", replicas, SIZE_MAX);
    print_list(snapshot, "peers", "Peers", peers, SIZE_MAX);
    print_list(snapshot, "avoid_list", "Avoided", avoided, SIZE_MAX);
    print_list(snapshot, "pending", "Pending actions", pending, SIZE_MAX);
    print_list(snapshot, "recent_actions", "Recent actions", recent, RECENT_SHOWN);
    print_list(snapshot, "recent_failures", "Recent failures", failures, RECENT_SHOWN);
}

static int run_status(struct cli *cli)
{
    json_t *arguments = json_object();

    pass_text(arguments, "node", cli, "NODE");
    return cluster_show(cli, "status", arguments, print_status);
}

const struct command status_command = {
    "status",
    "Show what a node's MeshOS sees, and what it is doing about it",
    (const struct parameter[]){
        {"NODE", PARAMETER_NAME, .help = "The node, or else the one that answers"}, {0}},
    run_status,
};

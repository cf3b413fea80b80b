/* The nine admin events, which are signed here, and their audit. */
#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "client/call.h"
#include "common/clock.h"
#include "common/text.h"
#include "control/meshos/admin_event.h"

#define CONFLICTS_MAX 32

/* Its place in the order is part of what is signed, so it is signed again if another came first. */
static int submit(struct cli *cli, struct admin_event *event, json_t **result)
{
    int status = -ECANCELED;
    json_t *head;

    for (unsigned tries = 0; status == -ECANCELED && tries < CONFLICTS_MAX; tries++) {
        if (cluster_call(cli, "admin.head", json_object(), &head) < 0)
            return cli->error.code;
        event->order = (uint64_t)json_integer_value(json_object_get(head, "order")) + 1;
        event->at = clock_moment().wall / SECOND;
        json_decref(head);
        status = cluster_call(
            cli, "admin.submit",
            json_pack("{s:o}", "event", admin_event_sign(event, client_credentials(cli->client))),
            result);
    }
    return status;
}

static bool is_state(const json_t *node, const char *name)
{
    return strcmp(print_field(node, "maintenance").text, name) == 0;
}

/* Gives 1 while the node is still at it. */
static int judge(struct cli *cli, const struct admin_event *event, const json_t *node)
{
    uint64_t order = (uint64_t)json_integer_value(json_object_get(node, "order"));

    if (order > event->order)
        return FAIL(&cli->error, -ECANCELED,
                    "a later order for node '%s' has replaced this one: `meshctl audit` shows it",
                    event->node);
    if (order == event->order && is_state(node, "drain_failed"))
        return FAIL(&cli->error, -EBUSY,
                    "the drain of node '%s' failed: %s. Drain it again, or `meshctl maintenance "
                    "exit %s`",
                    event->node,
                    json_string_value(json_object_get(node, "maintenance_reason")) ?: "",
                    event->node);
    if (order == event->order && !is_state(node, "entering_maintenance") &&
        !is_state(node, "exiting_maintenance"))
        return 0;
    if (!json_is_true(json_object_get(node, "up")))
        return FAIL(&cli->error, -ENOTCONN,
                    "node '%s' is down. The order stands, and it carries it out when it is back",
                    event->node);
    return 1;
}

static int await_node(struct cli *cli, const struct admin_event *event, json_t *result)
{
    int status = 1;
    json_t *node;

    while (status > 0) {
        status = cluster_call(
            cli, "admin.await",
            json_pack("{s:s, s:I}", "node", event->node, "order", (json_int_t)event->order), &node);
        if (status == 0) {
            status = judge(cli, event, node);
            json_object_set(result, "maintenance", json_object_get(node, "maintenance"));
            json_decref(node);
        } else if (!client_was_answered(cli->client) && status != -EHOSTUNREACH) {
            status = 1; /* the node that was asked has gone, and another will do */
        }
    }
    return status;
}

static int order(struct cli *cli, enum admin_type type, uint64_t deadline_ms, json_t *chains)
{
    struct admin_event event = {.type = type, .deadline_ms = deadline_ms, .chains = chains};
    json_t *result = NULL;

    TEXT_COPY(event.node, argument_text(cli, "NODE"));
    int status = submit(cli, &event, &result);
    bool waits = type <= ADMIN_DRAIN && argument_given(cli, "--wait");
    if (status == 0 && waits)
        status = await_node(cli, &event, result);
    if (status == 0 && cli->json)
        print_json(json_incref(result));
    else if (status == 0 && waits)
        print_line("%s is %sin %s", event.node,
                   type == ADMIN_EXIT_MAINTENANCE ? "back, and " : "empty, and ",
                   is_state(result, "active") ? "service"
                                              : print_field(result, "maintenance").text);
    else if (status == 0)
        print_line("ordered %s for %s", admin_type_name(type), event.node);
    json_decref(result);
    json_decref(chains);
    return status;
}

/* clang-format off */
#define NODE_PARAMETER {"NODE", PARAMETER_NAME, "The node", .required = true}
#define WAIT_PARAMETER(until) {"--wait", PARAMETER_SWITCH, .help = "Return only once " until}
/* clang-format on */

static const struct parameter node_parameters[] = {NODE_PARAMETER, {0}};

static int run_drain(struct cli *cli)
{
    return order(cli, ADMIN_DRAIN, argument_number(cli, "--deadline"), NULL);
}

const struct command drain_command = {
    "drain",
    "Move everything off a node, live, and leave it in maintenance",
    (const struct parameter[]){
        NODE_PARAMETER,
        WAIT_PARAMETER("it is empty, or the drain has failed"),
        {"--deadline", PARAMETER_NUMBER, "The time after which the drain fails", "MS",
         .fallback = "600000", .min = 1, .max = GRACE_MS_MAX},
        {0},
    },
    run_drain,
};

static int run_enter(struct cli *cli)
{
    return order(cli, ADMIN_ENTER_MAINTENANCE, argument_number(cli, "--deadline"), NULL);
}

const struct command maintenance_enter_command = {
    "maintenance enter",
    "Drain a node, for as long as that takes",
    (const struct parameter[]){
        NODE_PARAMETER,
        WAIT_PARAMETER("it is empty"),
        {"--deadline", PARAMETER_NUMBER, "A time after which it gives up", "MS", .min = 1,
         .max = GRACE_MS_MAX},
        {0},
    },
    run_enter,
};

static int run_exit(struct cli *cli)
{
    return order(cli, ADMIN_EXIT_MAINTENANCE, 0, NULL);
}

const struct command maintenance_exit_command = {
    "maintenance exit",
    "End a node's drain or maintenance, and let it take daemons again",
    (const struct parameter[]){NODE_PARAMETER, WAIT_PARAMETER("its daemons are healthy"), {0}},
    run_exit,
};

static int run_cordon(struct cli *cli)
{
    return order(cli, ADMIN_CORDON, 0, NULL);
}

const struct command cordon_command = {"cordon", "Put nothing new on a node", node_parameters,
                                       run_cordon};

static int run_uncordon(struct cli *cli)
{
    return order(cli, ADMIN_UNCORDON, 0, NULL);
}

const struct command uncordon_command = {"uncordon", "End a node's cordon", node_parameters,
                                         run_uncordon};

static int run_restart(struct cli *cli)
{
    return order(cli, ADMIN_RESTART_DAEMONS, 0, NULL);
}

const struct command restart_daemons_command = {"restart-daemons",
                                                "Start each daemon of a node again, with its state",
                                                node_parameters, run_restart};

static int run_clear(struct cli *cli)
{
    return order(cli, ADMIN_CLEAR_AVOID_LIST, 0, NULL);
}

const struct command clear_avoid_list_command = {
    "clear-avoid-list", "Have a node forget which others it has found slow", node_parameters,
    run_clear};

static int run_drop(struct cli *cli)
{
    if (argument_at(cli, "NAME", ADMIN_CHAINS_MAX))
        return MISUSE(cli, "drop-replicas takes at most %d names", ADMIN_CHAINS_MAX);
    json_t *chains = json_array();
    for (size_t i = 0; argument_at(cli, "NAME", i); i++)
        json_array_append_new(chains, json_string(argument_at(cli, "NAME", i)));
    return order(cli, ADMIN_DROP_REPLICAS, 0, chains);
}

const struct command drop_replicas_command = {
    "drop-replicas",
    "Have a node discard its copy of daemons' checkpoints and blobs",
    (const struct parameter[]){
        NODE_PARAMETER,
        {"NAME", PARAMETER_NAME, "A daemon", .required = true, .repeats = true},
        {0},
    },
    run_drop,
};

static int run_invalidate(struct cli *cli)
{
    return order(cli, ADMIN_INVALIDATE_PLACEMENT, 0, NULL);
}

const struct command invalidate_placement_command = {
    "invalidate-placement", "Have what a node holds weighed again, without any cooldown",
    node_parameters, run_invalidate};

static int run_audit(struct cli *cli)
{
    static const char *const keys[] = {"order",  "at",          "by",      "event", "node",
                                       "chains", "deadline_ms", "refused", NULL};
    json_t *events = json_array();
    bool stale = false;
    int result = cluster_list(cli, "audit", "events", "order", events, &stale);

    if (result == 0 && stale)
        cluster_warn_stale();
    for (size_t i = 0; !cli->json && i < json_array_size(events); i++)
        print_as_date(json_array_get(events, i), "at");
    if (result == 0 && cli->json)
        print_json(json_incref(events));
    else if (result == 0)
        print_table(events, keys);
    json_decref(events);
    return result;
}

const struct command audit_command = {"audit", "List the admin events, and who signed each", NULL,
                                      run_audit};

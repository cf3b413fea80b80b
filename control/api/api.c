#include "control/api/api.h"

#include "common/log.h"
#include "control/aggregators/aggregators.h"
#include "control/blobs/blobs.h"
#include "control/checkpoints/checkpoints.h"
#include "control/groups/groups.h"
#include "control/groups/poison.h"
#include "control/lifecycle/lifecycle.h"
#include "control/meshos/meshos.h"
#include "control/metrics/metrics.h"
#include "control/migration/migration.h"
#include "control/store/remote.h"

static void ping(struct job *job)
{
    job_reply(job, json_object());
}

/* A role may call what the roles below it may. */
static const struct method {
    const char *name;
    enum role role;
    job_step *start;
} methods[] = {
    {"lookup", ROLE_CLIENT, api_lookup},
    {"watch", ROLE_CLIENT, api_watch},
    {"groups", ROLE_CLIENT, api_groups},
    {"lineage", ROLE_CLIENT, api_lineage},
    {"ls", ROLE_CLIENT, api_ls},
    {"show", ROLE_CLIENT, api_show},
    {"nodes", ROLE_CLIENT, api_nodes},
    {"explain", ROLE_CLIENT, api_explain},
    {"migrations", ROLE_CLIENT, api_migrations},
    {"status", ROLE_OPERATOR, api_status},
    {"audit", ROLE_OPERATOR, api_audit},
    {"admin.head", ROLE_OPERATOR, api_admin_head},
    {"admin.submit", ROLE_OPERATOR, api_admin_submit},
    {"admin.await", ROLE_OPERATOR, api_admin_await},
    {"stats", ROLE_OPERATOR, api_stats},
    {"sample", ROLE_OPERATOR, api_sample},
    {"capture", ROLE_OPERATOR, api_capture},
    {"log", ROLE_OPERATOR, api_log},
    {"checkup", ROLE_OPERATOR, api_checkup},
    {"forget", ROLE_OPERATOR, api_forget},
    {"revoke", ROLE_OPERATOR, api_revoke},
    {"revoked", ROLE_OPERATOR, api_revoked},
    {"update", ROLE_OPERATOR, api_update},
    {"spawn", ROLE_OPERATOR, api_spawn},
    {"stop", ROLE_OPERATOR, api_stop},
    {"connect", ROLE_OPERATOR, api_connect},
    {"disconnect", ROLE_OPERATOR, api_disconnect},
    {"migrate", ROLE_OPERATOR, orchestration_start},
    {"promote", ROLE_OPERATOR, api_promote},
    {"scale", ROLE_OPERATOR, api_scale},
    {"fork", ROLE_OPERATOR, api_fork},
    {"poison", ROLE_OPERATOR, api_poison},
    {"poison.clear", ROLE_OPERATOR, api_poison_clear},
    {"export", ROLE_OPERATOR, api_export},
    {"import", ROLE_OPERATOR, api_import},
    {"cancel", ROLE_OPERATOR, api_cancel},
    {"ask", ROLE_OPERATOR, api_ask},
    {"state", ROLE_OPERATOR, api_state},
    {"blob.put", ROLE_OPERATOR, api_blob_put},
    {"blob.fetch", ROLE_OPERATOR, api_blob_fetch},
    {"blob.read", ROLE_OPERATOR, api_blob_read},
    {"blob.ls", ROLE_OPERATOR, api_blob_ls},
    {"blob.rm", ROLE_OPERATOR, api_blob_rm},
    {"checkpoint.take", ROLE_OPERATOR, api_checkpoint_take},
    {"checkpoint.ls", ROLE_OPERATOR, api_checkpoint_ls},
    {"checkpoint.get", ROLE_OPERATOR, api_checkpoint_get},
    {"checkpoint.drop", ROLE_OPERATOR, api_checkpoint_drop},
    {"checkpoint.restore", ROLE_OPERATOR, api_checkpoint_restore},
    {"aggregator.ls", ROLE_CLIENT, api_aggregator_ls},
    {"aggregator.query", ROLE_CLIENT, api_aggregator_query},
    {"aggregator.spawn", ROLE_OPERATOR, api_aggregator_spawn},
    {"aggregator.scale", ROLE_OPERATOR, api_aggregator_scale},
    {"aggregator.rm", ROLE_OPERATOR, api_aggregator_rm},
    {"template.ls", ROLE_CLIENT, api_template_ls},
    {"template.put", ROLE_OPERATOR, api_template_put},
    {"template.rm", ROLE_OPERATOR, api_template_rm},
    {"reservations", ROLE_OPERATOR, api_reservations},
    {"reserve", ROLE_OPERATOR, api_reserve},
    {"release", ROLE_OPERATOR, api_release},
    {"node.deliver", ROLE_NODE, api_node_deliver},
    {"node.summary", ROLE_NODE, api_node_summary},
    {"node.await", ROLE_NODE, api_node_await},
    {"node.chain", ROLE_NODE, api_node_chain},
    {"node.standing", ROLE_NODE, api_node_standing},
    {"node.yield", ROLE_NODE, api_node_yield},
    {"node.cancel", ROLE_NODE, api_node_cancel},
    {"node.checkpoint", ROLE_NODE, api_node_checkpoint},
    {"node.migrations", ROLE_NODE, api_node_migrations},
    {"node.restorable", ROLE_NODE, api_node_restorable},
    {"node.ask", ROLE_NODE, api_node_ask},
    {"node.state", ROLE_NODE, api_node_state},
    {"node.checkup", ROLE_NODE, api_node_checkup},
    {"node.ping", ROLE_NODE, ping},
    {"node.create", ROLE_NODE, tenants_create},
    {"node.accept", ROLE_NODE, incoming_accept},
    {"node.inspect", ROLE_NODE, api_node_inspect},
    {"node.stats", ROLE_NODE, api_node_stats},
};

static const struct method *find(const char *name)
{
    static const struct method store = {"store.", ROLE_NODE, NULL};

    for (size_t i = 0; i < ARRAY_LENGTH(methods); i++)
        if (strcmp(methods[i].name, name) == 0)
            return &methods[i];
    return strncmp(name, store.name, strlen(store.name)) == 0 ? &store : NULL;
}

void api_handle(void *owner, const struct caller *caller, const char *name, json_t *arguments)
{
    struct control *control = owner;
    const struct method *method = find(name);

    /* Never the arguments, which may hold secrets. Nodes call too often for it to be of use. */
    if (caller->peer.role != ROLE_NODE)
        log_debug("'%s' calls %.60s", caller->peer.name, name);
    if (!method) {
        CALLER_FAIL(caller, -ENOSYS, "node '%s' has no method '%.60s': it may need an upgrade",
                    control_name(control), name);
    } else if (caller->peer.role < method->role) {
        control->counters.calls_forbidden++;
        CALLER_FAIL(caller, -EACCES,
                    "'%s' has the role %s, and %s needs the role %s: use such credentials",
                    caller->peer.name, role_name(caller->peer.role), name, role_name(method->role));
    } else if (strcmp(name, "store.changed") == 0) {
        remote_store_notice(control->store, caller, arguments);
    } else if (caller->id == 0) {
        return; /* a notice is not counted against CALLS_MAX, so it must start no work */
    } else if (method->start) {
        method->start(job_create(control, caller, arguments));
    } else if (!control->server) {
        remote_store_refer(control, caller, name);
    } else if (control->has_directory || caller->peer.node_id == control->node_id) {
        store_server_handle(control->server, caller, name, arguments);
    } else {
        /* Until then it cannot tell who is revoked. */
        CALLER_FAIL(caller, -ENOTCONN, "the store is still starting");
    }
}

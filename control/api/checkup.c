/* What `meshctl doctor` asks of a node: its certificate's expiry, and the size of its paths. */
#include "control/api/api.h"

/* A node may have two sessions with the one that embeds the store. */
static bool is_listed(const json_t *paths, const char *peer, const char *address)
{
    for (size_t i = 0; i < json_array_size(paths); i++) {
        const json_t *path = json_array_get(paths, i);
        if (strcmp(json_string_value(json_object_get(path, "peer")), peer) == 0 &&
            strcmp(json_string_value(json_object_get(path, "address")), address) == 0)
            return true;
    }
    return false;
}

/* A path's `size` is null until the search that `probe` starts has ended. */
void api_node_checkup(struct job *job)
{
    struct control *control = job->control;
    bool probes = job_flag(job, "probe");
    json_t *paths = json_array();
    struct session *session;

    TAILQ_FOREACH(session, &control->endpoint.open, link) {
        const struct session_terms *terms = &session->terms;
        struct probe *probe = &session->connection->probe;
        if (terms->peer.role != ROLE_NODE || terms->path.port == PORT_LOOP || !terms->dialed ||
            is_listed(paths, terms->peer.name, address_format(terms->path.remote).text))
            continue;
        if (probes) {
            probe_ask(probe);
            lane_wake(session->connection);
        }
        json_array_append_new(
            paths, json_pack("{ss ss si so}", "peer", terms->peer.name, "address",
                             address_format(terms->path.remote).text, "most", probe->ceiling,
                             "size", probe->is_asked ? json_null() : json_integer(probe->settled)));
    }
    job_reply(job, json_pack("{sI so}", "expires",
                             (json_int_t)control->config->credentials->certificate.not_after,
                             "paths", paths));
}

static void relay_checkup(struct job *job)
{
    const struct node_record *node = job_node(job, "node");

    if (node)
        job_relay(job, node, "node.checkup", json_incref(job->arguments));
}

void api_checkup(struct job *job)
{
    job_try_sync(job, relay_checkup);
}

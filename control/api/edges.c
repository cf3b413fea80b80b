/*
 * connect and disconnect. Edges are lossless, so daemons in a cycle could fill each other's rings
 * and wait for ever. A cycle is therefore refused, unless it has a feedback edge, whose events
 * are always taken.
 */
#include "control/aggregators/aggregators.h"
#include "control/api/api.h"
#include "dataplane/transport/json_fields.h"

static bool reaches(const struct directory *directory, struct daemon_record *from, uint64_t goal)
{
    struct buffer stack = {0};
    struct map seen = {0};
    bool found = from->origin == goal;

    for (struct daemon_record *at = from; at && !found;) {
        for (unsigned i = 0; i < at->edge_count; i++) {
            struct daemon_record *next = directory_daemon(directory, at->edges[i].origin);
            if (!next || at->edges[i].is_feedback || map_get(&seen, next->origin))
                continue;
            found |= next->origin == goal;
            map_put(&seen, next->origin, next);
            buffer_append(&stack, &next->origin, sizeof(next->origin));
        }
        at = NULL;
        if (stack.length) {
            stack.length -= sizeof(uint64_t);
            at = map_get(&seen, *(uint64_t *)(stack.data + stack.length));
        }
    }
    buffer_free(&stack);
    map_free(&seen);
    return found;
}

static bool has_edge(const struct daemon_record *from, uint64_t to)
{
    for (unsigned i = 0; i < from->edge_count; i++)
        if (from->edges[i].origin == to)
            return true;
    return false;
}

/* The daemon's edges but for the one to `without`, and but for those whose daemons are gone. */
static json_t *other_edges(const struct directory *directory, const struct daemon_record *from,
                           uint64_t without)
{
    json_t *stored = daemon_record_field(from, "edges");
    json_t *edges = json_array();

    for (unsigned i = 0; i < from->edge_count; i++)
        if (from->edges[i].origin != without && directory_daemon(directory, from->edges[i].origin))
            json_array_append(edges, json_array_get(stored, i));
    json_decref(stored);
    return edges;
}

static void on_stored(struct job *job)
{
    job->result = json_pack("{ss ss}", "from", job_text(job, "from"), "to", job_text(job, "to"));
    api_reply_once_applied(job, job->node_id);
}

static void store_edges(struct job *job, const struct daemon_record *from, json_t *edges,
                        job_step *retry)
{
    json_t *document = daemon_record_document(from);
    json_t *transaction = transaction_create();

    json_object_set_new(document, "edges", edges);
    transaction_expect(transaction, GRAPH_KEY, job->control->directory.graph_revision);
    daemon_record_replace(transaction, from, document);
    transaction_put(transaction, GRAPH_KEY, json_pack("{si}", "version", RECORD_VERSION), 0);
    job->node_id = from->seat.node_id;
    job_commit(job, transaction, retry, on_stored);
}

static void add_edge(struct job *job)
{
    const struct directory *directory = &job->control->directory;
    struct daemon_record *from = job_daemon(job, "from");
    struct daemon_record *to = from ? job_daemon(job, "to") : NULL;

    if (!to || !job_require_settled(job, from))
        return;
    json_t *edges = other_edges(directory, from, 0);
    size_t feeders;
    directory_feeders(directory, to->origin, &feeders);
    if (has_edge(from, to->origin)) {
        job_fail(job, -EEXIST, "'%s' feeds '%s' already", from->name, to->name);
    } else if (!edge_is_visible(directory, from, to)) {
        job_fail(job, -EACCES,
                 "the summaries of '%s' are not visible in the subnet of '%s': move that to a node "
                 "that may see them",
                 from->name, to->name);
    } else if (!job_flag(job, "feedback") && reaches(directory, to, from->origin)) {
        job_fail(job, -EINVAL,
                 "an edge from '%s' to '%s' would close a cycle, whose daemons could wait for "
                 "each other for ever: make one of its edges with --feedback",
                 from->name, to->name);
    } else if (json_array_size(edges) >= EDGES_MAX || feeders >= EDGES_MAX) {
        job_fail(job, -ENOSPC, "at most %d edges may leave a daemon, and as many enter it",
                 EDGES_MAX);
    } else {
        json_array_append_new(edges, json_pack("{so so so*}", "id", id_to_json(random_id()),
                                               "origin", id_to_json(to->origin), "feedback",
                                               job_flag(job, "feedback") ? json_true() : NULL));
        store_edges(job, from, json_incref(edges), add_edge);
    }
    json_decref(edges);
}

static void remove_edge(struct job *job)
{
    const struct daemon_record *from = job_daemon(job, "from");
    const struct daemon_record *to = from ? job_daemon(job, "to") : NULL;

    if (!to || !job_require_settled(job, from))
        return;
    if (has_edge(from, to->origin))
        store_edges(job, from, other_edges(&job->control->directory, from, to->origin),
                    remove_edge);
    else
        job_fail(job, -ENOENT, "'%s' does not feed '%s'", from->name, to->name);
}

void api_connect(struct job *job)
{
    job_sync(job, add_edge);
}

void api_disconnect(struct job *job)
{
    job_sync(job, remove_edge);
}

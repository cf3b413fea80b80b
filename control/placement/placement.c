#include "control/placement/placement.h"

#include <stdio.h>

#include "common/text.h"
#include "control/cluster/peers.h"

static bool has_tag(const struct node_record *node, const char *tag)
{
    json_t *item;
    size_t i;

    json_array_foreach(node->tags, i, item)
        if (json_is_string(item) && strcmp(json_string_value(item), tag) == 0)
            return true;
    return false;
}

/* With no node, it checks only the form. */
static int evaluate(const char *requirement, const struct node_record *node, struct error *error)
{
    char words[REQUIREMENTS_SIZE];
    char *rest = words;
    unsigned count = 0;

    if (!TEXT_COPY(words, requirement))
        return FAIL(error, -EINVAL, "a requirement is limited to %d bytes", REQUIREMENTS_SIZE - 1);
    for (char *word; (word = strtok_r(rest, " ", &rest)); count++) {
        if (count % 2 ? strcmp(word, "and") != 0 : text_check_name("tag", word, error) < 0)
            return FAIL(error, -EINVAL, "'%s' in '%s' is wrong: join tags with 'and'", word,
                        requirement);
        if (count % 2 == 0 && node && !has_tag(node, word))
            return FAIL(error, -ENOENT, "node '%s' lacks the tag '%s'", node->name, word);
    }
    if (count && count % 2 == 0)
        return FAIL(error, -EINVAL, "'%s' ends with 'and'", requirement);
    return 0;
}

int requirement_check(const char *requirement, struct error *error)
{
    return evaluate(requirement, NULL, error);
}

static int refuse_kind(const struct node_record *node, const char *kind, struct error *error)
{
    char known[200] = "";
    const char *name;
    json_t *ignored;

    json_object_foreach(node->kinds, name, ignored)
        snprintf(known + strlen(known), sizeof(known) - strlen(known), "%s%s", known[0] ? ", " : "",
                 name);
    return FAIL(error, -ENOENT,
                "unknown kind '%s': node '%s' has %s. Put the kind's plugin in one of the node's "
                "plugin folders",
                kind, node->name, known[0] ? known : "none");
}

static int least_used_worker(const struct node_record *node, const struct occupancy *occupancy,
                             const struct placement_request *request)
{
    bool leaving = request->leaving && request->leaving->node_id == node->node_id;
    int best = WORKER_ANY;

    for (int i = 0; i < (int)node->workers; i++)
        if ((request->worker == WORKER_ANY || request->worker == i) &&
            !(leaving && request->leaving->worker == (unsigned)i) &&
            (best == WORKER_ANY || occupancy->on_worker[i] < occupancy->on_worker[best]))
            best = i;
    return best;
}

static int consider(struct control *control, const struct placement_request *request,
                    const struct node_record *node, struct seat *seat, struct error *error)
{
    const struct occupancy *occupancy = directory_occupancy(&control->directory, node);
    const char *kind_requires = json_string_value(json_object_get(node->kinds, request->kind));
    bool leaving = request->leaving && request->leaving->node_id == node->node_id;
    int worker = least_used_worker(node, occupancy, request);

    if (!directory_is_live(&control->directory, node))
        return FAIL(error, -ENOTCONN, "node '%s' is down", node->name);
    if (!kind_requires)
        return refuse_kind(node, request->kind, error);
    if (evaluate(kind_requires, node, error) < 0 || evaluate(request->require, node, error) < 0)
        return error->code;
    if (request->worker >= (int)node->workers)
        return FAIL(error, -EINVAL, "node '%s' has no worker %d: its workers are 0 to %u",
                    node->name, request->worker, node->workers - 1);
    if (leaving && (request->worker == WORKER_ANY || worker == WORKER_ANY))
        return FAIL(error, -EEXIST, "it is on node '%s', worker %u, already", node->name,
                    request->leaving->worker);
    if (!leaving && occupancy->daemons >= node->max_daemons)
        return FAIL(error, -ENOSPC, "node '%s' is at its max_daemons", node->name);
    *seat = (struct seat){node->node_id, node->incarnation, (unsigned)worker};
    return 0;
}

int placement_choose(struct control *control, const struct placement_request *request,
                     struct seat *seat, struct error *error)
{
    uint64_t best = UINT64_MAX;
    struct error refusal;
    struct seat candidate;

    if (request->node)
        return consider(control, request, request->node, seat, error);
    error_format(error, -ENOENT, "no node can take it: the cluster has no other node");
    DIRECTORY_FOREACH_NODE(node, &control->directory) {
        if (request->leaving && request->leaving->node_id == node->node_id)
            continue;
        if (consider(control, request, node, &candidate, &refusal) < 0) {
            error_format(error, refusal.code, "no node can take it: %s", refusal.text);
            continue;
        }
        /* One that does not answer just now comes last. */
        uint64_t cost = directory_occupancy(&control->directory, node)->daemons +
                        (peers_session(control, node->node_id) ? 0 : UINT32_MAX);
        if (cost < best) {
            best = cost;
            *seat = candidate;
        }
    }
    return best == UINT64_MAX ? error->code : 0;
}

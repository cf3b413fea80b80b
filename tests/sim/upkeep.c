#include "tests/sim/upkeep.h"

#include "common/text.h"
#include "control/meshos/admin_chain.h"
#include "control/meshos/chains.h"
#include "tests/sim/operator.h"

/* A real operator asks for the order first. Taking it from a node may be as wrong as that. */
static json_t *sign(const struct mesh_client *client, enum admin_type type, const struct node *node)
{
    const struct admin_chain *chain = nodes[0].machine.up ? nodes[0].control->meshos->admin : NULL;
    struct admin_event event = {
        .order = chain && admin_count(chain)
                     ? admin_entry_at(chain, admin_count(chain) - 1)->event.order + 1
                     : 1,
        .type = type,
        .at = client->endpoint.time.wall / SECOND,
        .deadline_ms = type == ADMIN_DRAIN ? draw(50, 3000) : 0,
        .chains = type == ADMIN_DROP_REPLICAS
                      ? json_pack("[s]", daemon_names[draw(0, DAEMON_COUNT - 1)])
                      : NULL,
    };

    TEXT_COPY(event.node, node->machine.name);
    json_t *arguments =
        json_pack("{so}", "event", admin_event_sign(&event, client_credentials(client)));
    json_decref(event.chains);
    return arguments;
}

json_t *upkeep_meddle(const struct mesh_client *client)
{
    enum admin_type type =
        chance(35) ? ADMIN_EXIT_MAINTENANCE : (enum admin_type)draw(0, ADMIN_TYPES - 1);

    return sign(client, chance(20) ? ADMIN_DRAIN : type, &nodes[draw(0, node_count - 1)]);
}

static const struct node_state *seen_by_first(const struct node *node)
{
    return state_node(meshos_state(nodes[0].control), node->control->node_id);
}

json_t *upkeep_undo(const struct mesh_client *client)
{
    for (unsigned i = 0; i < node_count; i++) {
        const struct node_state *node = seen_by_first(&nodes[i]);
        if (node && (node->is_cordoned || maintenance_is_away(node->maintenance)))
            return sign(client, node->is_cordoned ? ADMIN_UNCORDON : ADMIN_EXIT_MAINTENANCE,
                        &nodes[i]);
    }
    return NULL;
}

void upkeep_check(const struct node *node)
{
    const struct pending_action *pending;
    const struct control *control = node->control;

    TAILQ_FOREACH(pending, &control->meshos->executor.queue, link) {
        const struct action *action = &pending->action;
        if (action->type != ACTION_COMMIT_MAINTENANCE ||
            action->transition.target != MAINTENANCE_IN ||
            pending->emitted_at != control_now(control) || pending->due != NEVER)
            continue;
        MAP_FOREACH(struct tenant, tenant, &control->tenants)
            if (!tenant->spawning)
                violation("a node says that it is drained, and has a daemon");
    }
}

static bool has_file(const struct node *node, const struct digest *layer)
{
    struct shelf *shelf = (struct shelf *)&node->disk.shelf;
    struct buffer bytes = {0};
    struct error error;
    bool has =
        shelf->read(shelf, &(struct blob_name){AREA_LAYERS, *layer}, 0, 1, &bytes, &error) == 0;

    buffer_free(&bytes);
    return has;
}

static const char *chain_unsettled(const struct chain_state *known)
{
    struct stored_chain chain;
    struct manifest manifest;
    struct error error;
    const char *problem = NULL;

    stored_chain_load(nodes[0].control, known->name, &chain);
    INVARIANT(manifest_read(json_object_get(chain.checkpoint, "manifest"), &manifest, &error) == 0);
    unsigned willing = node_count;
    for (unsigned i = 0; i < node_count; i++) {
        bool holds = node_set_has(&chain.facts.holders, nodes[i].control->node_id);
        willing -= !holds && node_set_has(&chain.facts.refusers, nodes[i].control->node_id);
        for (unsigned layer = 0; holds && layer < manifest.layer_count; layer++)
            if (!has_file(&nodes[i], &manifest.layers[layer].digest))
                problem = "a holder lacks a layer";
    }
    if (chain.facts.holders.count != MIN(chain.facts.copies, willing))
        problem = "a chain has too few holders, or too many";
    manifest_free(&manifest);
    stored_chain_free(&chain);
    return problem;
}

const char *upkeep_unsettled(void)
{
    const char *problem = NULL;

    for (unsigned i = 0; i < node_count; i++) {
        const struct meshos *meshos = nodes[i].control->meshos;
        if (meshos->executor.length || meshos->backpressure > 0)
            return "an action is pending, or backpressure is on";
        MAP_FOREACH(struct node_state, node, &meshos->executor.state.nodes)
            if (node->maintenance != MAINTENANCE_ACTIVE || node->is_cordoned)
                return "a node sees another as cordoned, or in maintenance";
    }
    MAP_FOREACH(struct chain_state, chain, &meshos_state(nodes[0].control)->chains)
        problem = problem ?: chain_unsettled(chain);
    return problem;
}

uint64_t upkeep_count_actions(void)
{
    uint64_t count = 0;

    for (unsigned i = 0; i < node_count; i++)
        count += nodes[i].control->meshos->executor.counts.emitted;
    return count;
}

#include "control/meshos/chains.h"

#include "common/text.h"
#include "control/blobs/blobs.h"
#include "dataplane/transport/json_fields.h"

struct node_set node_set_from_json(const json_t *ids)
{
    struct node_set set = {0};
    uint64_t id;

    for (size_t i = 0; i < json_array_size(ids); i++)
        if (text_to_id(json_string_value(json_array_get(ids, i)) ?: "", &id))
            node_set_add(&set, id);
    return set;
}

json_t *node_set_to_json(const struct node_set *set)
{
    json_t *ids = json_array();

    for (unsigned i = 0; i < set->count; i++)
        json_array_append_new(ids, id_to_json(set->ids[i]));
    return ids;
}

static void load_blobs(const struct control *control, struct stored_chain *chain)
{
    const json_t *digest;
    size_t i;

    chain->blobs = json_object();
    json_array_foreach(chain->daemon ? chain->daemon->blobs : NULL, i, digest)
        if (json_is_string(digest))
            json_object_set_new(chain->blobs, json_string_value(digest),
                                catalogue_find(control, json_string_value(digest)));
}

static void find_holders(struct stored_chain *chain)
{
    const json_t *first =
        chain->checkpoint ?: json_object_iter_value(json_object_iter(chain->blobs));
    struct node_set *holders = &chain->facts.holders;
    const char *digest;
    json_t *blob;

    *holders = node_set_from_json(json_object_get(first, "holders"));
    json_object_foreach(chain->blobs, digest, blob)
        for (unsigned i = holders->count; i-- > 0;)
            if (!holders_include(json_object_get(blob, "holders"), holders->ids[i]))
                node_set_remove(holders, holders->ids[i]);
    /* A checkpoint has a list of its own, which a node leaves when it drops the chain. */
    for (unsigned i = chain->keepers.count; i-- > 0;)
        if (chain->checkpoint || chain->keepers.ids[i] == chain->facts.owner ||
            !node_set_has(holders, chain->keepers.ids[i]))
            node_set_remove(&chain->keepers, chain->keepers.ids[i]);
        else
            node_set_remove(holders, chain->keepers.ids[i]);
    for (unsigned i = 0; i < chain->facts.droppers.count; i++)
        node_set_remove(holders, chain->facts.droppers.ids[i]);
    /* Fetching the last blob makes a holder, whose pull may then never come to clear its order. */
    for (unsigned i = 0; i < holders->count; i++)
        node_set_remove(&chain->facts.pullers, holders->ids[i]);
}

bool stored_chain_load(struct control *control, const char *name, struct stored_chain *chain)
{
    const struct daemon_record *daemon = directory_daemon_named(&control->directory, name);
    const struct group_record *group = daemon ? NULL : directory_group(&control->directory, name);
    struct chain_facts *facts = &chain->facts;

    *chain = (struct stored_chain){.id = daemon  ? daemon->origin
                                         : group ? group->id
                                                 : 0,
                                   .daemon = daemon};
    TEXT_COPY(chain->name, name);
    chain->checkpoint = chain->id ? record_find(control->store, CHECKPOINT_PREFIX, name) : NULL;
    /* Blobs that it is only to be near stay where they were put, unless it is to have copies. */
    if (!chain->checkpoint && !(daemon && (daemon->copies || daemon->reads_blobs)))
        return false;
    load_blobs(control, chain);
    json_t *orders = record_find(control->store, CHAIN_PREFIX, name);
    facts->copies = daemon && daemon->copies ? daemon->copies : COPIES_USUAL;
    facts->owner = daemon ? daemon->seat.node_id : 0;
    facts->pullers = node_set_from_json(json_object_get(orders, "pull"));
    facts->droppers = node_set_from_json(json_object_get(orders, "drop"));
    facts->refusers = node_set_from_json(json_object_get(orders, "refused"));
    chain->keepers = node_set_from_json(json_object_get(orders, "kept"));
    json_decref(orders);
    find_holders(chain);
    return chain->checkpoint || json_object_size(chain->blobs);
}

void stored_chain_free(struct stored_chain *chain)
{
    json_decref(chain->checkpoint);
    json_decref(chain->blobs);
}

static void expect_unchanged(const struct control *control, const char *prefix, const char *name,
                             json_t *transaction)
{
    struct record_key key = record_key(prefix, name);

    transaction_expect(transaction, key.text, store_revision(control->store, key.text));
}

/* Orders for nodes that have left the cluster would otherwise fill the sets. */
static json_t *known_nodes(const struct control *control, struct node_set set)
{
    for (unsigned i = set.count; i-- > 0;)
        if (!directory_node(&control->directory, set.ids[i]))
            node_set_remove(&set, set.ids[i]);
    return node_set_to_json(&set);
}

static void put_orders(const struct control *control, const struct stored_chain *chain,
                       json_t *transaction)
{
    const struct chain_facts *facts = &chain->facts;
    struct record_key key = record_key(CHAIN_PREFIX, chain->name);
    int64_t revision = store_revision(control->store, key.text);

    if (facts->pullers.count || facts->droppers.count || facts->refusers.count ||
        chain->keepers.count)
        transaction_replace(transaction, key.text, revision,
                            json_pack("{si so so so so}", "version", RECORD_VERSION, "pull",
                                      known_nodes(control, facts->pullers), "drop",
                                      known_nodes(control, facts->droppers), "refused",
                                      known_nodes(control, facts->refusers), "kept",
                                      known_nodes(control, chain->keepers)));
    else if (revision)
        transaction_replace(transaction, key.text, revision, NULL);
    else
        transaction_expect(transaction, key.text, 0);
}

void stored_chain_put_orders(struct control *control, const struct stored_chain *chain,
                             json_t *transaction)
{
    expect_unchanged(control, CHECKPOINT_PREFIX, chain->name, transaction);
    if (!chain->checkpoint)
        expect_unchanged(control, DAEMON_PREFIX, chain->name, transaction);
    put_orders(control, chain, transaction);
}

void stored_chain_list_holder(const struct stored_chain *chain, uint64_t node_id, bool holds,
                              json_t *transaction)
{
    struct node_set holders = node_set_from_json(json_object_get(chain->checkpoint, "holders"));

    if (!chain->checkpoint || node_set_has(&holders, node_id) == holds)
        return;
    (holds ? node_set_add : node_set_remove)(&holders, node_id);
    json_t *record = json_deep_copy(chain->checkpoint);
    json_object_set_new(record, "holders", node_set_to_json(&holders));
    transaction_put(transaction, record_key(CHECKPOINT_PREFIX, chain->name).text, record, 0);
}

void chain_on_checkpoint(struct control *control, const char *name, const json_t *holders,
                         json_t *transaction)
{
    struct node_set taken = node_set_from_json(holders);
    struct stored_chain chain;

    if (stored_chain_load(control, name, &chain)) {
        for (unsigned i = 0; i < taken.count; i++) {
            node_set_remove(&chain.facts.droppers, taken.ids[i]);
            node_set_remove(&chain.facts.refusers, taken.ids[i]);
        }
        /* A checkpoint does not bring the blobs along, so those may still have to be pulled. */
        if (taken.count >= chain.facts.copies && json_object_size(chain.blobs) == 0)
            chain.facts.pullers.count = 0;
        put_orders(control, &chain, transaction);
    }
    stored_chain_free(&chain);
}

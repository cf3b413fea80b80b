/* nodes, forget, revoke and revoked: who belongs to the cluster. */
#include "common/text.h"
#include "control/api/api.h"
#include "control/cluster/heartbeat.h"
#include "control/meshos/meshos.h"
#include "control/store/remote.h"
#include "dataplane/transport/json_fields.h"

#define REVOKED_MAX 4096 /* so that the list fits one answer */

static json_t *announced(const struct node_record *node, const char *key, json_t *fallback)
{
    json_t *value = json_object_get(node->announcement, key);

    if (!value)
        return fallback;
    json_decref(fallback);
    return json_incref(value);
}

static json_t *describe_node(struct control *control, const struct node_record *node)
{
    const struct directory *directory = &control->directory;
    uint64_t rtt = heartbeat_rtt(control, node->node_id);
    json_t *addresses = json_array();
    json_t *kinds = json_array();
    const char *kind;
    json_t *ignored;

    for (unsigned i = 0; i < node->contacts.count; i++)
        json_array_append_new(addresses,
                              json_string(address_format(node->contacts.items[i].address).text));
    json_object_foreach(json_object_get(node->announcement, "kinds"), kind, ignored)
        json_array_append_new(kinds, json_string(kind));
    json_t *description =
        json_pack("{ss so so ss ss so sb}", "name", node->name, "node_id",
                  id_to_json(node->node_id), "incarnation", id_to_json(node->incarnation), "state",
                  node->has_left       ? "left"
                  : node->announcement ? "up"
                                       : "down",
                  "health", health_name(heartbeat_health(control, node->node_id)), "rtt_us",
                  rtt ? json_integer((json_int_t)howmany(rtt, MICROSECOND)) : json_null(), "leader",
                  directory_seat_node(directory, &directory->leader) == node);
    json_object_update_new(description,
                           json_pack("{si si so so so so so}", "workers", node->workers, "daemons",
                                     directory_count_daemons(directory, node->node_id),
                                     "load_percent", announced(node, "load_percent", json_array()),
                                     "addresses", addresses, "kinds", kinds, "tags",
                                     announced(node, "tags", json_array()), "metadata",
                                     announced(node, "metadata", json_object())));
    meshos_describe_node(control, node->node_id, description);
    return description;
}

static void list_nodes(struct job *job)
{
    struct control *control = job->control;
    const char *where = job_text(job, "where");
    struct error error;
    json_t *names = where ? fleet_query(control->directory.fleet, where, &error) : NULL;
    json_t *name;
    size_t i;

    if (where && !names) {
        job_refuse(job, &error);
        return;
    }
    json_t *nodes = json_array();
    json_array_foreach(names, i, name)
        json_array_append_new(
            nodes, describe_node(control, directory_node_named(&control->directory,
                                                               json_string_value(name))));
    if (!where)
        DIRECTORY_FOREACH_NODE(node, &control->directory)
            json_array_append_new(nodes, describe_node(control, node));
    json_decref(names);
    job_reply(job, json_pack("{so sb}", "nodes", nodes, "stale", job->stale));
}

void api_nodes(struct job *job)
{
    job_try_sync(job, list_nodes);
}

static void commit_and_reply(struct job *job, json_t *transaction, job_step *retry, json_t *result)
{
    json_decref(job->result);
    job->result = result;
    job_commit(job, transaction, retry, job_reply_with_result);
}

static void forget_node(struct job *job)
{
    const struct node_record *node = job_node(job, "node");

    if (!node)
        return;
    if (node->announcement) {
        job_fail(job, -EBUSY, "node '%s' is up: stop it first", node->name);
        return;
    }
    struct record_key key = record_key(NODE_PREFIX, node->name);
    json_t *transaction = transaction_create();
    transaction_expect(transaction, key.text, node->revision);
    transaction_expect(transaction, record_key(LIVE_PREFIX, node->name).text, 0);
    transaction_delete(transaction, key.text);
    commit_and_reply(job, transaction, forget_node, json_pack("{ss}", "node", node->name));
}

void api_forget(struct job *job)
{
    job_sync(job, forget_node);
}

static int check_revocable(const struct job *job, const uint8_t public_key[PUBLIC_KEY_SIZE],
                           struct error *error)
{
    uint64_t node_id = identity_node_id(public_key);

    if (node_id == job->caller.peer.node_id)
        return FAIL(error, -EINVAL, "that is your own key: revoke it with another operator's");
    if (node_id == remote_store_host(job->control->store))
        return FAIL(error, -EINVAL,
                    "that node embeds the store: give it new credentials, and then revoke the old");
    if (json_object_size(job->control->directory.revoked) >= REVOKED_MAX)
        return FAIL(error, -ENOSPC, "%d keys are revoked already: make a new cluster key",
                    REVOKED_MAX);
    return 0;
}

static void revoke_key(struct job *job)
{
    uint8_t public_key[PUBLIC_KEY_SIZE];
    char hex[2 * PUBLIC_KEY_SIZE + 1];
    struct error error;

    if (json_object_get(job->arguments, "node")) {
        const struct node_record *node = job_node(job, "node");
        if (!node)
            return;
        memcpy(public_key, node->public_key, PUBLIC_KEY_SIZE);
    } else if (!field_bytes(job->arguments, "public_key", public_key, PUBLIC_KEY_SIZE)) {
        job_fail(job, -EINVAL, "a public key is %d hexadecimal digits", 2 * PUBLIC_KEY_SIZE);
        return;
    }
    if (check_revocable(job, public_key, &error) < 0) {
        job_refuse(job, &error);
        return;
    }
    text_from_bytes(hex, public_key, PUBLIC_KEY_SIZE);
    json_t *transaction = transaction_create();
    transaction_put(transaction, record_key(REVOKED_PREFIX, hex).text,
                    json_pack("{si ss sI}", "version", RECORD_VERSION, "by", job->caller.peer.name,
                              "at", (json_int_t)(job->control->endpoint.time.wall / SECOND)),
                    0);
    commit_and_reply(job, transaction, NULL, json_pack("{ss}", "public_key", hex));
}

void api_revoke(struct job *job)
{
    job_sync(job, revoke_key);
}

static void list_revoked(struct job *job)
{
    json_t *keys = json_array();
    const char *hex;
    json_t *entry;

    json_object_foreach(job->control->directory.revoked, hex, entry)
        json_array_append_new(keys, json_pack("{ss sO? sO?}", "public_key", hex, "by",
                                              json_object_get(entry, "by"), "at",
                                              json_object_get(entry, "at")));
    job_reply(job, json_pack("{so sb}", "keys", keys, "stale", job->stale));
}

void api_revoked(struct job *job)
{
    job_try_sync(job, list_revoked);
}

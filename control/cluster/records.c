#include "control/cluster/records.h"

#include <stdio.h>

#include "common/heap.h"
#include "common/options.h"
#include "common/text.h"
#include "control/store/store.h"
#include "dataplane/transport/json_fields.h"

struct record_key record_key(const char *prefix, const char *name)
{
    struct record_key key;

    snprintf(key.text, sizeof(key.text), "%s%s", prefix, name);
    return key;
}

json_t *record_load(const char *value)
{
    json_t *document = json_loads(value, 0, NULL);

    if (json_integer_value(json_object_get(document, "version")) == RECORD_VERSION)
        return document;
    json_decref(document);
    return NULL;
}

json_t *record_find(const struct store *store, const char *prefix, const char *name)
{
    const char *value = store_value(store, record_key(prefix, name).text);

    return value ? record_load(value) : NULL;
}

json_t *record_seal(const struct identity *identity, const struct identity *vault)
{
    uint8_t sealed[SEALED_SEED_SIZE];

    INVARIANT(identity_seal(identity, vault->public_key, sealed));
    return bytes_to_json(sealed, sizeof(sealed));
}

bool record_unseal(const json_t *document, const char *key, const struct identity *vault,
                   struct identity *identity)
{
    uint8_t sealed[SEALED_SEED_SIZE];

    return field_bytes(document, key, sealed, sizeof(sealed)) &&
           identity_unseal(identity, vault, sealed);
}

static bool read_node(struct node_record *node)
{
    json_t *document = node->document;
    uint64_t workers;

    node->has_left = json_is_true(json_object_get(document, "left"));
    if (!field_bytes(document, "public_key", node->public_key, PUBLIC_KEY_SIZE) ||
        !field_id(document, "incarnation", &node->incarnation) ||
        !field_number(document, "workers", WORKERS_MAX, &workers) || workers == 0 ||

        !contacts_from_json(json_object_get(document, "contacts"), &node->contacts))
        return false;
    node->workers = (unsigned)workers;
    node->node_id = identity_node_id(node->public_key);
    return true;
}

struct node_record *node_record_parse(const char *name, const char *value, int64_t revision)
{
    struct node_record *node = NEW(struct node_record);

    node->revision = revision;
    node->document = record_load(value);
    if (TEXT_COPY(node->name, name) && read_node(node))
        return node;
    node_record_free(node);
    return NULL;
}

void node_record_free(struct node_record *node)
{
    json_decref(node->announcement);
    json_decref(node->document);
    free(node);
}

json_t *seat_to_json(const struct seat *seat)
{
    return json_pack("{so so si}", "node_id", id_to_json(seat->node_id), "incarnation",
                     id_to_json(seat->incarnation), "worker", seat->worker);
}

bool seat_from_json(json_t *object, struct seat *seat)
{
    uint64_t worker = 0;
    bool valid = field_id(object, "node_id", &seat->node_id) &&
                 field_id(object, "incarnation", &seat->incarnation) &&
                 field_number(object, "worker", WORKERS_MAX - 1, &worker);

    seat->worker = (unsigned)worker;
    return valid;
}

static bool read_edges(struct daemon_record *daemon, json_t *edges)
{
    json_t *edge;
    size_t i;

    if (json_array_size(edges) > EDGES_MAX)
        return false;
    daemon->edges = heap_zeroed(json_array_size(edges) * sizeof(*daemon->edges));
    daemon->edge_count = (unsigned)json_array_size(edges);
    json_array_foreach(edges, i, edge) {
        daemon->edges[i].is_feedback = json_is_true(json_object_get(edge, "feedback"));
        if (!field_id(edge, "id", &daemon->edges[i].id) ||
            !field_id(edge, "origin", &daemon->edges[i].origin))
            return false;
    }
    return true;
}

static const char *const ack_names[] = {"processed", "replicated", "durable"};

const char *ack_level_name(enum ack_level level)
{
    return ack_names[level];
}

int ack_level_from_name(const char *name)
{
    for (size_t level = 0; level < ARRAY_LENGTH(ack_names); level++)
        if (strcmp(name, ack_names[level]) == 0)
            return (int)level;
    return -1;
}

json_t *standbys_to_json(const struct standby_record *standbys, unsigned count)
{
    json_t *members = json_array();

    for (const struct standby_record *standby = standbys; standby < standbys + count; standby++)
        json_array_append_new(members, json_pack("{si so so sb sb}", "index", standby->index, "id",
                                                 id_to_json(standby->id), "seat",
                                                 seat_to_json(&standby->seat), "in_sync",
                                                 standby->in_sync, "leaving", standby->is_leaving));
    return members;
}

bool record_has_heir(const struct daemon_record *record)
{
    bool has_copy = record->ack == ACK_DURABLE;

    for (unsigned i = 0; record->ack == ACK_REPLICATED && i < record->standby_count; i++)
        has_copy |= record->standbys[i].in_sync;
    return record->is_armed && has_copy;
}

bool record_is_doubted(const struct daemon_record *record)
{
    return json_integer_value(json_object_get(record->extras, "doubted")) ==
           (json_int_t)record->epoch;
}

json_t *daemon_record_stopping(const struct daemon_record *record, uint64_t grace_ms)
{
    json_t *document = daemon_record_document(record);

    json_object_set_new(document, "stop_within_ms", json_integer((json_int_t)grace_ms));
    return document;
}

const struct standby_record *record_standby_on(const struct daemon_record *record, uint64_t node_id)
{
    for (unsigned i = 0; i < record->standby_count; i++)
        if (record->standbys[i].seat.node_id == node_id)
            return &record->standbys[i];
    return NULL;
}

static uint64_t number_or_zero(const json_t *object, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

/* A record of a release without groups has none of these fields. */
static bool read_group_fields(struct daemon_record *daemon, json_t *document)
{
    json_t *members = json_object_get(document, "members");
    int ack =
        ack_level_from_name(json_string_value(json_object_get(document, "ack")) ?: "processed");

    daemon->ack = (enum ack_level)ack;
    daemon->is_protected = members != NULL;
    daemon->is_armed = members && number_or_zero(document, "armed") == daemon->life;
    daemon->standbys_wanted = (unsigned)MIN(number_or_zero(document, "standbys"), STANDBYS_MAX);
    daemon->active_index = (unsigned)MIN(number_or_zero(document, "active_member"), STANDBYS_MAX);
    daemon->taken_over = number_or_zero(document, "taken_over");
    daemon->has_crashed = number_or_zero(document, "crashed") == daemon->epoch;
    field_id(json_array_get(json_object_get(document, "lineage"), 0), "sentinel",
             &daemon->sentinel);
    field_id(document, "member_of", &daemon->group_id);
    if (ack < 0 || (ack != ACK_PROCESSED && !members) ||
        json_array_size(members) > MEMBERS_LISTED_MAX)
        return false;
    daemon->standby_count = (unsigned)json_array_size(members);
    daemon->standbys =
        members ? heap_zeroed(daemon->standby_count * sizeof(*daemon->standbys)) : NULL;
    for (unsigned i = 0; members && i < daemon->standby_count; i++) {
        json_t *member = json_array_get(members, i);
        struct standby_record *standby = &daemon->standbys[i];
        standby->index = (unsigned)MIN(number_or_zero(member, "index"), STANDBYS_MAX);
        standby->in_sync = json_is_true(json_object_get(member, "in_sync"));
        standby->is_leaving = json_is_true(json_object_get(member, "leaving"));
        if (!field_id(member, "id", &standby->id) || !standby->id ||
            !seat_from_json(json_object_get(member, "seat"), &standby->seat))
            return false;
    }
    return true;
}

static bool read_texts(struct daemon_record *daemon, json_t *document)
{
    static const char *const keys[] = {"kind", "require", "prefer", "group", "filter"};
    const char **const places[] = {&daemon->require, &daemon->prefer, &daemon->group,
                                   &daemon->filter};
    size_t size = 0;

    for (size_t i = 0; i < ARRAY_LENGTH(keys); i++) {
        if (!json_is_string(json_object_get(document, keys[i])))
            return false;
        size += json_string_length(json_object_get(document, keys[i])) + 1;
    }
    struct writer texts = writer_of(daemon->kind = heap_zeroed(size), size);
    for (size_t i = 0; i < ARRAY_LENGTH(keys); i++) {
        const json_t *text = json_object_get(document, keys[i]);
        if (i > 0)
            *places[i - 1] = daemon->kind + texts.length;
        write_bytes(&texts, json_string_value(text), json_string_length(text) + 1);
    }
    return true;
}

static json_t *extras_of(json_t *document)
{
    static const char *const usual[] = {"version",       "kind",       "require",    "prefer",
                                        "group",         "filter",     "ring_bytes", "memory_bytes",
                                        "checkpoint_ms", "pinned",     "copies",     "graceful",
                                        "public_key",    "sealed_key", "epoch",      "life",
                                        "restarts",      "seat",       "placement",  "edges"};
    json_t *extras = NULL;
    const char *key;
    json_t *value;

    for (size_t i = 0; i < ARRAY_LENGTH(usual); i++)
        json_object_del(document, usual[i]);
    json_object_foreach(document, key, value)
        if (json_is_object(value) ? json_object_size(value)
                                  : !json_is_array(value) || json_array_size(value))
            json_object_set(extras = extras ?: json_object(), key, value);
    return extras;
}

static bool read_daemon(struct daemon_record *daemon, json_t *document)
{
    json_t *move = json_object_get(document, "move");
    uint64_t ring_bytes;

    if (!read_texts(daemon, document) || !json_object_get(document, "settings") ||
        !field_bytes(document, "public_key", daemon->public_key, PUBLIC_KEY_SIZE) ||
        !field_number(document, "ring_bytes", OUTPUT_RING_MAX, &ring_bytes) ||
        !field_number(document, "memory_bytes", MEMORY_MAX, &daemon->memory_bytes) ||
        !field_number(document, "checkpoint_ms", CHECKPOINT_MS_MAX, &daemon->checkpoint_ms) ||
        !field_number(document, "epoch", INT64_MAX - 2, &daemon->epoch) ||
        !field_number(document, "life", daemon->epoch, &daemon->life) ||
        !seat_from_json(json_object_get(document, "seat"), &daemon->seat) ||
        !read_edges(daemon, json_object_get(document, "edges")) ||
        !read_group_fields(daemon, document))
        return false;
    daemon->origin = identity_origin(daemon->public_key);
    daemon->ring_bytes = ring_bytes;

    daemon->copies = (unsigned)MIN(number_or_zero(document, "copies"), COPIES_MAX);
    daemon->reads_blobs = json_is_true(json_object_get(document, "reads_blobs"));
    daemon->is_graceful = json_is_true(json_object_get(document, "graceful"));
    daemon->is_stopping = field_number(document, "stop_within_ms", GRACE_MS_MAX, &daemon->grace_ms);
    daemon->crashes = number_or_zero(document, "crashes");
    daemon->pinned = json_is_true(json_object_get(document, "pinned"));
    daemon->move.reason = json_string_value(json_object_get(move, "reason"));
    daemon->move.stop_and_copy = json_is_true(json_object_get(move, "stop_and_copy"));
    return !move || (daemon->move.reason &&
                     field_number(move, "bytes_per_s", MOVE_RATE_MAX, &daemon->move.bytes_per_s) &&
                     field_id(move, "id", &daemon->move.id) &&
                     field_id(move, "orchestrator", &daemon->move.orchestrator) &&
                     seat_from_json(json_object_get(move, "target"), &daemon->move.target));
}

struct daemon_record *daemon_record_parse(const char *name, json_t *text, int64_t revision)
{
    struct daemon_record *daemon = NEW(struct daemon_record);
    json_t *document = record_load(json_string_value(text));
    bool is_valid = TEXT_COPY(daemon->name, name) && read_daemon(daemon, document);

    daemon->revision = revision;
    daemon->text = json_incref(text);
    daemon->extras = extras_of(document);
    daemon->settings = json_object_get(daemon->extras, "settings");
    daemon->blobs = json_object_get(daemon->extras, "blobs");
    daemon->lineage = json_object_get(daemon->extras, "lineage");
    json_decref(document);
    if (is_valid)
        return daemon;
    daemon_record_free(daemon);
    return NULL;
}

json_t *daemon_record_document(const struct daemon_record *record)
{
    return record_load(json_string_value(record->text));
}

json_t *daemon_record_field(const struct daemon_record *record, const char *key)
{
    json_t *document = daemon_record_document(record);
    json_t *field = json_incref(json_object_get(document, key));

    json_decref(document);
    return field;
}

void daemon_record_free(struct daemon_record *daemon)
{
    json_decref(daemon->text);
    json_decref(daemon->extras);
    free(daemon->kind);
    free(daemon->edges);
    free(daemon->standbys);
    free(daemon);
}

void daemon_record_replace(json_t *transaction, const struct daemon_record *record,
                           json_t *document)
{
    transaction_replace(transaction, record_key(DAEMON_PREFIX, record->name).text, record->revision,
                        document);
}

void daemon_record_delete(json_t *transaction, const struct daemon_record *record)
{
    daemon_record_replace(transaction, record, NULL);
    transaction_delete(transaction, record_key(CHECKPOINT_PREFIX, record->name).text);
    transaction_delete(transaction, record_key(CHAIN_PREFIX, record->name).text);
    transaction_delete(transaction, record_key(POISON_PREFIX, record->name).text);
}

json_t *daemon_record_reseated(const struct daemon_record *record, const struct seat *seat,
                               json_t *reason)
{
    json_t *document = daemon_record_document(record);
    /* A move's target may have served under the next epoch without that being recorded. */
    json_int_t epoch = (json_int_t)record->epoch + (record->move.id ? 2 : 1);

    json_object_del(document, "move");
    json_object_del(document, "crashed");
    json_object_update_new(document, json_pack("{sI so so so}", "epoch", epoch, "seat",
                                               seat_to_json(seat), "placement", reason, "last_node",
                                               id_to_json(record->seat.node_id)));
    return document;
}

json_t *daemon_record_restarted(const struct daemon_record *record, const struct seat *seat,
                                json_t *reason)
{
    json_t *document = daemon_record_reseated(record, seat, reason);

    json_object_set(document, "life", json_object_get(document, "epoch"));
    json_object_set_new(document, "restarts",
                        json_integer((json_int_t)number_or_zero(document, "restarts") + 1));
    /* What its standbys hold is of the old life, so they are placed afresh. */
    json_array_clear(json_object_get(document, "members"));
    return document;
}

json_t *daemon_record_spec(const struct daemon_record *record)
{
    static const char *const keys[] = {
        "kind",         "require",       "prefer", "group",  "filter", "settings", "ring_bytes",
        "memory_bytes", "checkpoint_ms", "blobs",  "pinned", "ack",    "standbys", "copies"};
    json_t *spec = json_pack("{ss}", "name", record->name);
    json_t *document = daemon_record_document(record);

    for (size_t i = 0; i < ARRAY_LENGTH(keys); i++)
        json_object_set(spec, keys[i], json_object_get(document, keys[i]));
    json_decref(document);
    return spec;
}

bool daemon_record_unseal(const struct daemon_record *record, const struct identity *vault,
                          struct identity *identity)
{
    json_t *document = daemon_record_document(record);
    bool is_open = record_unseal(document, "sealed_key", vault, identity);

    json_decref(document);
    return is_open && memcmp(identity->public_key, record->public_key, PUBLIC_KEY_SIZE) == 0;
}

void settings_pack(json_t *settings, struct buffer *packed)
{
    const char *key;
    json_t *value;

    json_object_foreach(settings, key, value) {
        if (!json_is_string(value))
            continue;
        buffer_append(packed, key, strlen(key) + 1);
        buffer_append(packed, json_string_value(value), json_string_length(value) + 1);
    }
}

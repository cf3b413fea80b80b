#include "apps/meshplane/config_cluster.h"

#include <jansson.h>

#include "common/config_free_form.h"
#include "common/config_shared.h"
#include "common/options.h"
#include "control/placement/predicate.h"

#define WEIGHT_MAX 1000

#define CLUSTER(member) CONFIG_FIELD(struct cluster_options, member)

const struct config_key config_cluster_keys[] = {
    {"heartbeat_ms", config_number, "the time between heartbeats", CLUSTER(heartbeat_ms),
     .min = HEARTBEAT_MS_MIN, .max = HEARTBEAT_MS_MAX},
    {"degraded_ms", config_number, "the silence after which a node is degraded",
     CLUSTER(degraded_ms), .min = HEARTBEAT_MS_MIN, .max = CONFIG_MS_MAX},
    {"unreachable_ms", config_number, "the silence after which a node is unreachable",
     CLUSTER(unreachable_ms), .min = HEARTBEAT_MS_MIN, .max = CONFIG_MS_MAX},
    {0},
};

/* A limit that is left out keeps its default ratio to the heartbeat. */
int config_check_cluster(const struct config_item *item, void *field)
{
    const struct cluster_options usual = CLUSTER_DEFAULTS;
    struct cluster_options *options = field;

    if (!toml_find(item->value, "degraded_ms"))
        options->degraded_ms = options->heartbeat_ms * usual.degraded_ms / usual.heartbeat_ms;
    if (!toml_find(item->value, "unreachable_ms"))
        options->unreachable_ms = options->heartbeat_ms * usual.unreachable_ms / usual.heartbeat_ms;
    if (options->heartbeat_ms < options->degraded_ms &&
        options->degraded_ms < options->unreachable_ms)
        return 0;
    struct config_item blamed = config_member(
        item, options->heartbeat_ms < options->degraded_ms ? "unreachable_ms" : "degraded_ms");
    return config_fail(&blamed,
                       "each of heartbeat_ms (%" PRIu64 "), degraded_ms (%" PRIu64
                       ") and unreachable_ms (%" PRIu64 ") must be more than the one before",
                       options->heartbeat_ms, options->degraded_ms, options->unreachable_ms);
}

#define WEIGHT(member, help)                                                                  \
    {                                                                                         \
        .name = #member, config_number, help, CONFIG_FIELD(struct placement_options, member), \
        .max = WEIGHT_MAX                                                                     \
    }

const struct config_key config_placement_keys[] = {
    WEIGHT(capability, "the weight of preferences"),
    WEIGHT(load, "the weight of load"),
    WEIGHT(anti_affinity, "the weight of keeping a group apart"),
    WEIGHT(resource_fit, "the weight of leaving scarce hardware free"),
    WEIGHT(proximity, "the weight of short edges"),
    WEIGHT(filter, "the weight of a custom filter's score"),
    {0},
};

#define MIGRATION(member) CONFIG_FIELD(struct migration_options, member)

static int check_rate(const struct config_item *item, void *field)
{
    uint64_t rate = *(const uint64_t *)field;

    return rate && rate < MOVE_RATE_MIN
               ? config_fail(item, "'bytes_per_s' is 0 for no limit, or at least %zu",
                             MOVE_RATE_MIN)
               : 0;
}

const struct config_key config_migration_keys[] = {
    {"max_incoming", config_number, "the moves that may come at once", MIGRATION(max_incoming),
     .max = MOVES_AT_ONCE_MAX},
    {"max_outgoing", config_number, "the moves that may leave at once", MIGRATION(max_outgoing),
     .min = 1, .max = 256},
    {"bytes_per_s", config_number, "the rate of each move's snapshot", MIGRATION(bytes_per_s),
     .max = MOVE_RATE_MAX, .check = check_rate},
    {"reserve_bytes", config_number, "the memory that a move must leave free",
     MIGRATION(reserve_bytes), .max = MEMORY_MAX},
    {"policy", config_name, "what moves daemons unasked", MIGRATION(policy)},
    {"interval_ms", config_number, "the time between the policy's rounds", MIGRATION(interval_ms),
     .min = 100, .max = CONFIG_MS_MAX},
    {"cooldown_ms", config_number, "the time that the policy leaves a daemon alone after a move",
     MIGRATION(cooldown_ms), .max = CONFIG_MS_MAX},
    {0},
};

static int check_key(const struct config_item *item, const char *what, const char *key)
{
    if (capability_check_key(what, key, item->error) < 0)
        return config_fail(item, "%s", item->error->text);
    if (strncmp(key, "kind:", strlen("kind:")) == 0 ||
        strncmp(key, "node:", strlen("node:")) == 0 || strcmp(key, "node.name") == 0)
        return config_fail(item, "'%s' cannot be set: it comes from the node's plugins or name",
                           key);
    return 0;
}

int config_tag(const struct config_item *item, void *field)
{
    int result = config_text(item, field);

    return result < 0 ? result : check_key(item, "tag", field);
}

static int add_metadata(const struct config_item *item, const char *key, const char *text,
                        void *metadata)
{
    if (check_key(item, "metadata key", key) < 0)
        return -EINVAL;
    if (strlen(text) >= METADATA_VALUE_SIZE)
        return config_fail(item, "'%s' is longer than %d bytes", key, METADATA_VALUE_SIZE - 1);
    json_object_set_new(metadata, key, json_string(text));
    if (json_object_size(metadata) > METADATA_MAX)
        return config_fail(item, "a node has at most %d metadata keys, counting the detected ones",
                           METADATA_MAX);
    return 0;
}

int config_metadata(const struct config_item *item, void *field)
{
    return config_free_form(item, add_metadata, *(json_t **)field);
}

#include "apps/meshctl/apply_file.h"

#include "common/config_free_form.h"
#include "common/config_spelling.h"
#include "common/digest.h"
#include "common/heap.h"
#include "common/options.h"
#include "common/text.h"
#include "control/placement/fleet.h"
#include "dataplane/transport/routing.h"

static int read_predicate(const struct config_item *item, void *field)
{
    int result = config_expect(item, TOML_STRING, "a string in quotes");

    if (result < 0)
        return result;
    if (predicate_check(item->value->string, item->error) < 0)
        return config_fail(item, "'%s', %s", item->key->name, item->error->text);
    text_copy(field, item->key->size, item->value->string);
    return 0;
}

struct settings {
    json_t *object;
    size_t size;
};

static int add_setting(const struct config_item *item, const char *key, const char *text,
                       void *argument)
{
    struct settings *settings = argument;

    if (text_check_name("setting", key, item->error) < 0)
        return config_fail(item, "%s", item->error->text);
    if (json_object_get(settings->object, key))
        return config_fail(item, "the setting '%s' is given twice", key);
    settings->size += strlen(key) + strlen(text) + 2;
    if (settings->size > SETTINGS_SIZE_MAX)
        return config_fail(item, "a daemon's settings are limited to %zu bytes", SETTINGS_SIZE_MAX);
    json_object_set_new(settings->object, key, json_string(text));
    return 0;
}

static int read_settings(const struct config_item *item, void *field)
{
    struct settings settings = {json_object(), 0};

    *(json_t **)field = settings.object;
    return config_free_form(item, add_setting, &settings);
}

static int read_count(const struct config_item *item, void *field)
{
    const struct toml_value *value = item->value;

    if (value->type == TOML_STRING && strcmp(value->string, "workers") == 0)
        *(json_t **)field = json_string(value->string);
    else if (value->type == TOML_INTEGER && value->integer >= 1 &&
             value->integer <= GROUP_MEMBERS_MAX)
        *(json_t **)field = json_integer(value->integer);
    else
        return config_fail(item, "'%s' takes a number from 1 to %d, or \"workers\"",
                           item->key->name, GROUP_MEMBERS_MAX);
    return 0;
}

static int read_weights(const struct config_item *item, void *field)
{
    json_t *weights = *(json_t **)field = json_array();

    if (config_expect(item, TOML_ARRAY, "a list of numbers") < 0)
        return -EINVAL;
    for (size_t i = 0; i < item->value->count; i++) {
        const struct toml_value *value = &item->value->items[i];
        if (i == GROUP_MEMBERS_MAX || value->type != TOML_INTEGER || value->integer < 1 ||
            value->integer > WEIGHT_MOST)
            return config_fail(item, "'weights' takes up to %d numbers from 1 to %d",
                               GROUP_MEMBERS_MAX, WEIGHT_MOST);
        json_array_append_new(weights, json_integer(value->integer));
    }
    return 0;
}

static int finish_manner(const struct config_item *item, struct wanted_manner *manner)
{
    struct config_item routing = config_member(item, "routing");

    if (!manner->count && (manner->routing[0] || manner->weights))
        return config_fail(&routing,
                           "only a group of replicas has a routing and weights: add 'replicas'");
    if (!manner->routing[0])
        TEXT_COPY(manner->routing, json_array_size(manner->weights) ? "weighted" : "round_robin");
    if (routing_from_name(manner->routing) < 0)
        return config_fail(&routing, "'routing' is one of %s", ROUTING_CHOICES);
    if (json_array_size(manner->weights) && routing_from_name(manner->routing) != ROUTING_WEIGHTED)
        return config_fail(&routing, "weights need the routing \"weighted\"");
    return 0;
}

static int finish_daemon(const struct config_item *item, void *field)
{
    struct wanted_daemon *daemon = field;
    struct config_item ack = config_member(item, "ack");

    daemon->line = item->value->line;
    daemon->has_worker = toml_find(item->value, "worker") != NULL;
    if (!daemon->ack[0])
        TEXT_COPY(daemon->ack, daemon->standbys ? "replicated" : "processed");
    bool is_replicated = strcmp(daemon->ack, "replicated") == 0;
    if (!is_replicated && strcmp(daemon->ack, "processed") != 0 &&
        strcmp(daemon->ack, "durable") != 0)
        return config_fail(&ack, "'ack' is one of processed|replicated|durable");
    if (is_replicated && !daemon->standbys)
        return config_fail(&ack, "the level \"replicated\" needs a standby: add 'standbys = 1'");
    if (daemon->standbys && daemon->manner.count)
        return config_fail(item, "a group has either replicas or standbys");
    return finish_manner(item, &daemon->manner);
}

static int finish_fork(const struct config_item *item, void *field)
{
    struct wanted_fork *fork = field;

    fork->line = item->value->line;
    fork->manner.count = fork->manner.count ?: json_integer(1);
    return finish_manner(item, &fork->manner);
}

static int read_blobs(const struct config_item *item, void *field)
{
    json_t *blobs = *(json_t **)field = json_array();
    struct digest digest;

    if (config_expect(item, TOML_ARRAY, "a list of digests") < 0)
        return -EINVAL;
    for (size_t i = 0; i < item->value->count; i++) {
        const struct toml_value *value = &item->value->items[i];
        if (i == DAEMON_BLOBS_MAX || value->type != TOML_STRING ||
            !digest_parse(value->string, &digest))
            return config_fail(item, "'blobs' takes up to %d digests of %d hexadecimal digits",
                               DAEMON_BLOBS_MAX, 2 * DIGEST_SIZE);
        json_array_append_new(blobs, json_string(digest.hex));
    }
    return 0;
}

#define DAEMON(member) CONFIG_FIELD(struct wanted_daemon, member)

static const struct config_key daemon_keys[] = {
    {"name", config_name, "the daemon's name", DAEMON(name), .required = true},
    {"kind", config_name, "its kind", DAEMON(kind), .required = true},
    {"node", config_name, "its node", DAEMON(node)},
    {"worker", config_number, "its worker", DAEMON(worker), .max = WORKERS_MAX - 1},
    {"require", read_predicate, "what its node must meet", DAEMON(require)},
    {"prefer", read_predicate, "what its node should meet", DAEMON(prefer)},
    {"spread", config_name, "the group that it keeps apart from", DAEMON(spread)},
    {"filter", config_name, "the id of a placement filter", DAEMON(filter)},
    {"ring_bytes", config_number, "the size of its ring of recent outputs", DAEMON(ring_bytes),
     .min = OUTPUT_RING_MIN, .max = OUTPUT_RING_MAX},
    {"memory_bytes", config_number, "the limit of its managed state", DAEMON(memory_bytes),
     .min = MEMORY_MIN, .max = MEMORY_MAX},
    {"checkpoint_ms", config_number, "the time between its checkpoints", DAEMON(checkpoint_ms),
     .min = CHECKPOINT_MS_MIN, .max = CHECKPOINT_MS_MAX},
    {"copies", config_number, "how many nodes keep its checkpoint and its blobs", DAEMON(copies),
     .min = 1, .max = COPIES_MAX},
    {"pin", config_boolean, "whether policies leave it where it is", DAEMON(pin)},
    {"blobs", read_blobs, "the blobs that it should be near",
     .offset = offsetof(struct wanted_daemon, blobs)},
    {"settings", read_settings, "the settings for its kind",
     .offset = offsetof(struct wanted_daemon, settings)},
    {"ack", config_text, "when an event is acknowledged", DAEMON(ack)},
    {"standbys", config_number, "the copies that are ready to take over", DAEMON(standbys),
     .max = STANDBYS_MAX},
    {"replicas", read_count, "how many of it run",
     .offset = offsetof(struct wanted_daemon, manner.count)},
    {"routing", config_text, "how producers choose a replica", DAEMON(manner.routing)},
    {"weights", read_weights, "each replica's share",
     .offset = offsetof(struct wanted_daemon, manner.weights)},
    {0},
};

#define FORK(member) CONFIG_FIELD(struct wanted_fork, member)

static const struct config_key fork_keys[] = {
    {"name", config_name, "the group's name", FORK(name), .required = true},
    {"parent", config_name, "the daemon that it branches from", FORK(parent), .required = true},
    {"count", read_count, "the number of forks",
     .offset = offsetof(struct wanted_fork, manner.count)},
    {"fresh", config_boolean, "whether they start empty", FORK(fresh)},
    {"routing", config_text, "how producers choose a fork", FORK(manner.routing)},
    {"weights", read_weights, "each fork's share",
     .offset = offsetof(struct wanted_fork, manner.weights)},
    {"settings", read_settings, "settings in place of the parent's",
     .offset = offsetof(struct wanted_fork, settings)},
    {0},
};

static const struct config_key edge_keys[] = {
    {"from", config_name, "the daemon whose outputs the edge carries",
     CONFIG_FIELD(struct wanted_edge, from), .required = true},
    {"to", config_name, "the daemon that takes them as events",
     CONFIG_FIELD(struct wanted_edge, to), .required = true},
    {"feedback", config_boolean, "whether it may close a cycle",
     CONFIG_FIELD(struct wanted_edge, is_feedback)},
    {0},
};

static const struct config_key file_keys[] = {
    {"daemon", config_table, "a daemon that should run",
     CONFIG_ARRAY(struct apply_file, daemons, daemon_count), .keys = daemon_keys,
     .check = finish_daemon},
    {"edge", config_table, "an edge between two of them",
     CONFIG_ARRAY(struct apply_file, edges, edge_count), .keys = edge_keys},
    {"fork", config_table, "a group of forks of one of them",
     CONFIG_ARRAY(struct apply_file, forks, fork_count), .keys = fork_keys, .check = finish_fork},
    DECLARATION_KEYS(struct apply_file, aggregators),
    {0},
};

struct wanted_daemon *apply_file_find(struct apply_file *file, const char *name)
{
    const json_t *index = json_object_get(file->by_name, name);

    return index ? &file->daemons[json_integer_value(index)] : NULL;
}

bool wanted_daemon_feeds(const struct wanted_daemon *from, const char *to)
{
    for (const struct wanted_edge *edge = from->edges; edge; edge = edge->next)
        if (strcmp(edge->to, to) == 0)
            return true;
    return false;
}

/* One [[section]] of the file, to blame it. */
static struct config_item section(const struct config_item *whole, const char *name, size_t index)
{
    struct config_item item = config_member(whole, name);

    item.value = &item.value->items[index];
    return item;
}

static struct wanted_daemon *find_end(const struct config_item *edge, struct apply_file *file,
                                      const char *key, const char *name)
{
    struct wanted_daemon *daemon = apply_file_find(file, name);
    struct config_item blamed = config_member(edge, key);
    struct spelling spelling = {.typed = name};

    if (daemon && !daemon->manner.count)
        return daemon;
    if (daemon) {
        config_fail(&blamed, "'%s' is a group of replicas, and '%s' takes one daemon", name, key);
        return NULL;
    }
    for (unsigned i = 0; i < file->daemon_count; i++)
        spelling_offer(&spelling, file->daemons[i].name);
    if (spelling.nearest)
        config_fail(&blamed, "the file has no daemon '%s': did you mean '%s'?", name,
                    spelling.nearest);
    else
        config_fail(&blamed, "the file has no daemon '%s': '%s' names one of its own", name, key);
    return NULL;
}

static int link_edge(const struct config_item *item, struct apply_file *file,
                     struct wanted_edge *edge)
{
    struct wanted_daemon *from = find_end(item, file, "from", edge->from);

    if (!from || !(edge->target = find_end(item, file, "to", edge->to)))
        return -EINVAL;
    if (wanted_daemon_feeds(from, edge->to))
        return config_fail(item, "the edge from '%s' to '%s' is given twice", edge->from, edge->to);
    if (++from->edges_out > EDGES_MAX || ++edge->target->edges_in > EDGES_MAX)
        return config_fail(item, "at most %d edges may leave a daemon, and as many enter it",
                           EDGES_MAX);
    edge->next = from->edges;
    from->edges = edge;
    return 0;
}

/* An edge that closes a cycle downstream of the daemon, or NULL. */
static const struct wanted_edge *find_cycle(struct wanted_daemon *daemon)
{
    const struct wanted_edge *closing = NULL;

    if (daemon->visit == VISITED)
        return NULL;
    daemon->visit = ON_PATH;
    for (const struct wanted_edge *edge = daemon->edges; edge && !closing; edge = edge->next)
        if (!edge->is_feedback)
            closing = edge->target->visit == ON_PATH ? edge : find_cycle(edge->target);
    daemon->visit = VISITED;
    return closing;
}

static int check_fork(const struct config_item *item, struct apply_file *file, unsigned index)
{
    const struct wanted_fork *fork = &file->forks[index];

    if (apply_file_find(file, fork->name) || json_object_get(file->forks_by_name, fork->name))
        return config_fail(item, "the name '%s' is given twice", fork->name);
    json_object_set_new(file->forks_by_name, fork->name, json_integer(index));
    return find_end(item, file, "parent", fork->parent) ? 0 : -EINVAL;
}

/* So that a file which came out empty cannot prune the whole cluster. */
static int refuse_empty(const struct config_item *whole)
{
    struct config_item daemons = config_member(whole, "daemon");

    return config_fail(
        &daemons, "%s",
        toml_find(whole->value, "daemon")
            ? "'daemon' (a daemon that should run) is empty"
            : "there is no [[daemon]] section (a daemon that should run), and no [[template]]");
}

static int check_file(const struct config_item *whole, void *field)
{
    struct apply_file *file = field;
    struct config_item item;

    if (declarations_check(whole, &file->aggregators) < 0)
        return -EINVAL;
    if (!file->daemon_count && !file->aggregators.template_count)
        return refuse_empty(whole);
    for (unsigned i = 0; i < file->daemon_count; i++) {
        const struct wanted_daemon *earlier = apply_file_find(file, file->daemons[i].name);
        item = section(whole, "daemon", i);
        if (earlier)
            return config_fail(&item, "there is a daemon named '%s' already, on line %u",
                               earlier->name, earlier->line);
        json_object_set_new(file->by_name, file->daemons[i].name, json_integer(i));
    }
    for (unsigned i = 0; i < file->fork_count; i++) {
        item = section(whole, "fork", i);
        if (check_fork(&item, file, i) < 0)
            return -EINVAL;
    }
    for (unsigned i = 0; i < file->edge_count; i++) {
        item = section(whole, "edge", i);
        if (link_edge(&item, file, &file->edges[i]) < 0)
            return -EINVAL;
    }
    for (unsigned i = 0; i < file->daemon_count; i++) {
        const struct wanted_edge *closing = find_cycle(&file->daemons[i]);
        if (!closing)
            continue;
        item = section(whole, "edge", (size_t)(closing - file->edges));
        return config_fail(&item,
                           "the edge from '%s' to '%s' closes a cycle, whose daemons could wait "
                           "for each other for ever",
                           closing->from, closing->to);
    }
    return 0;
}

struct apply_file *apply_file_load(const char *path, struct error *error)
{
    static const struct config_key whole = {.keys = file_keys, .check = check_file};
    struct apply_file *file = NEW(struct apply_file);

    file->path = path;
    file->by_name = json_object();
    file->forks_by_name = json_object();
    if (config_load(path, &whole, file, error) == 0)
        return file;
    apply_file_free(file);
    return NULL;
}

static void free_manner(struct wanted_manner *manner)
{
    json_decref(manner->count);
    json_decref(manner->weights);
}

void apply_file_free(struct apply_file *file)
{
    for (unsigned i = 0; i < file->daemon_count; i++) {
        json_decref(file->daemons[i].settings);
        json_decref(file->daemons[i].blobs);
        free_manner(&file->daemons[i].manner);
    }
    for (unsigned i = 0; i < file->fork_count; i++) {
        json_decref(file->forks[i].settings);
        free_manner(&file->forks[i].manner);
    }
    json_decref(file->forks_by_name);
    json_decref(file->by_name);
    free(file);
}

#include "control/cluster/directory.h"

#include "common/heap.h"
#include "common/log.h"
#include "common/text.h"
#include "control/cluster/signed_announcement.h"

static int compare_nodes(const struct node_record *a, const struct node_record *b)
{
    return strcmp(a->name, b->name);
}

static int compare_daemons(const struct daemon_record *a, const struct daemon_record *b)
{
    return strcmp(a->name, b->name);
}

static int compare_groups(const struct group_record *a, const struct group_record *b)
{
    return strcmp(a->name, b->name);
}

/* NOLINTBEGIN: libbsd's code */
RB_GENERATE_INTERNAL(node_tree, node_record, link, compare_nodes, __attribute__((unused)) static)
RB_GENERATE_INTERNAL(daemon_tree, daemon_record, link, compare_daemons,
                     __attribute__((unused)) static)
RB_GENERATE_INTERNAL(group_tree, group_record, link, compare_groups, __attribute__((unused)) static)
/* NOLINTEND */

static void push_id(struct buffer *ids, uint64_t id)
{
    buffer_append(ids, &id, sizeof(id));
}

static bool pop_id(struct buffer *ids, uint64_t *id)
{
    if (ids->length == 0)
        return false;
    ids->length -= sizeof(*id);
    memcpy(id, ids->data + ids->length, sizeof(*id));
    return true;
}

static void remove_node(struct directory *directory, struct node_record *node)
{
    RB_REMOVE(node_tree, &directory->nodes, node);
    if (directory_node(directory, node->node_id) == node)
        map_remove(&directory->nodes_by_id, node->node_id);
    push_id(&directory->changed_nodes, node->node_id);
    node_record_free(node);
}

static void add_node(struct directory *directory, struct node_record *node)
{
    RB_INSERT(node_tree, &directory->nodes, node);
    map_put(&directory->nodes_by_id, node->node_id, node);
    push_id(&directory->changed_nodes, node->node_id);
}

static void count_daemon(struct directory *directory, const struct daemon_record *daemon,
                         int change)
{
    uint64_t node_id = daemon->seat.node_id;
    unsigned *count = map_get(&directory->daemon_counts, node_id);

    if (!count)
        map_put(&directory->daemon_counts, node_id, count = NEW(unsigned));
    *count += (unsigned)change;
    if (*count == 0)
        free(map_remove(&directory->daemon_counts, node_id));
    fleet_count(directory->fleet, node_id, daemon->seat.worker, daemon->group, change);
    for (const struct standby_record *standby = daemon->standbys;
         standby && standby < daemon->standbys + daemon->standby_count; standby++)
        fleet_count(directory->fleet, standby->seat.node_id, standby->seat.worker, NULL, change);
}

static void add_feeder(struct directory *directory, uint64_t to, uint64_t from)
{
    struct buffer *feeders = map_get(&directory->feeders, to);

    if (!feeders)
        map_put(&directory->feeders, to, feeders = NEW(struct buffer));
    push_id(feeders, from);
}

static void remove_feeder(struct directory *directory, uint64_t to, uint64_t from)
{
    struct buffer *feeders = map_get(&directory->feeders, to);
    uint64_t *origins = (uint64_t *)feeders->data;

    while (*origins != from)
        origins++;
    uint64_t last = 0;
    pop_id(feeders, &last);
    *origins = last;
    if (feeders->length == 0) {
        buffer_free(feeders);
        free(map_remove(&directory->feeders, to));
    }
}

static void mark_daemon(struct directory *directory, uint64_t origin)
{
    const struct buffer *feeders = map_get(&directory->feeders, origin);

    push_id(&directory->changed_daemons, origin);
    if (feeders)
        buffer_append(&directory->changed_daemons, feeders->data, feeders->length);
}

static void remove_daemon(struct directory *directory, struct daemon_record *daemon)
{
    RB_REMOVE(daemon_tree, &directory->daemons, daemon);
    map_remove(&directory->daemons_by_origin, daemon->origin);
    count_daemon(directory, daemon, -1);
    for (unsigned i = 0; i < daemon->edge_count; i++)
        remove_feeder(directory, daemon->edges[i].origin, daemon->origin);
    mark_daemon(directory, daemon->origin);
    daemon_record_free(daemon);
}

static void add_daemon(struct directory *directory, struct daemon_record *daemon)
{
    RB_INSERT(daemon_tree, &directory->daemons, daemon);
    map_put(&directory->daemons_by_origin, daemon->origin, daemon);
    count_daemon(directory, daemon, 1);
    for (unsigned i = 0; i < daemon->edge_count; i++)
        add_feeder(directory, daemon->edges[i].origin, daemon->origin);
    mark_daemon(directory, daemon->origin);
}

/* A value that cannot be read leaves the older one standing, so that nothing is stopped for it. */
static bool apply_node(struct directory *directory, const char *name, json_t *value,
                       int64_t revision)
{
    struct node_record *old = directory_node_named(directory, name);
    struct node_record *new =
        value ? node_record_parse(name, json_string_value(value), revision) : NULL;

    if (value && !new)
        return false;
    if (old)
        remove_node(directory, old);
    if (new)
        add_node(directory, new);
    return true;
}

static bool apply_daemon(struct directory *directory, const char *name, json_t *value,
                         int64_t revision)
{
    struct daemon_record *old = directory_daemon_named(directory, name);
    struct daemon_record *new = value ? daemon_record_parse(name, value, revision) : NULL;

    if (value && !new)
        return false;
    if (old)
        remove_daemon(directory, old);
    if (new)
        add_daemon(directory, new);
    return true;
}

static bool apply_group(struct directory *directory, const char *name, json_t *value,
                        int64_t revision)
{
    struct group_record *old = directory_group(directory, name);
    struct group_record *new =
        value ? group_record_parse(name, json_string_value(value), revision) : NULL;

    if (value && !new)
        return false;
    if (old)
        group_record_free(RB_REMOVE(group_tree, &directory->groups, old));
    if (new)
        RB_INSERT(group_tree, &directory->groups, new);
    return true;
}

static void keep_document(json_t *documents, const char *name, json_t *value)
{
    if (value)
        json_object_set_new(documents, name, json_loads(json_string_value(value), 0, NULL));
    else
        json_object_del(documents, name);
}

static bool apply_live(struct directory *directory, const char *name, json_t *value,
                       int64_t revision)
{
    const struct node_record *node = directory_node_named(directory, name);

    keep_document(directory->announcements, name, value);
    if (node)
        push_id(&directory->changed_nodes, node->node_id);
    return true;
}

static bool apply_revoked(struct directory *directory, const char *name, json_t *value,
                          int64_t revision)
{
    keep_document(directory->revoked, name, value);
    directory->revoked_grew = true;
    return true;
}

static bool apply_leader(struct directory *directory, const char *name, json_t *value,
                         int64_t revision)
{
    json_t *document = value ? json_loads(json_string_value(value), 0, NULL) : NULL;

    if (!seat_from_json(json_object_get(document, "seat"), &directory->leader))
        directory->leader = (struct seat){0};
    directory->leader_revision = value ? revision : 0;
    json_decref(document);
    return true;
}

static bool apply_graph(struct directory *directory, const char *name, json_t *value,
                        int64_t revision)
{
    directory->graph_revision = value ? revision : 0;
    return true;
}

void directory_apply(struct directory *directory, const char *key, json_t *value, int64_t revision)
{
    static const struct {
        const char *prefix;
        bool (*apply)(struct directory *, const char *, json_t *, int64_t);
    } families[] = {
        {DAEMON_PREFIX, apply_daemon},   {NODE_PREFIX, apply_node},  {LIVE_PREFIX, apply_live},
        {REVOKED_PREFIX, apply_revoked}, {LEADER_KEY, apply_leader}, {GRAPH_KEY, apply_graph},
        {GROUP_PREFIX, apply_group},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(families); i++) {
        size_t length = strlen(families[i].prefix);
        if (strncmp(key, families[i].prefix, length) == 0 &&
            !families[i].apply(directory, key + length, value, revision))
            log_warning("ignoring the store's %s, which this release cannot read", key);
    }
}

void directory_init(struct directory *directory, struct fleet *fleet)
{
    *directory = (struct directory){
        .fleet = fleet, .announcements = json_object(), .revoked = json_object()};
}

void directory_free(struct directory *directory)
{
    while (!RB_EMPTY(&directory->daemons))
        remove_daemon(directory, RB_ROOT(&directory->daemons));
    while (!RB_EMPTY(&directory->nodes))
        remove_node(directory, RB_ROOT(&directory->nodes));
    while (!RB_EMPTY(&directory->groups))
        group_record_free(RB_REMOVE(group_tree, &directory->groups, RB_ROOT(&directory->groups)));
    map_free(&directory->nodes_by_id);
    map_free(&directory->daemons_by_origin);
    map_free(&directory->daemon_counts);
    map_free(&directory->feeders);
    json_decref(directory->announcements);
    json_decref(directory->revoked);
    fleet_destroy(directory->fleet);
    buffer_free(&directory->changed_nodes);
    buffer_free(&directory->changed_daemons);
}

/* Only now are both of a node's keys sure to be of the same moment. */
static void take_announcement(struct directory *directory, struct node_record *node)
{
    json_t *signed_form = json_object_get(directory->announcements, node->name);
    struct error error;

    json_decref(node->announcement);
    node->announcement = signed_form ? announcement_verify(signed_form, node, &error) : NULL;
    if (fleet_put(directory->fleet, node->node_id, node->name, node->announcement, &error) < 0 ||
        (signed_form && !node->announcement))
        log_warning("ignoring the announcement of node '%s': %s", node->name, error.text);
}

bool directory_next_changed_node(struct directory *directory, uint64_t *node_id)
{
    if (!pop_id(&directory->changed_nodes, node_id))
        return false;
    struct node_record *node = directory_node(directory, *node_id);
    if (node)
        take_announcement(directory, node);
    else
        fleet_remove(directory->fleet, *node_id);
    return true;
}

bool directory_next_changed_daemon(struct directory *directory, uint64_t *origin)
{
    return pop_id(&directory->changed_daemons, origin);
}

struct node_record *directory_node(const struct directory *directory, uint64_t node_id)
{
    return map_get(&directory->nodes_by_id, node_id);
}

struct node_record *directory_node_named(struct directory *directory, const char *name)
{
    struct node_record probe;

    return TEXT_COPY(probe.name, name) ? RB_FIND(node_tree, &directory->nodes, &probe) : NULL;
}

struct node_record *directory_node_after(struct directory *directory, const char *name)
{
    struct node_record probe;

    TEXT_COPY(probe.name, name);
    struct node_record *node = RB_NFIND(node_tree, &directory->nodes, &probe);
    return node && compare_nodes(node, &probe) == 0 ? RB_NEXT(node_tree, NULL, node) : node;
}

unsigned directory_count_daemons(const struct directory *directory, uint64_t node_id)
{
    const unsigned *count = map_get(&directory->daemon_counts, node_id);

    return count ? *count : 0;
}

struct daemon_record *directory_daemon(const struct directory *directory, uint64_t origin)
{
    return map_get(&directory->daemons_by_origin, origin);
}

struct daemon_record *directory_daemon_named(struct directory *directory, const char *name)
{
    struct daemon_record probe;

    return TEXT_COPY(probe.name, name) ? RB_FIND(daemon_tree, &directory->daemons, &probe) : NULL;
}

struct daemon_record *directory_daemon_after(struct directory *directory, const char *name)
{
    struct daemon_record probe;

    TEXT_COPY(probe.name, name);
    struct daemon_record *daemon = RB_NFIND(daemon_tree, &directory->daemons, &probe);
    return daemon && compare_daemons(daemon, &probe) == 0 ? RB_NEXT(daemon_tree, NULL, daemon)
                                                          : daemon;
}

struct group_record *directory_group(struct directory *directory, const char *name)
{
    struct group_record probe;

    return TEXT_COPY(probe.name, name) ? RB_FIND(group_tree, &directory->groups, &probe) : NULL;
}

struct group_record *directory_group_after(struct directory *directory, const char *name)
{
    struct group_record probe;

    TEXT_COPY(probe.name, name);
    struct group_record *group = RB_NFIND(group_tree, &directory->groups, &probe);
    return group && compare_groups(group, &probe) == 0 ? RB_NEXT(group_tree, NULL, group) : group;
}

int directory_check_name_free(struct directory *directory, const char *name, struct error *error)
{
    char group[NAME_SIZE];
    unsigned index;

    if (directory_daemon_named(directory, name))
        return FAIL(error, -EEXIST, DAEMON_EXISTS_FORMAT, name);
    if (directory_group(directory, name))
        return FAIL(
            error, -EEXIST,
            "a group named '%s' exists already: choose another name, or `meshctl stop` it first",
            name);
    if (member_name_split(name, group, &index) && directory_group(directory, group))
        return FAIL(error, -EEXIST, "the name '%s' is kept for a member of the group '%s'", name,
                    group);
    return 0;
}

const uint64_t *directory_feeders(const struct directory *directory, uint64_t origin, size_t *count)
{
    const struct buffer *feeders = map_get(&directory->feeders, origin);

    *count = feeders ? feeders->length / sizeof(origin) : 0;
    return feeders ? (const uint64_t *)feeders->data : NULL;
}

bool directory_is_revoked(const struct directory *directory,
                          const uint8_t public_key[PUBLIC_KEY_SIZE])
{
    char hex[2 * PUBLIC_KEY_SIZE + 1];

    text_from_bytes(hex, public_key, PUBLIC_KEY_SIZE);
    return json_object_get(directory->revoked, hex) != NULL;
}

struct node_record *directory_seat_node(const struct directory *directory, const struct seat *seat)
{
    struct node_record *node = directory_node(directory, seat->node_id);

    return node && node->incarnation == seat->incarnation ? node : NULL;
}

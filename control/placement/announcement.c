/* What a node says of itself: made here, and checked and indexed on every node that reads it. */
#include <stdio.h>

#include "common/text.h"
#include "control/placement/predicate.h"
#include "control/placement/roster.h"
#include "dataplane/daemon/kind.h"

/* Metadata without a value is announced as a tag, and so is the ability to take a move. */
#define ANNOUNCED_TAGS_MAX (TAGS_MAX + METADATA_MAX + 1)

struct kind_key kind_key(const char *kind, const char *part)
{
    struct kind_key key;

    snprintf(key.text, sizeof(key.text), KIND_PREFIX "%.*s%s", NAME_SIZE, kind, part);
    return key;
}

static void add_tag(json_t *tags, const char *tag)
{
    json_t *item;
    size_t i;

    json_array_foreach(tags, i, item)
        if (strcmp(json_string_value(item), tag) == 0)
            return;
    json_array_append_new(tags, json_string(tag));
}

json_t *announcement_create(const struct self_description *self)
{
    json_t *tags = json_array();
    json_t *metadata = json_object();
    json_t *kinds = json_object();
    const char *key;
    json_t *value;

    for (unsigned i = 0; i < self->tag_count; i++)
        add_tag(tags, self->tags[i]);
    json_object_foreach(self->metadata, key, value) {
        if (json_string_length(value) == 0)
            add_tag(tags, key);
        else
            json_object_set(metadata, key, value);
    }
    add_tag(tags, MIGRATION_TAG);
    for (unsigned i = 0; self->kinds && i < self->kinds->count; i++) {
        const struct mesh_kind *kind = &self->kinds->items[i];
        json_object_set_new(kinds, kind->name,
                            json_pack("{ssss}", "requires", kind->requirements ?: "", "prefers",
                                      kind->preferences ?: ""));
    }
    return json_pack("{sisIs[]sososo}", "workers", (int)self->workers, "max_daemons",
                     (json_int_t)self->max_daemons, "load_percent", "tags", tags, "metadata",
                     metadata, "kinds", kinds);
}

static bool in_range(json_t *number, json_int_t low, json_int_t high)
{
    return json_is_integer(number) && json_integer_value(number) >= low &&
           json_integer_value(number) <= high;
}

/* Each collection may be left out. */
static int check_size(json_t *announcement, const char *key, json_type type, size_t limit,
                      struct error *error)
{
    json_t *part = json_object_get(announcement, key);

    if (part && json_typeof(part) != type)
        return FAIL(error, -EINVAL, "'%s' has the wrong type", key);
    if (json_array_size(part) + json_object_size(part) > limit)
        return FAIL(error, -ENOSPC, "'%s' has more than %zu entries", key, limit);
    return 0;
}

static const char *predicate_of(json_t *kind, const char *key)
{
    return json_string_value(json_object_get(kind, key)) ?: "";
}

static int check_kind(const char *name, json_t *kind, struct error *error)
{
    const char *requires = "";
    const char *prefers = "";

    if (text_check_name("kind", name, error) < 0)
        return error->code;
    if (json_unpack(kind, "{s?ss?s}", "requires", &requires, "prefers", &prefers) < 0)
        return FAIL(error, -EINVAL, "kind '%s' is malformed", name);
    if (predicate_check(requires, error) < 0 || predicate_check(prefers, error) < 0)
        return FAIL(error, -EINVAL, "kind '%s' has a bad predicate: %s", name, error->text);
    return 0;
}

static int check_entries(json_t *announcement, struct error *error)
{
    json_t *loads = json_object_get(announcement, "load_percent");
    json_t *tags = json_object_get(announcement, "tags");
    json_t *metadata = json_object_get(announcement, "metadata");
    json_t *kinds = json_object_get(announcement, "kinds");
    const char *key;
    json_t *item;
    size_t i;

    json_array_foreach(loads, i, item)
        if (!in_range(item, 0, 100))
            return FAIL(error, -EINVAL, "a load must be a whole number from 0 to 100");
    json_array_foreach(tags, i, item)
        if (capability_check_key("tag", json_string_value(item) ?: "", error) < 0)
            return error->code;
    json_object_foreach(metadata, key, item) {
        if (capability_check_key("metadata key", key, error) < 0)
            return error->code;
        if (!json_is_string(item) || json_string_length(item) >= METADATA_VALUE_SIZE)
            return FAIL(error, -EINVAL, "'%s' must be text of at most %d bytes", key,
                        METADATA_VALUE_SIZE - 1);
    }
    json_object_foreach(kinds, key, item)
        if (check_kind(key, item, error) < 0)
            return error->code;
    return 0;
}

int announcement_check(json_t *announcement, struct error *error)
{
    if (!in_range(json_object_get(announcement, "workers"), 1, WORKERS_MAX))
        return FAIL(error, -EINVAL, "'workers' must be from 1 to %d", WORKERS_MAX);
    if (!in_range(json_object_get(announcement, "max_daemons"), 0, INT64_MAX))
        return FAIL(error, -EINVAL, "'max_daemons' must be a whole number");
    if (check_size(announcement, "load_percent", JSON_ARRAY, WORKERS_MAX, error) < 0 ||
        check_size(announcement, "tags", JSON_ARRAY, ANNOUNCED_TAGS_MAX, error) < 0 ||
        check_size(announcement, "metadata", JSON_OBJECT, METADATA_MAX, error) < 0 ||
        check_size(announcement, "kinds", JSON_OBJECT, KINDS_MAX, error) < 0)
        return error->code;
    return check_entries(announcement, error);
}

/* The first of a key stands: so facts come before metadata, and metadata can unsay a tag. */
static void collect(struct index *index, struct capabilities *set, const char *name,
                    json_t *announcement)
{
    json_t *tags = json_object_get(announcement, "tags");
    json_t *metadata = json_object_get(announcement, "metadata");
    json_t *kinds = json_object_get(announcement, "kinds");
    char name_tag[sizeof("node:") + NAME_SIZE];
    const char *key;
    json_t *item;
    size_t i;

    snprintf(name_tag, sizeof(name_tag), "node:%s", name);
    index_add(index, set, name_tag, TAG_VALUE);
    index_add(index, set, "node.name", name);
    json_object_foreach(kinds, key, item) {
        index_add(index, set, kind_key(key, KIND_ITSELF).text, TAG_VALUE);
        index_add(index, set, kind_key(key, KIND_REQUIRES).text, predicate_of(item, "requires"));
        if (*predicate_of(item, "prefers"))
            index_add(index, set, kind_key(key, KIND_PREFERS).text, predicate_of(item, "prefers"));
    }
    json_object_foreach(metadata, key, item)
        index_add(index, set, key, json_string_length(item) ? json_string_value(item) : TAG_VALUE);
    json_array_foreach(tags, i, item)
        index_add(index, set, json_string_value(item), TAG_VALUE);
}

void announcement_adopt(struct fleet *fleet, struct member *member, json_t *announcement)
{
    json_t *loads = json_object_get(announcement, "load_percent");
    struct capabilities set = {0};
    unsigned total = 0;

    index_begin(&fleet->index);
    if (announcement)
        collect(&fleet->index, &set, member->name, announcement);
    index_commit(&fleet->index, member->slot, &member->capabilities, &set);

    member->scarce = scarce_held(&set);
    member->workers = (unsigned)json_integer_value(json_object_get(announcement, "workers"));
    member->max_daemons =
        (uint64_t)json_integer_value(json_object_get(announcement, "max_daemons"));
    for (unsigned i = 0; i < member->workers; i++) {
        member->worker_busy[i] = (uint8_t)json_integer_value(json_array_get(loads, i));
        total += member->worker_busy[i];
    }
    member->busy = (uint8_t)(total / MAX(member->workers, 1));
}

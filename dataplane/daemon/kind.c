#include "dataplane/daemon/kind.h"

#include <dirent.h>
#include <dlfcn.h>
#include <fnmatch.h>
#include <linux/limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/text.h"
#include "dataplane/engine/component_table.h"

/* The structs as the first release had them. */
#define FILTERS_SIZE_MIN (offsetof(struct mesh_filters, items) + sizeof(void *))
#define KIND_SIZE_MIN (offsetof(struct mesh_kind, restore) + sizeof(void (*)(void)))

static int check(const struct kinds *kinds, const struct mesh_kind *kind, struct error *error)
{
    if (kind->abi != MESH_ABI_VERSION || kind->size < KIND_SIZE_MIN)
        return FAIL(error, -ENOSYS,
                    "it was built for plugin ABI %u, and this node has %d: rebuild it", kind->abi,
                    MESH_ABI_VERSION);
    if (kind->flags & ~(MESH_KIND_NONDETERMINISTIC | MESH_KIND_RETRY | MESH_KIND_READS_BLOBS))
        return FAIL(error, -ENOSYS, "it has flags of a later release: upgrade this node");
    if (!kind->name)
        return FAIL(error, -EINVAL, "its kind has no name");
    if (text_check_name("kind", kind->name, error) < 0)
        return error->code;
    if (!kind->process)
        return FAIL(error, -EINVAL, "it has no process()");
    if (!kind->snapshot != !kind->restore)
        return FAIL(error, -EINVAL, "it must have both snapshot() and restore(), or neither");
    if (kind->requirements && strlen(kind->requirements) >= REQUIREMENTS_SIZE)
        return FAIL(error, -EINVAL, "its requirements are over %d bytes", REQUIREMENTS_SIZE - 1);
    if (kind->preferences && strlen(kind->preferences) >= REQUIREMENTS_SIZE)
        return FAIL(error, -EINVAL, "its preferences are over %d bytes", REQUIREMENTS_SIZE - 1);
    if (kinds_find(kinds, kind->name))
        return FAIL(error, -EEXIST, "a kind named '%s' is loaded already", kind->name);
    if (kinds->count == KINDS_MAX)
        return FAIL(error, -ENOSPC, "a node holds at most %d kinds", KINDS_MAX);
    return 0;
}

int kinds_add(struct kinds *kinds, const struct mesh_kind *kind, const char *source,
              struct error *error)
{
    struct mesh_kind copy = {0};

    memcpy(&copy, kind, MIN(kind->size, sizeof(copy)));
    if (check(kinds, &copy, error) < 0)
        return FAIL(error, error->code, "cannot load %s: %s", source, error->text);
    kinds->items[kinds->count++] = copy;
    return 0;
}

static int add_filter(struct kinds *kinds, const struct mesh_filter *filter, struct error *error)
{
    if (!filter->id)
        return FAIL(error, -EINVAL, "one of its filters has no id");
    if (text_check_name("filter", filter->id, error) < 0)
        return error->code;
    if (!filter->judge)
        return FAIL(error, -EINVAL, "filter '%s' has no judge()", filter->id);
    if (kinds_find_filter(kinds, filter->id))
        return FAIL(error, -EEXIST, "a filter named '%s' is loaded already", filter->id);
    if (kinds->filter_count == FILTERS_MAX)
        return FAIL(error, -ENOSPC, "a node holds at most %d filters", FILTERS_MAX);
    kinds->filters[kinds->filter_count++] = *filter;
    return 0;
}

int kinds_add_filters(struct kinds *kinds, const struct mesh_filters *filters, const char *source,
                      struct error *error)
{
    if (filters->abi != MESH_FILTER_ABI_VERSION || filters->size < FILTERS_SIZE_MIN)
        return FAIL(
            error, -ENOSYS,
            "cannot load %s: it was built for filter ABI %u, and this node has %d: rebuild it",
            source, filters->abi, MESH_FILTER_ABI_VERSION);
    for (size_t i = 0; i < filters->count; i++) {
        struct mesh_filter copy = {0};
        memcpy(&copy, (const char *)filters->items + i * filters->filter_size,
               MIN(filters->filter_size, sizeof(copy)));
        if (add_filter(kinds, &copy, error) < 0)
            return FAIL(error, error->code, "cannot load %s: %s", source, error->text);
    }
    return 0;
}

static int add_policy(struct kinds *kinds, const struct mesh_policy *policy, const char *source,
                      struct error *error)
{
    struct mesh_policy copy = {0};

    memcpy(&copy, policy, MIN(policy->size, sizeof(copy)));
    if (copy.abi != MESH_POLICY_ABI_VERSION || !copy.id || !copy.decide)
        return FAIL(error, -ENOSYS, "cannot load %s: its policy needs ABI %d, an id and decide()",
                    source, MESH_POLICY_ABI_VERSION);
    if (kinds->policy_count == POLICIES_MAX)
        return FAIL(error, -ENOSPC, "cannot load %s: a node holds at most %d policies", source,
                    POLICIES_MAX);
    kinds->policies[kinds->policy_count++] = copy;
    return 0;
}

static int add_component(struct kinds *kinds, const struct mesh_component *component,
                         const char *source, struct error *error)
{
    if (component_check(component, error) < 0)
        return FAIL(error, error->code, "cannot load the component of %s: %s", source, error->text);
    for (unsigned i = 0; i < kinds->component_count; i++)
        if (strcmp(kinds->components[i]->domain, component->domain) == 0)
            return FAIL(error, -EEXIST,
                        "cannot load %s: a component of the domain '%.60s' is loaded already",
                        source, component->domain);
    if (kinds->component_count == COMPONENTS_MAX)
        return FAIL(error, -ENOSPC, "cannot load %s: a node holds at most %d components", source,
                    COMPONENTS_MAX);
    kinds->components[kinds->component_count++] = component;
    return 0;
}

static int load_file(struct kinds *kinds, const char *folder, const char *name, struct error *error)
{
    char path[PATH_MAX + NAME_MAX + 1];

    snprintf(path, sizeof(path), "%s/%s", folder, name);
    void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (!library)
        return FAIL(error, -EINVAL, "cannot load a plugin: %s", dlerror());
    const struct mesh_kind *kind = dlsym(library, "mesh_kind");
    const struct mesh_filters *filters = dlsym(library, "mesh_filters");
    const struct mesh_policy *policy = dlsym(library, "mesh_policy");
    const struct mesh_component *component = dlsym(library, "mesh_component");
    int threaded = kinds_add_threaded(kinds, library, path, error);
    if (threaded < 0)
        return threaded;
    if (!kind && !filters && !policy && !threaded && !component)
        return FAIL(
            error, -EINVAL,
            "cannot load %s: it has no MESH_KIND(), MESH_FILTERS() or MESH_POLICY(), and no "
            "MESH_LIFECYCLE(), MESH_SUMMARISER() or MESH_COMPONENT()",
            path);
    if ((filters && kinds_add_filters(kinds, filters, path, error) < 0) ||
        (component && add_component(kinds, component, path, error) < 0) ||
        (policy && add_policy(kinds, policy, path, error) < 0))
        return error->code;
    return kind ? kinds_add(kinds, kind, path, error) : 0;
}

static int is_plugin(const struct dirent *entry)
{
    return fnmatch("*.so", entry->d_name, FNM_PERIOD) == 0;
}

int kinds_load(struct kinds *kinds, const char *folder, struct error *error)
{
    struct dirent **entries;
    int count = scandir(folder, &entries, is_plugin, alphasort);
    int status = 0;

    if (count < 0)
        return FAIL(error, -ENOENT, "cannot read the plugin folder %s: %s", folder,
                    strerror(errno));
    for (int i = 0; i < count; i++) {
        if (status == 0)
            status = load_file(kinds, folder, entries[i]->d_name, error);
        free(entries[i]);
    }
    free(entries);
    return status;
}

const struct mesh_kind *kinds_find(const struct kinds *kinds, const char *name)
{
    for (unsigned i = 0; i < kinds->count; i++)
        if (strcmp(kinds->items[i].name, name) == 0)
            return &kinds->items[i];
    return NULL;
}

const struct mesh_filter *kinds_find_filter(const struct kinds *kinds, const char *id)
{
    for (unsigned i = 0; i < kinds->filter_count; i++)
        if (strcmp(kinds->filters[i].id, id) == 0)
            return &kinds->filters[i];
    return NULL;
}

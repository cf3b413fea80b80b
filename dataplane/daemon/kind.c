#include "dataplane/daemon/kind.h"

#include <dirent.h>
#include <dlfcn.h>
#include <fnmatch.h>
#include <linux/limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/text.h"

/* The struct as the first release had it. */
#define KIND_SIZE_MIN (offsetof(struct mesh_kind, restore) + sizeof(void (*)(void)))

static int check(const struct kinds *kinds, const struct mesh_kind *kind, struct error *error)
{
    if (kind->abi != MESH_ABI_VERSION || kind->size < KIND_SIZE_MIN)
        return FAIL(error, -ENOSYS,
                    "it was built for plugin ABI %u, and this node has %d: rebuild it", kind->abi,
                    MESH_ABI_VERSION);
    if (kind->flags & ~MESH_KIND_NONDETERMINISTIC)
        return FAIL(error, -ENOSYS, "it has flags of a later release: upgrade this node");
    if (text_check_name("kind", kind->name ? kind->name : "", error) < 0)
        return error->code;
    if (!kind->process)
        return FAIL(error, -EINVAL, "it has no process()");
    if (!kind->snapshot != !kind->restore)
        return FAIL(error, -EINVAL, "it must have both snapshot() and restore(), or neither");
    if (kind->requirements && strlen(kind->requirements) >= REQUIREMENTS_SIZE)
        return FAIL(error, -EINVAL, "its requirements are over %d bytes", REQUIREMENTS_SIZE - 1);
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

static int load_file(struct kinds *kinds, const char *folder, const char *name, struct error *error)
{
    char path[PATH_MAX + NAME_MAX + 1];

    snprintf(path, sizeof(path), "%s/%s", folder, name);
    void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (!library)
        return FAIL(error, -EINVAL, "cannot load a plugin: %s", dlerror());
    const struct mesh_kind *kind = dlsym(library, "mesh_kind");
    if (!kind)
        return FAIL(error, -EINVAL, "cannot load %s: it has no MESH_KIND()", path);
    return kinds_add(kinds, kind, path, error);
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

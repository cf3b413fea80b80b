/*
 * Registers lifecycle kinds and summarisers. On a worker, a lifecycle daemon is a shell that holds
 * its chain, its ring and its edges, and runs none of the plugin's code.
 */
#include <dlfcn.h>

#include "common/text.h"
#include "dataplane/daemon/kind.h"

static bool is_duration(const char *text)
{
    uint64_t ms;

    return !text || (text_to_u64(text, &ms) && ms >= 1 && ms <= LIFECYCLE_MS_MAX);
}

/* Here a wrong setting can still refuse the spawn. */
static int create_shell(struct mesh_context *context, void **state)
{
    if (is_duration(mesh_setting(context, "interval_ms")) &&
        is_duration(mesh_setting(context, "stop_ms")))
        return 0;
    return mesh_fail(context, -EINVAL,
                     "interval_ms and stop_ms take a whole number from 1 to 86400000");
}

static int refuse_event(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    return mesh_fail(context, -ENOTSUP, "a lifecycle daemon takes no events");
}

/* Having it makes a stop graceful. The thread hears of that from the control core. */
static int accept_control(struct mesh_context *context, void *state,
                          const struct mesh_control *control)
{
    return 0;
}

int kinds_add_lifecycle(struct kinds *kinds, const struct mesh_lifecycle *lifecycle,
                        const char *source, struct error *error)
{
    struct mesh_lifecycle copy = {0};

    memcpy(&copy, lifecycle, MIN(lifecycle->size, sizeof(copy)));
    if (copy.abi != MESH_LIFECYCLE_ABI_VERSION || !copy.tick || copy.interval_ms > LIFECYCLE_MS_MAX)
        return FAIL(error, -ENOSYS,
                    "cannot load %s: its lifecycle kind needs ABI %d, tick(), and an interval of a "
                    "day at most",
                    source, MESH_LIFECYCLE_ABI_VERSION);
    struct mesh_kind shell = {
        .size = sizeof(shell),
        .abi = MESH_ABI_VERSION,
        .flags = MESH_KIND_NONDETERMINISTIC,
        .name = copy.name,
        .requirements = copy.requirements,
        .preferences = copy.preferences,
        .create = create_shell,
        .process = refuse_event,
        .on_control = accept_control,
    };
    if (kinds_add(kinds, &shell, source, error) < 0)
        return error->code;
    kinds->lifecycles[kinds->count - 1] = copy;
    return 0;
}

int kinds_add_summariser(struct kinds *kinds, const struct mesh_summariser *summariser,
                         const char *source, struct error *error)
{
    struct mesh_summariser copy = {0};

    memcpy(&copy, summariser, MIN(summariser->size, sizeof(copy)));
    if (copy.abi != MESH_SUMMARISER_ABI_VERSION || !copy.id || !copy.summarise ||
        strlen(copy.id) >= SUMMARISER_ID_SIZE)
        return FAIL(error, -ENOSYS,
                    "cannot load %s: its summariser needs ABI %d, an id of up to %d bytes and "
                    "summarise()",
                    source, MESH_SUMMARISER_ABI_VERSION, SUMMARISER_ID_SIZE - 1);
    if (text_check_name("summariser", copy.id, error) < 0)
        return FAIL(error, error->code, "cannot load %s: %s", source, error->text);
    if (kinds_find_summariser(kinds, copy.id))
        return FAIL(error, -EEXIST, "cannot load %s: a summariser named '%s' is loaded already",
                    source, copy.id);
    if (kinds->summariser_count == SUMMARISERS_MAX)
        return FAIL(error, -ENOSPC, "cannot load %s: a node holds at most %d summarisers", source,
                    SUMMARISERS_MAX);
    kinds->summarisers[kinds->summariser_count++] = copy;
    return 0;
}

int kinds_add_threaded(struct kinds *kinds, void *library, const char *source, struct error *error)
{
    const struct mesh_lifecycle *lifecycle = dlsym(library, "mesh_lifecycle");
    const struct mesh_summariser *summariser = dlsym(library, "mesh_summariser");

    if ((lifecycle && kinds_add_lifecycle(kinds, lifecycle, source, error) < 0) ||
        (summariser && kinds_add_summariser(kinds, summariser, source, error) < 0))
        return error->code;
    return lifecycle || summariser;
}

const struct mesh_lifecycle *kinds_find_lifecycle(const struct kinds *kinds, const char *name)
{
    const struct mesh_kind *kind = kinds_find(kinds, name);

    return kind && kind->process == refuse_event ? &kinds->lifecycles[kind - kinds->items] : NULL;
}

const struct mesh_summariser *kinds_find_summariser(const struct kinds *kinds, const char *id)
{
    for (unsigned i = 0; i < kinds->summariser_count; i++)
        if (strcmp(kinds->summarisers[i].id, id) == 0)
            return &kinds->summarisers[i];
    return NULL;
}

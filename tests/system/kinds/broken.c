/* Plugins that a node must refuse to load. A macro chooses the fault. */
#include <meshplane/daemon.h>

__attribute__((unused)) static int process(struct mesh_context *context, void *state,
                                           const struct mesh_event *event)
{
    return 0;
}

#if defined(FUTURE_ABI)
MESH_EXPORT const struct mesh_kind mesh_kind = {
    .size = sizeof(mesh_kind), .abi = MESH_ABI_VERSION + 1, .name = "broken", .process = process};
#elif defined(NO_PROCESS)
MESH_KIND(.name = "broken");
#elif defined(BAD_REQUIREMENTS)
MESH_KIND(.name = "broken", .requirements = "gpu and", .process = process);
#endif

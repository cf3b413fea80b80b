/* The test kind `picky`: has requirements, and neither state nor outputs. */
#include <meshplane/daemon.h>

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    return 0;
}

MESH_KIND(.name = "picky", .requirements = "gpu and zone.a", .process = process);

/* The test kind `echo`: gives each event back. */
#include "gate.h"

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    return mesh_emit(context, event->data, event->length);
}

MESH_KIND(.name = "echo", .process = process, GATED);

/*
 * The test kinds `erratic` and `flagged`: give "PID EVENT", which no other node can replay.
 * Only `flagged` admits that.
 */
#include <stdio.h>

#include "gate.h"

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    char pid[16];
    struct mesh_bytes parts[] = {{pid, (size_t)snprintf(pid, sizeof(pid), "%d ", getpid())},
                                 {event->data, event->length}};

    return mesh_emit_parts(context, parts, 2);
}

#ifdef FLAGGED
MESH_KIND(.name = "flagged", .flags = MESH_KIND_NONDETERMINISTIC, .process = process, GATED);
#else
MESH_KIND(.name = "erratic", .process = process, GATED);
#endif

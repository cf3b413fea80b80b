/* The test kind `repeat`: gives an event back as many times as its last digit says. */
#include <errno.h>

#include "gate.h"

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    int times = event->length ? ((const uint8_t *)event->data)[event->length - 1] - '0' : -1;

    if (times < 0 || times > 9)
        return mesh_fail(context, -EINVAL, "the event does not end in a digit");
    while (times-- > 0)
        mesh_emit(context, event->data, event->length);
    return 0;
}

MESH_KIND(.name = "repeat", .process = process, GATED);

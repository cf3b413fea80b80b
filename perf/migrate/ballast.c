#include "ballast.h"

#include <errno.h>
#include <meshplane/daemon.h>
#include <string.h>

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    struct ballast_event order;
    void *value;

    if (event->length != sizeof(order))
        return -EINVAL;
    memcpy(&order, event->data, sizeof(order));
    if (order.operation == BALLAST_READ) {
        const void *count = mesh_state_get(context, &order.key, sizeof(order.key), NULL);
        return count ? mesh_emit(context, count, sizeof(uint64_t)) : -ENOENT;
    }
    int result = mesh_state_update(context, &order.key, sizeof(order.key),
                                   BALLAST_ENTRY_SIZE - sizeof(order.key), &value);
    if (result < 0)
        return result;
    ++*(uint64_t *)value;
    return mesh_emit(context, value, sizeof(uint64_t));
}

static void preview(struct mesh_context *context, const struct mesh_event *event)
{
    if (event->length == sizeof(struct ballast_event))
        mesh_state_expect(context, (const char *)event->data + offsetof(struct ballast_event, key),
                          sizeof(uint64_t));
}

MESH_KIND(.name = "ballast", .process = process, .preview = preview);

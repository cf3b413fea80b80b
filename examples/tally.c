/* The kind `tally`: gives "N EVENT", where N is how often it has seen those bytes. */
#include <meshplane/daemon.h>

#include "decimal.h"
#include "table.h"

static int create(struct mesh_context *context, void **state)
{
    return table_create(context, 1, state);
}

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    const uint64_t once = 1;
    uint64_t seen;
    char number[DECIMAL_MAX + 1];
    char *end = number + sizeof(number);
    int result = table_add(context, state, event->data, event->length, &once, &seen);

    if (result < 0)
        return result;
    char *start = decimal_before(label_before(end, " "), seen);
    struct mesh_bytes parts[] = {{start, (size_t)(end - start)}, {event->data, event->length}};
    return mesh_emit_parts(context, parts, 2);
}

MESH_KIND(.name = "tally", .create = create, .destroy = table_destroy, .process = process,
          .snapshot = table_snapshot, .restore = table_restore);

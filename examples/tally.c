/*
 * The kind `tally`: gives "N EVENT", where N is how often it has seen those bytes. Its state is
 * managed, so it needs no code to be saved or moved.
 */
#include <endian.h>
#include <meshplane/daemon.h>

#include "decimal.h"

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    char number[DECIMAL_MAX + 1];
    char *end = number + sizeof(number);
    void *value;
    int result = mesh_state_update(context, event->data, event->length, sizeof(uint64_t), &value);

    if (result < 0)
        return result;
    /* The state may be restored on another kind of machine, so it has a fixed byte order. */
    uint64_t seen = le64toh(*(uint64_t *)value) + 1;
    *(uint64_t *)value = htole64(seen);
    char *start = decimal_before(label_before(end, " "), seen);
    struct mesh_bytes parts[] = {{start, (size_t)(end - start)}, {event->data, event->length}};
    return mesh_emit_parts(context, parts, 2);
}

static void preview(struct mesh_context *context, const struct mesh_event *event)
{
    mesh_state_expect(context, event->data, event->length);
}

MESH_KIND(.name = "tally", .process = process, .preview = preview);

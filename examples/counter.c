/* The kind `counter`: gives "count=N" for each event. Its state is opaque: it saves that itself. */
#include <endian.h>
#include <errno.h>
#include <meshplane/daemon.h>
#include <stdlib.h>

#include "decimal.h"

static int create(struct mesh_context *context, void **state)
{
    *state = calloc(1, sizeof(uint64_t));
    return *state ? 0 : -ENOMEM;
}

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    uint64_t *count = state;
    char line[sizeof("count=") + DECIMAL_MAX];
    char *end = line + sizeof(line);
    char *start = label_before(decimal_before(end, ++*count), "count=");

    return mesh_emit(context, start, (size_t)(end - start));
}

/* A snapshot may be restored on another kind of machine, so it has a fixed byte order. */
static int snapshot(struct mesh_context *context, const void *state)
{
    uint64_t saved = htole64(*(const uint64_t *)state);

    return mesh_save(context, &saved, sizeof(saved));
}

static int restore(struct mesh_context *context, void *state, const void *data, size_t length)
{
    uint64_t saved;

    if (length != sizeof(saved))
        return mesh_fail(context, -EINVAL, "a counter's snapshot is 8 bytes long");
    memcpy(&saved, data, sizeof(saved));
    *(uint64_t *)state = le64toh(saved);
    return 0;
}

MESH_KIND(.name = "counter", .create = create, .destroy = free, .process = process,
          .snapshot = snapshot, .restore = restore);

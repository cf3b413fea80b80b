/* The kind `counter`: gives "count=N" for each event. Its state is opaque: it saves that itself. */
#include <endian.h>
#include <errno.h>
#include <meshplane/daemon.h>
#include <stdlib.h>

#include "decimal.h"

struct counter {
    uint64_t count;
    /* The output without its last digit, which is the same ten times in a row. */
    const char *tens;
    size_t tens_length;
    char line[sizeof("count=") + DECIMAL_MAX];
};

static void set_count(struct counter *counter, uint64_t count)
{
    char *end = counter->line + sizeof(counter->line);

    counter->count = count;
    counter->tens = label_before(decimal_before(end, count), "count=");
    counter->tens_length = (size_t)(end - 1 - counter->tens);
}

static int create(struct mesh_context *context, void **state)
{
    if (!(*state = malloc(sizeof(struct counter))))
        return -ENOMEM;
    set_count(*state, 0);
    return 0;
}

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    struct counter *counter = state;
    unsigned digit = ++counter->count % 10;
    void *output;

    if (digit == 0)
        set_count(counter, counter->count);
    size_t length = counter->tens_length;
    int status = mesh_emit_in_place(context, length + 1, &output);
    if (status == 0) {
        copy_text(output, counter->tens, length);
        ((char *)output)[length] = (char)('0' + digit);
    }
    return status;
}

/* A snapshot may be restored on another kind of machine, so it has a fixed byte order. */
static int snapshot(struct mesh_context *context, const void *state)
{
    uint64_t saved = htole64(((const struct counter *)state)->count);

    return mesh_save(context, &saved, sizeof(saved));
}

static int restore(struct mesh_context *context, void *state, const void *data, size_t length)
{
    uint64_t saved;

    if (length != sizeof(saved))
        return mesh_fail(context, -EINVAL, "a counter's snapshot is 8 bytes long");
    memcpy(&saved, data, sizeof(saved));
    set_count(state, le64toh(saved));
    return 0;
}

MESH_KIND(.name = "counter", .create = create, .destroy = free, .process = process,
          .snapshot = snapshot, .restore = restore);

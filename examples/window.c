/*
 * The kind `window`: counts events, and gives "events=N" for every `interval_ms` that had some.
 * It shows settings and timers. A timer that is set moves with the daemon.
 */
#include <endian.h>
#include <errno.h>
#include <meshplane/daemon.h>
#include <stdlib.h>

#include "decimal.h"
#include "setting.h"

#define WINDOW_TIMER 0
#define DAY_MS UINT64_C(86400000)

struct window {
    uint64_t interval_ns; /* from the settings, so it is not in the snapshot */
    uint64_t events;      /* the timer is set exactly while this is not 0 */
};

static int create(struct mesh_context *context, void **state)
{
    uint64_t interval_ms = 1000;

    if (!setting_number(context, "interval_ms", DAY_MS, &interval_ms))
        return mesh_fail(context, -EINVAL, "interval_ms takes a whole number from 1 to 86400000");
    struct window *window = calloc(1, sizeof(*window));
    if (!window)
        return -ENOMEM;
    window->interval_ns = interval_ms * 1000000;
    *state = window;
    return 0;
}

/* An event opens a window, so an idle daemon costs nothing. */
static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    struct window *window = state;

    return window->events++ == 0 ? mesh_timer_set(context, WINDOW_TIMER, window->interval_ns) : 0;
}

static int on_timer(struct mesh_context *context, void *state, unsigned timer)
{
    struct window *window = state;
    char line[sizeof("events=") + DECIMAL_MAX];
    char *end = line + sizeof(line);
    char *start = label_before(decimal_before(end, window->events), "events=");

    window->events = 0;
    return mesh_emit(context, start, (size_t)(end - start));
}

static int snapshot(struct mesh_context *context, const void *state)
{
    uint64_t saved = htole64(((const struct window *)state)->events);

    return mesh_save(context, &saved, sizeof(saved));
}

static int restore(struct mesh_context *context, void *state, const void *data, size_t length)
{
    uint64_t saved;

    if (length != sizeof(saved))
        return mesh_fail(context, -EINVAL, "a window's snapshot is 8 bytes long");
    memcpy(&saved, data, sizeof(saved));
    ((struct window *)state)->events = le64toh(saved);
    return 0;
}

MESH_KIND(.name = "window", .create = create, .destroy = free, .process = process,
          .on_timer = on_timer, .snapshot = snapshot, .restore = restore);

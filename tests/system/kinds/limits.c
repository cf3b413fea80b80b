/*
 * The test kind `limits`: reports what the runtime refuses, as outputs of "WHAT=RESULT". The event
 * "flood" first emits the largest output until that is refused.
 */
#include <meshplane/daemon.h>
#include <stdio.h>
#include <stdlib.h>

static char zeros[MESH_OUTPUT_MAX + 1];

static int report(struct mesh_context *context, const char *what, int result)
{
    char line[64];

    return mesh_emit(context, line, (size_t)snprintf(line, sizeof(line), "%s=%d", what, result));
}

static int create(struct mesh_context *context, void **state)
{
    int *emitted = malloc(sizeof(*emitted));

    if (!emitted)
        return -1;
    *emitted = mesh_emit(context, "early", 5);
    *state = emitted;
    return 0;
}

static int flood(struct mesh_context *context)
{
    int result = 0;

    while (result == 0)
        result = mesh_emit(context, zeros, MESH_OUTPUT_MAX);
    return report(context, "flood", result);
}

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    const struct mesh_bytes overflowing[] = {{zeros, SIZE_MAX}, {zeros, 2}};

    if (event->length > 0)
        return flood(context);
    report(context, "emit_in_create", *(const int *)state);
    report(context, "oversized", mesh_emit(context, zeros, sizeof(zeros)));
    report(context, "overflowing_parts", mesh_emit_parts(context, overflowing, 2));
    report(context, "save_in_process", mesh_save(context, zeros, 1));
    return report(context, "timer_without_handler", mesh_timer_set(context, 0, 1));
}

MESH_KIND(.name = "limits", .create = create, .destroy = free, .process = process);

/* The test kind `fragile`: gives each event back. The function that `fail` names always fails. */
#include <errno.h>
#include <meshplane/daemon.h>
#include <string.h>

static int attempt(struct mesh_context *context, const char *function)
{
    const char *failing = mesh_setting(context, "fail");

    return failing && strcmp(failing, function) == 0 ? mesh_fail(context, -EIO, "as asked") : 0;
}

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    return mesh_emit(context, event->data, event->length);
}

static int snapshot(struct mesh_context *context, const void *state)
{
    return attempt(context, "snapshot");
}

static int restore(struct mesh_context *context, void *state, const void *data, size_t length)
{
    return attempt(context, "restore");
}

MESH_KIND(.name = "fragile", .process = process, .snapshot = snapshot, .restore = restore);

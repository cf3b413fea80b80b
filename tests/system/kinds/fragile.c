/*
 * The test kind `fragile`: gives each event back. The function that `fail` names always fails, or
 * for as long as the file `while` exists. For "destroy", that is a crash.
 */
#include <errno.h>
#include <meshplane/daemon.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

static int attempt(struct mesh_context *context, const char *function)
{
    const char *failing = mesh_setting(context, "fail");
    const char *file = mesh_setting(context, "while");

    if (file && access(file, F_OK) < 0)
        return 0;
    return failing && strcmp(failing, function) == 0 ? mesh_fail(context, -EIO, "as asked") : 0;
}

static int create(struct mesh_context *context, void **state)
{
    static char doomed;

    *state = attempt(context, "destroy") < 0 ? &doomed : NULL;
    return 0;
}

static void destroy(void *state)
{
    if (state)
        raise(SIGSEGV);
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

MESH_KIND(.name = "fragile", .create = create, .destroy = destroy, .process = process,
          .snapshot = snapshot, .restore = restore);

/*
 * The test kind `halting`: gives "N EVENT" like `tally`, and can be held in each of its functions.
 * One blocks while the folder `halts` has the file FUNCTION.PID, and then adds FUNCTION.reached.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <meshplane/daemon.h>
#include <stdio.h>
#include <unistd.h>

static int halt(struct mesh_context *context, const char *function)
{
    const char *folder = mesh_setting(context, "halts");
    char closed[4096];
    char reached[4096];

    snprintf(closed, sizeof(closed), "%s/%s.%d", folder, function, getpid());
    snprintf(reached, sizeof(reached), "%s/%s.reached", folder, function);
    if (access(closed, F_OK) == 0)
        close(open(reached, O_CREAT | O_WRONLY | O_CLOEXEC, 0600));
    while (access(closed, F_OK) == 0)
        usleep(1000);
    return 0;
}

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    char number[32];
    void *seen;
    int result = mesh_state_update(context, event->data, event->length, sizeof(uint64_t), &seen);

    if (result < 0)
        return result;
    halt(context, "process");
    int length = snprintf(number, sizeof(number), "%" PRIu64 " ", ++*(uint64_t *)seen);
    struct mesh_bytes parts[] = {{number, (size_t)length}, {event->data, event->length}};
    return mesh_emit_parts(context, parts, 2);
}

static int snapshot(struct mesh_context *context, const void *state)
{
    return halt(context, "snapshot");
}

static int restore(struct mesh_context *context, void *state, const void *data, size_t length)
{
    return halt(context, "restore");
}

MESH_KIND(.name = "halting", .process = process, .snapshot = snapshot, .restore = restore);

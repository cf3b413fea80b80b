/*
 * A lifecycle kind that a test steers through the folder that its setting `folder` names, and a
 * summariser. Each call notes "CALL NODE DAEMON" in the file `calls`, and publishes "CALL NODE".
 * Then it looks for the files CALL.block, CALL.fail and CALL.crash, and for DAEMON.fail.
 *
 * With `to`, a tick sends the numbers from 1 to `count` there instead, and publishes the outcome.
 */
#include <errno.h>
#include <fcntl.h>
#include <meshplane/lifecycle.h>
#include <meshplane/summariser.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static char large[MESH_OUTPUT_MAX + 1];

static const char *path_of(struct mesh_lifecycle_context *context, const char *name,
                           const char *suffix)
{
    static _Thread_local char path[4096];

    snprintf(path, sizeof(path), "%s/%s%s", mesh_lifecycle_setting(context, "folder"), name,
             suffix);
    return path;
}

static bool is_told(struct mesh_lifecycle_context *context, const char *call, const char *what)
{
    return access(path_of(context, call, what), F_OK) == 0;
}

static void note(struct mesh_lifecycle_context *context, const char *call)
{
    int file = open(path_of(context, "calls", ""), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);

    dprintf(file, "%s %s %s\n", call, context->node, context->daemon);
    close(file);
}

static int announce(struct mesh_lifecycle_context *context, const char *what, const char *detail)
{
    char line[128];
    int length = snprintf(line, sizeof(line), "%s %s", what, detail);

    return mesh_lifecycle_publish(context, line, (size_t)length);
}

static int perform(struct mesh_lifecycle_context *context, const char *call)
{
    note(context, call);
    if (is_told(context, call, ".block"))
        note(context, "blocked");
    while (is_told(context, call, ".block"))
        usleep(5000);
    if (is_told(context, call, ".crash"))
        abort();
    if (is_told(context, call, ".fail") || is_told(context, context->daemon, ".fail"))
        return mesh_lifecycle_fail(context, -EIO, "it was told to");
    if (announce(context, call, context->node) == -ESHUTDOWN)
        note(context, "unpublished");
    return 0;
}

static int on_start(struct mesh_lifecycle_context *context, void **state)
{
    if (mesh_lifecycle_publish(context, large, sizeof(large)) != -EMSGSIZE)
        return mesh_lifecycle_fail(context, -EPROTO, "an output over the limit was taken");
    return perform(context, "start");
}

static uint64_t number_of(struct mesh_lifecycle_context *context, const char *key)
{
    return strtoull(mesh_lifecycle_setting(context, key) ?: "0", NULL, 10);
}

static int send_numbers(struct mesh_lifecycle_context *context, const char *to)
{
    int status = 0;

    for (uint64_t i = 1; status == 0 && i <= number_of(context, "count"); i++) {
        char event[24];
        int length = snprintf(event, sizeof(event), "%llu", (unsigned long long)i);
        status = mesh_lifecycle_send(context, to, event, (size_t)length);
    }
    return announce(context, "sent", status ? strerrorname_np(-status) : "all");
}

static int tick(struct mesh_lifecycle_context *context, void *state)
{
    const char *to = mesh_lifecycle_setting(context, "to");

    if (to)
        return send_numbers(context, to);
    for (uint64_t i = 0; i < number_of(context, "count"); i++)
        if (mesh_lifecycle_publish(context, large, number_of(context, "bytes")) < 0)
            return -EIO;
    if (mesh_lifecycle_wait(context, number_of(context, "wait_ms")) &&
        number_of(context, "wait_ms"))
        note(context, "woken");
    return perform(context, "tick");
}

static void on_stop(struct mesh_lifecycle_context *context, void *state)
{
    perform(context, "stop");
}

MESH_LIFECYCLE(.name = "chores", .interval_ms = 20, .on_start = on_start, .tick = tick,
               .on_stop = on_stop);

/* Counts the resources by holder, and crashes on the holder "crash". */
static int count_holders(struct mesh_fold *fold)
{
    if (fold->add(fold, "", 1) != -EINVAL || fold->add(fold, "\xff", 1) != -EINVAL)
        return -EPROTO;
    for (size_t i = 0; i < fold->resource_count; i++) {
        const char *holder = fold->resources[i]->holder ?: "nobody";
        if (strcmp(holder, "crash") == 0)
            abort();
        fold->add(fold, holder, 1);
    }
    return 0;
}

MESH_SUMMARISER(.id = "holders", .summarise = count_holders);

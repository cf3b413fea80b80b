/*
 * The test kind `touchy`: gives "N EVENT" for its Nth event, but fails in the way that some events
 * name. As `retrying`, it also fails twice on each "flaky" before it succeeds.
 */
#include <errno.h>
#include <inttypes.h>
#include <meshplane/daemon.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool is(const struct mesh_event *event, const char *word)
{
    return event->length == strlen(word) && memcmp(event->data, word, event->length) == 0;
}

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    static _Thread_local unsigned flakes;
    char number[24];
    void *count;

    if (event->length >= 5 && memcmp(event->data, "error", 5) == 0)
        return mesh_fail(context, -EINVAL, "as asked");
    if (is(event, "flaky") && ++flakes % 3)
        return mesh_fail(context, -EAGAIN, "not yet");
    if (mesh_state_update(context, "n", 1, sizeof(uint64_t), &count) < 0)
        return -ENOSPC;
    int length = snprintf(number, sizeof(number), "%" PRIu64 " ", ++*(uint64_t *)count);
    struct mesh_bytes parts[] = {{number, (size_t)length}, {event->data, event->length}};
    int status = mesh_emit_parts(context, parts, 2);
    /* Only now, so that its state and its outputs show if a part of a crashed call is kept. */
    if (is(event, "segfault"))
        raise(SIGSEGV);
    if (is(event, "abort"))
        abort();
    if (is(event, "exit"))
        _exit(3);
    return status;
}

#ifdef RETRYING
MESH_KIND(.name = "retrying", .flags = MESH_KIND_RETRY, .process = process);
#else
MESH_KIND(.name = "touchy", .process = process);
#endif

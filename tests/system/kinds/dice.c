/*
 * The test kind `dice`: gives "event NOW RANDOM" for each event. The first also starts a timer,
 * which gives "timer NOW RANDOM" every millisecond, and cancels another that must never fire.
 */
#include <inttypes.h>
#include <stdio.h>

#include "gate.h"

#define TICK_NS 1000000

enum timer {
    TICKING,
    CANCELLED = MESH_TIMERS_MAX - 1,
};

static int roll(struct mesh_context *context, const char *cause)
{
    char line[64];
    int length = snprintf(line, sizeof(line), "%s %" PRIu64 " %" PRIu64, cause, mesh_now(context),
                          mesh_random(context));

    return mesh_emit(context, line, (size_t)length);
}

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    if (event->sequence == 1) {
        mesh_timer_set(context, TICKING, TICK_NS);
        mesh_timer_set(context, CANCELLED, 0);
        mesh_timer_cancel(context, CANCELLED);
    }
    return roll(context, "event");
}

static int on_timer(struct mesh_context *context, void *state, unsigned timer)
{
    mesh_timer_set(context, TICKING, TICK_NS);
    return roll(context, timer == TICKING ? "timer" : "cancelled");
}

MESH_KIND(.name = "dice", .process = process, .on_timer = on_timer, GATED);

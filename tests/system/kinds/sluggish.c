/*
 * The test kind `sluggish`: from its first event on, it keeps its worker for `percent` of the time.
 * It sleeps, so that the load is the same however busy the machine is.
 */
#include <meshplane/daemon.h>
#include <stdlib.h>
#include <unistd.h>

#define PERIOD_US 100000

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    return mesh_timer_set(context, 0, 0);
}

static int on_timer(struct mesh_context *context, void *state, unsigned timer)
{
    usleep((useconds_t)strtoul(mesh_setting(context, "percent"), NULL, 10) * (PERIOD_US / 100));
    return mesh_timer_set(context, 0, PERIOD_US * UINT64_C(1000));
}

MESH_KIND(.name = "sluggish", .process = process, .on_timer = on_timer);

/* The kind `pump`: gives 64-byte outputs for as long as its readers take them, from its first
 * event. */
#include <meshplane/daemon.h>

#define OUTPUTS_PER_TIMER 512

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    return mesh_timer_set(context, 0, 0);
}

static int on_timer(struct mesh_context *context, void *state, unsigned timer)
{
    static const char output[64];
    int status = 0;

    for (unsigned i = 0; status == 0 && i < OUTPUTS_PER_TIMER; i++)
        status = mesh_emit(context, output, sizeof(output));
    return status < 0 ? status : mesh_timer_set(context, 0, 0);
}

MESH_KIND(.name = "pump", .process = process, .on_timer = on_timer);

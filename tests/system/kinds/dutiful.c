/*
 * The test kind `dutiful`: echoes its events, and gives an output for each control signal. The
 * events "well", "degraded" and "unhealthy" set its health. Told to shut down, it says "goodbye"
 * after `linger_ms`. Its health probe crashes while the file `doom` exists.
 */
#include <meshplane/daemon.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int say(struct mesh_context *context, const char *text)
{
    return mesh_emit(context, text, strlen(text));
}

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    static const char *const healths[] = {"well", "degraded", "unhealthy"};

    for (uint8_t health = 0; health < 3; health++)
        if (event->length == strlen(healths[health]) &&
            memcmp(event->data, healths[health], event->length) == 0)
            mesh_state_put(context, "health", 6, &health, 1);
    return mesh_emit(context, event->data, event->length);
}

static enum mesh_health read_health(struct mesh_context *context)
{
    const uint8_t *value = mesh_state_get(context, "health", 6, &(size_t){0});

    return value ? *value : MESH_HEALTHY;
}

static enum mesh_health health(struct mesh_context *context, const void *state, const char **reason)
{
    const char *doom = mesh_setting(context, "doom");

    if (doom && access(doom, F_OK) == 0)
        raise(SIGSEGV);
    if (say(context, "a probe must not emit") == 0)
        abort();
    if (read_health(context) != MESH_HEALTHY)
        *reason = "it was \033[2Jtold so";
    return read_health(context);
}

static double saturation(struct mesh_context *context, const void *state)
{
    return 0.75 * read_health(context);
}

static int on_control(struct mesh_context *context, void *state, const struct mesh_control *control)
{
    static const char *const names[] = {
        [MESH_CONTROL_SHUTDOWN] = "shutdown",
        [MESH_CONTROL_DRAIN_START] = "drain start",
        [MESH_CONTROL_DRAIN_FINISH] = "drain finish",
        [MESH_CONTROL_BACKPRESSURE_ON] = "backpressure on",
        [MESH_CONTROL_BACKPRESSURE_OFF] = "backpressure off",
    };

    if (control->type == MESH_CONTROL_SHUTDOWN)
        mesh_timer_set(context, 0,
                       strtoull(mesh_setting(context, "linger_ms") ?: "0", NULL, 10) * 1000000);
    return say(context, names[control->type]);
}

static int on_timer(struct mesh_context *context, void *state, unsigned timer)
{
    return say(context, "goodbye");
}

MESH_KIND(.name = "dutiful", .process = process, .on_timer = on_timer, .health = health,
          .saturation = saturation, .on_control = on_control);

/* Apart from models.c, since the engine's headers and the host's use the same names. */
#include "tests/fuzz/graph_daemon.h"

#include "common/options.h"
#include "dataplane/daemon/settings.h"
#include "dataplane/daemon/snapshot.h"
#include "dataplane/engine/kind/graph_kind.h"
#include "tests/unit/engine/probe.h"

static void pack_settings(struct buffer *settings, const struct buffer *model, char *lines)
{
    /* The first of a key counts, so the input cannot raise these. */
    static const char fixed[] = "model\0m\0tensor_bytes\00016384\0memory_bytes\0001048576\0"
                                "ops_per_poll\00064\0ingress_events\0002";

    buffer_append(settings, fixed, sizeof(fixed));
    for (char *value; (value = strsep(&lines, "\n"));) {
        const char *key = strsep(&value, "=");
        if (key[0] && value) {
            buffer_append(settings, key, strlen(key) + 1);
            buffer_append(settings, value, strlen(value) + 1);
        }
    }
    luggage_begin(settings);
    luggage_write(settings, "m", model);
}

void graph_daemon_run(const struct buffer *model, char *lines)
{
    static const struct mesh_component *const components[] = {&probe_component, &gated_component};
    struct daemon_spec spec = {"here", graph_kind(components, ARRAY_LENGTH(components)),
                               .ring_bytes = OUTPUT_RING_MIN, .memory_bytes = MIB};
    struct buffer settings = {0};
    struct snapshot snapshot;
    struct error error;

    pack_settings(&settings, model, lines);
    struct daemon *daemon = daemon_create(&spec, &settings, 0, 0, &error);
    struct restorer copy = {daemon ? daemon_create(&spec, &settings, 0, 0, &error) : NULL,
                            .limit = MIB};
    if (copy.daemon) {
        const char *spoil = settings_value(&daemon->settings, "spoil");
        struct reader event = reader_of("\1\0\0\0007", RECORD_HEADER_SIZE + 1);
        daemon_process(daemon, daemon_admit(daemon, &(struct producer){.id = 1}), &event, MIB, 0);
        if (snapshot_begin(&snapshot, daemon, SNAPSHOT_WHOLE, MIB, &error) == 0) {
            buffer_append(&copy.opaque, snapshot.opaque.data, snapshot.opaque.length);
            if (spoil)
                memcpy(copy.opaque.data, spoil, MIN(strlen(spoil), copy.opaque.length));
            INVARIANT(restorer_conclude(&copy, &error) == 0 || spoil);
        }
        snapshot_end(&snapshot);
    }
    restorer_free(&copy);
    daemon_destroy(copy.daemon);
    daemon_destroy(daemon);
    buffer_free(&settings);
}

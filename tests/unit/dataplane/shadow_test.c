/* What a standby holds, and waking it. */
#include "dataplane/daemon/shadow.h"
#include "tests/unit/dataplane/mixer.h"
#include "tests/unit/unit.h"

static struct error error;
static unsigned restores_to_fail;

static int create(struct mesh_context *context, void **state)
{
    struct mesh_bytes blob;

    return mesh_blob(context, "model", &blob);
}

static int snapshot(struct mesh_context *context, const void *state)
{
    return 0;
}

static int restore(struct mesh_context *context, void *state, const void *data, size_t length)
{
    if (!restores_to_fail)
        return 0;
    restores_to_fail--;
    return -ENOMEM;
}

static const struct mesh_kind blob_reader = {.flags = MESH_KIND_READS_BLOBS,
                                             .name = "blob_reader",
                                             .create = create,
                                             .snapshot = snapshot,
                                             .restore = restore};

static void take(struct shadow *shadow, enum follow_message type, struct reader body)
{
    CHECK_EQUAL(shadow_take(shadow, type, &body, &error), 0);
}

static void sync_with_new_daemon(struct shadow *shadow)
{
    struct daemon *active = daemon_create(&shadow->spec, &shadow->settings, 0, SECOND, &error);
    struct snapshot whole;
    WRITER_ON_STACK(begin, SYNC_BEGIN_SIZE);

    CHECK_EQUAL(snapshot_begin(&whole, active, SNAPSHOT_MOVE, MIB, &error), 0);
    sync_begin_write(
        &begin, &(struct sync_begin){.life = shadow->spec.life, .record = 1, .type = SYNC_RESET});
    take(shadow, FOLLOW_BEGIN, reader_of(begin.start, begin.length));
    take(shadow, FOLLOW_DATA, snapshot_read(&whole, MIB));
    take(shadow, FOLLOW_END, reader_of("", 0));
    snapshot_end(&whole);
    daemon_destroy(active);
}

TEST(a_copy_outlasts_a_failed_restore_even_if_its_kind_reads_blobs)
{
    static const struct daemon_options options = DAEMON_DEFAULTS;
    static struct host host = {.options = &options};
    static const struct identity identity;
    struct shadow shadow = {.host = &host, .spec = mixer_spec(&identity)};

    shadow.spec.kind = &blob_reader;
    luggage_begin(&shadow.settings);
    luggage_write(&shadow.settings, "model", &(struct buffer){0});
    sync_with_new_daemon(&shadow);

    restores_to_fail = 1;
    CHECK_EQUAL(shadow_wake(&shadow, &error), -EINTR);
    CHECK(shadow_is_current(&shadow));
    if (shadow_is_current(&shadow))
        CHECK_EQUAL(shadow_wake(&shadow, &error), 0);
    shadow_clear(&shadow);
    buffer_free(&shadow.settings);
}

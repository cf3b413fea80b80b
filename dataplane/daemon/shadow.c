#include "dataplane/daemon/shadow.h"

#define ABSORB_BYTES (128 * KIB) /* in one turn */
#define REPLAY_BATCHES 4

static void drop_copy(struct shadow *shadow, struct restorer *copy)
{
    restorer_free(copy);
    host_bury(shadow->host, copy->daemon);
    *copy = (struct restorer){0};
}

void shadow_abandon_sync(struct shadow *shadow)
{
    shadow->syncing = false;
    drop_copy(shadow, &shadow->sync_copy);
    spool_free(&shadow->sync_changes);
    buffer_free(&shadow->sync_readers);
}

void shadow_clear(struct shadow *shadow)
{
    shadow_abandon_sync(shadow);
    drop_copy(shadow, &shadow->copy);
    spool_free(&shadow->changes);
    event_log_free(&shadow->log);
    *shadow =
        (struct shadow){.host = shadow->host, .spec = shadow->spec, .settings = shadow->settings};
}

static void restart_log(struct shadow *shadow, uint64_t record)
{
    event_log_free(&shadow->log);
    shadow->log.head.sequence = record;
}

int shadow_absorb(struct shadow *shadow, struct error *error)
{
    struct restorer *copy = &shadow->copy;
    struct buffer slice = {0};

    if (!shadow->changes.length)
        return 0;
    spool_take(&shadow->changes, &slice, ABSORB_BYTES);
    int status = restorer_feed(copy, slice.data, slice.length, error);
    buffer_free(&slice);
    if (status == 0 && shadow->changes.length)
        return 1;
    if (status < 0 || restorer_finish(copy, false, error) < 0) {
        shadow_clear(shadow);
        return error->code;
    }
    spool_free(&shadow->changes);
    event_log_trim(&copy->daemon->outputs, shadow->keep_from, shadow->spec.ring_bytes);
    shadow->position = MAX(shadow->position, copy->head.position);
    return 0;
}

static int on_begin(struct shadow *shadow, struct reader *body, struct error *error)
{
    int status;

    shadow_abandon_sync(shadow);
    while ((status = shadow_absorb(shadow, error)) > 0)
        continue;
    if (status < 0)
        return status;
    if (!sync_begin_read(body, &shadow->sync))
        return FAIL(error, -EPROTO, "a sync is malformed");
    if (shadow->sync.type != SYNC_CHANGES) {
        shadow->sync_copy = (struct restorer){
            .daemon = daemon_create(&shadow->spec, &shadow->settings, 0, 0, error),
            .limit = shadow->host->options->max_snapshot_bytes,
        };
        if (!shadow->sync_copy.daemon)
            return error->code;
    } else if (!shadow->copy.daemon) {
        return FAIL(error, -EPROTO, "changes came before the whole");
    }
    if (!shadow->copy.daemon)
        restart_log(shadow, shadow->sync.record);
    buffer_append(&shadow->sync_readers, body->at, body->left);
    shadow->syncing = true;
    return 0;
}

static int on_data(struct shadow *shadow, struct reader *body, struct error *error)
{
    if (shadow->sync.type != SYNC_CHANGES)
        return restorer_feed(&shadow->sync_copy, body->at, body->left, error);
    if (shadow->sync_changes.length + body->left > 2 * shadow->copy.limit)
        return FAIL(error, -ENOSPC, "a sync is over this node's max_snapshot_bytes");
    spool_append(&shadow->sync_changes, body->at, body->left);
    return 0;
}

static int on_end(struct shadow *shadow, struct error *error)
{
    const struct sync_begin *sync = &shadow->sync;

    if (sync->type == SYNC_CHANGES) {
        shadow->changes = shadow->sync_changes;
        shadow->sync_changes = (struct spool){0};
    } else if (restorer_finish(&shadow->sync_copy, false, error) < 0) {
        return error->code;
    } else {
        drop_copy(shadow, &shadow->copy);
        shadow->copy = shadow->sync_copy;
        shadow->sync_copy = (struct restorer){0};
    }
    if (sync->type == SYNC_RESET || shadow->log.head.sequence <= sync->record) {
        restart_log(shadow, sync->record);
        shadow->position = shadow->copy.head.position;
    }
    if (sync->type == SYNC_RESET)
        shadow->keep_from = 0;
    event_log_trim(&shadow->log, sync->record + 1, 0);
    buffer_free(&shadow->copy.daemon->readers);
    shadow->copy.daemon->readers = shadow->sync_readers;
    shadow->sync_readers = (struct buffer){0};
    shadow->record = sync->record;
    shadow->epoch = sync->epoch;
    shadow->life = sync->life;
    shadow->syncing = false;
    return 0;
}

static int on_inputs(struct shadow *shadow, struct reader *body, struct error *error)
{
    uint64_t keep_from = read_u64(body);
    struct batch batch;

    if (!batch_read(body, &batch))
        return FAIL(error, -EPROTO, "the input log is malformed");
    if (batch_last(&batch) <= shadow->log.head.sequence)
        return 0;
    if (batch.first != shadow->log.head.sequence + 1)
        return FAIL(error, -EPROTO, "the input log has a gap");
    event_log_add_batch(&shadow->log, &batch);
    shadow->position = inputs_last_position(&batch);
    shadow->keep_from = keep_from;
    return 0;
}

/* What the old active logged beyond its heir was never acknowledged, and never happened. */
static void cut_log(struct shadow *shadow, uint64_t last)
{
    struct event_log old = shadow->log;
    struct log_cursor cursor = event_log_seek(&old, shadow->record + 1);
    struct batch batch;

    shadow->log = (struct event_log){.head.sequence = shadow->record};
    shadow->position = shadow->copy.head.position;
    while (event_log_next(&old, &cursor, &batch) && batch_last(&batch) <= last) {
        event_log_add_batch(&shadow->log, &batch);
        shadow->position = inputs_last_position(&batch);
    }
    event_log_free(&old);
}

static int on_resume(struct shadow *shadow, struct reader *body, struct error *error)
{
    uint64_t epoch = read_u64(body);
    uint64_t record = read_u64(body);

    shadow_abandon_sync(shadow);
    if (!shadow->copy.daemon)
        return 0;
    if (!body->failed && record >= shadow->record && record < shadow->log.head.sequence)
        cut_log(shadow, record);
    if (body->failed || record != shadow->log.head.sequence)
        return FAIL(error, -EPROTO, "the input log cannot go on from record %" PRIu64, record);
    shadow->epoch = epoch;
    return 0;
}

/* A journal may start with what followed a sync that was abandoned, which is passed over. */
int shadow_take(struct shadow *shadow, enum follow_message type, struct reader *body,
                struct error *error)
{
    INVARIANT(!shadow->waking);
    if (type == FOLLOW_INPUTS)
        return shadow->copy.daemon || shadow->syncing ? on_inputs(shadow, body, error) : 0;
    if (type == FOLLOW_RESUME)
        return on_resume(shadow, body, error);
    if (type == FOLLOW_BEGIN)
        return on_begin(shadow, body, error);
    if (type == FOLLOW_DATA && shadow->syncing)
        return on_data(shadow, body, error);
    if (type == FOLLOW_END && shadow->syncing)
        return on_end(shadow, error);
    return FAIL(error, -EPROTO, "an entry of type %d is out of place", type);
}

static int replay(struct shadow *shadow, struct reader records, struct error *error)
{
    struct daemon *daemon = shadow->copy.daemon;

    while (records.left) {
        int status = daemon_replay_next(daemon, &records, error);
        shadow->diverged |= status == -EILSEQ;
        if (status < 0 && status != -EILSEQ)
            return status;
        event_log_trim(&daemon->outputs, shadow->keep_from, shadow->spec.ring_bytes);
    }
    return 0;
}

int shadow_wake(struct shadow *shadow, struct error *error)
{
    int status = shadow_absorb(shadow, error);
    struct batch batch;

    if (status != 0)
        return status;
    if (!shadow->waking) {
        struct daemon *daemon = shadow->copy.daemon;
        shadow_abandon_sync(shadow);
        shadow->cursor = event_log_seek(&shadow->log, shadow->record + 1);
        status = restorer_conclude(&shadow->copy, error);
        /* Nothing has been replayed, and this may be the only copy. */
        if (status < 0 && !daemon->crash.signal &&
            daemon_renew_kind(daemon, &shadow->settings) == 0)
            return FAIL(error, -EINTR, "%s", error->text);
        shadow->waking = true;
    }
    for (unsigned i = 0; status == 0 && i < REPLAY_BATCHES; i++) {
        if (!event_log_next(&shadow->log, &shadow->cursor, &batch))
            return 0;
        status = replay(shadow, batch.records, error);
    }
    if (status < 0)
        shadow_clear(shadow);
    return status < 0 ? status : 1;
}

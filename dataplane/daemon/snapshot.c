/* Making a snapshot. */
#include "dataplane/daemon/snapshot.h"

#define SCAN_STEPS_MAX 256  /* in one read, while looking for changes */
#define GROWTH_IGNORED 4096 /* entries */

static void put(struct snapshot *snapshot, const void *data, size_t length)
{
    if (snapshot->advancing)
        buffer_append(&snapshot->ready, data, length);
    else
        spool_append(&snapshot->aside, data, length);
}

static void write_change(struct snapshot *snapshot, const void *key, uint32_t key_length,
                         const void *value, uint32_t value_length)
{
    WRITER_ON_STACK(header, CHANGE_HEADER_SIZE);

    write_u32(&header, key_length);
    write_u32(&header, value_length);
    put(snapshot, header.start, header.length);
    put(snapshot, key, key_length);
    if (value_length != CHANGE_DELETES)
        put(snapshot, value, value_length);
}

static void take_record(struct scan *scan, const struct record *record)
{
    write_change(CONTAINER_OF(scan, struct snapshot, scan), record->key, record->key_length,
                 record_value(record), record->value_length);
}

static int call_snapshot(struct daemon *daemon, void *argument)
{
    return daemon->spec.kind->snapshot(&daemon->context, daemon->state);
}

static int save_opaque(struct snapshot *snapshot, size_t limit, struct error *error)
{
    struct daemon *daemon = snapshot->daemon;
    struct saving saving = {&snapshot->opaque, .overflowed = snapshot->size > limit};
    int status = 0;

    if (!saving.overflowed && daemon->spec.kind->snapshot) {
        saving.limit = limit - snapshot->size;
        daemon_note_failure(daemon, NULL);
        status = daemon_consult(daemon, call_snapshot, NULL, &saving);
    }
    if (saving.overflowed)
        return FAIL(error, -ENOSPC,
                    "its snapshot is over the limit of %zu bytes: raise max_snapshot_bytes", limit);
    if (status < 0)
        return FAIL(error, -EIO, "its snapshot() failed: %s", daemon_failure(daemon, status));
    snapshot->size += snapshot->opaque.length;
    return 0;
}

static void write_head(struct snapshot *snapshot, uint64_t ring_size)
{
    struct daemon *daemon = snapshot->daemon;

    event_log_hash(&daemon->outputs);
    struct snapshot_head head = {
        .scope = snapshot->scope,
        .told = daemon->told,
        .chain = daemon->outputs.head,
        .horizon = daemon->outputs.horizon,
        .life_start = daemon->life_start,
        .position = daemon->position,
        .time = daemon->time,
        .random = daemon->random,
        .events = daemon->events,
        .errors = daemon->errors,
        .timers_fired = daemon->timers_fired,
        .managed_seed = daemon->managed_seed,
        .managed_count = daemon->managed ? daemon->managed->count : 0,
        .producer_count = daemon->producers.count,
        .ring_size = ring_size,
        .opaque_size = snapshot->opaque.length,
    };
    struct writer writer = buffer_extend(
        &snapshot->ready, SNAPSHOT_HEAD_SIZE + head.producer_count * PRODUCER_WIRE_SIZE);

    memcpy(head.timers, daemon->timers, sizeof(head.timers));
    snapshot_head_write(&writer, &head);
    MAP_FOREACH(struct producer, producer, &daemon->producers)
        producer_write(&writer, producer);
}

/* Deletions come first, since a key may have been deleted and then put again. */
static void begin_scan(struct snapshot *snapshot, struct managed *managed, struct change_base *base)
{
    size_t length;

    snapshot->scan.take = take_record;
    if (scope_is_changes(snapshot->scope)) {
        struct reader tombstones = reader_of(base->tombstones.data, base->tombstones.length);
        snapshot->scan.since = base->generation;
        while (tombstones.left) {
            const uint8_t *key = record_read(&tombstones, &length);
            write_change(snapshot, key, (uint32_t)length, NULL, CHANGE_DELETES);
        }
    }
    scan_begin(managed, &snapshot->scan);
    if (base)
        change_base_set(base, managed, &snapshot->scan);
}

uint64_t daemon_snapshot_size(const struct daemon *daemon, bool with_ring)
{
    const struct managed *managed = daemon->managed;

    return SNAPSHOT_HEAD_SIZE + (uint64_t)daemon->producers.count * PRODUCER_WIRE_SIZE +
           (with_ring ? event_log_size(&daemon->outputs) : 0) +
           (managed ? managed->bytes + managed->count * CHANGE_HEADER_SIZE : 0);
}

/*
 * Deletions could take a snapshot of changes past a limit that the whole is within. And changes
 * come in hash order, which is slow to add to an index that was sized for far fewer.
 */
static bool may_take_changes(const struct managed *managed, const struct change_base *base,
                             uint64_t room)
{
    return managed && base->generation && 2 * base->tombstones.length <= room &&
           managed->count <= 2 * base->count + GROWTH_IGNORED;
}

static int prepare(struct snapshot *snapshot, struct daemon *daemon, enum snapshot_scope scope,
                   size_t limit, struct error *error)
{
    *snapshot = (struct snapshot){
        .daemon = daemon,
        .scope = scope,
        .size = daemon_snapshot_size(daemon, scope_has_ring(scope)),
        .ring_end = daemon->outputs.end,
        .ring_next = UINT64_MAX,
    };
    return save_opaque(snapshot, limit, error);
}

/* `ring_from` is where a batch starts, or before the oldest. */
static void begin(struct snapshot *snapshot, struct change_base *base, uint64_t ring_from)
{
    struct daemon *daemon = snapshot->daemon;
    struct event_log *outputs = &daemon->outputs;
    uint64_t ring_size = 0;

    event_log_seal(outputs);
    if (scope_has_ring(snapshot->scope)) {
        snapshot->ring = event_log_seek(outputs, ring_from);
        ring_size = outputs->end - snapshot->ring.place;
    }
    if (ring_size)
        snapshot->ring_next = MAX(ring_from, event_log_oldest(outputs));
    write_head(snapshot, ring_size);
    if (daemon->managed)
        begin_scan(snapshot, daemon->managed, base);
}

int snapshot_begin(struct snapshot *snapshot, struct daemon *daemon, enum snapshot_scope scope,
                   size_t limit, struct error *error)
{
    struct managed *managed = daemon->managed;
    struct change_base *base = managed && scope != SNAPSHOT_MOVE ? &managed->checkpointed : NULL;

    if (prepare(snapshot, daemon, scope, limit, error) < 0)
        return error->code;
    if (scope == SNAPSHOT_CHANGES && !may_take_changes(managed, base, limit - snapshot->size))
        snapshot->scope = SNAPSHOT_WHOLE;
    begin(snapshot, base, 0);
    return 0;
}

int snapshot_begin_sync(struct snapshot *snapshot, struct daemon *daemon, struct sync_base *base,
                        size_t limit, struct error *error)
{
    if (prepare(snapshot, daemon, SNAPSHOT_MOVE, limit, error) < 0)
        return error->code;
    if (base->exists && (!daemon->managed ||
                         may_take_changes(daemon->managed, &base->managed, limit - snapshot->size)))
        snapshot->scope = SNAPSHOT_SYNC;
    begin(snapshot, &base->managed, snapshot->scope == SNAPSHOT_SYNC ? base->output + 1 : 0);
    base->exists = true;
    base->output = daemon->outputs.head.sequence;
    return 0;
}

void snapshot_end(struct snapshot *snapshot)
{
    scan_end(&snapshot->scan);
    buffer_free(&snapshot->ready);
    buffer_free(&snapshot->opaque);
    spool_free(&snapshot->aside);
    *snapshot = (struct snapshot){.ring_next = UINT64_MAX};
}

static bool has_more(const struct snapshot *snapshot)
{
    return snapshot->ring_next != UINT64_MAX || snapshot->opaque_taken < snapshot->opaque.length ||
           snapshot->aside.length || snapshot->scan.running;
}

static void produce(struct snapshot *snapshot, size_t most)
{
    struct buffer *ready = &snapshot->ready;
    struct batch batch;

    if (snapshot->ring_next != UINT64_MAX) {
        INVARIANT(event_log_next(&snapshot->daemon->outputs, &snapshot->ring, &batch) &&
                  batch.first == snapshot->ring_next);
        buffer_append(ready, batch.records.at - BATCH_HEADER_SIZE, batch_size(&batch));
        snapshot->ring_next =
            snapshot->ring.place < snapshot->ring_end ? batch_last(&batch) + 1 : UINT64_MAX;
    } else if (snapshot->opaque_taken < snapshot->opaque.length) {
        size_t length = MIN(most, snapshot->opaque.length - snapshot->opaque_taken);
        buffer_append(ready, snapshot->opaque.data + snapshot->opaque_taken, length);
        snapshot->opaque_taken += length;
        if (snapshot->opaque_taken == snapshot->opaque.length)
            buffer_free(&snapshot->opaque);
    } else if (snapshot->aside.length) {
        spool_take(&snapshot->aside, ready, most);
    } else {
        snapshot->advancing = true;
        scan_advance(snapshot->daemon->managed, &snapshot->scan);
        snapshot->advancing = false;
    }
}

struct reader snapshot_read(struct snapshot *snapshot, size_t most)
{
    struct buffer *ready = &snapshot->ready;
    size_t left = ready->length - snapshot->taken;

    if (snapshot->taken && left <= snapshot->taken) {
        memmove(ready->data, ready->data + snapshot->taken, left);
        ready->length = left;
        snapshot->taken = 0;
    }
    for (unsigned steps = 0; ready->length - snapshot->taken < most && has_more(snapshot) &&
                             (!scope_is_changes(snapshot->scope) || steps < SCAN_STEPS_MAX);
         steps++)
        produce(snapshot, most);
    size_t length = MIN(most, ready->length - snapshot->taken);
    snapshot->taken += length;
    return reader_of(ready->data + snapshot->taken - length, length);
}

bool snapshot_is_done(const struct snapshot *snapshot)
{
    return !has_more(snapshot) && snapshot->taken == snapshot->ready.length;
}

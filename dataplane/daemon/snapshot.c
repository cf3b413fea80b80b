/* A daemon's whole state as bytes. docs/protocol.md has the layout. */
#include "dataplane/daemon/daemon.h"

#define SNAPSHOT_VERSION 1
#define SCALARS_SIZE (4 + 8 * (12 + MESH_TIMERS_MAX))

void producer_write(struct writer *writer, const struct producer *producer)
{
    write_u64(writer, producer->id);
    write_u64(writer, producer->upstream);
    write_u64(writer, producer->upstream_life);
    write_u64(writer, producer->position);
    write_u8(writer, producer->observed);
}

bool producer_read(struct reader *reader, struct daemon *daemon)
{
    struct producer producer = {.id = read_u64(reader)};

    producer.upstream = read_u64(reader);
    producer.upstream_life = read_u64(reader);
    producer.position = read_u64(reader);
    producer.observed = read_u8(reader);
    return !reader->failed && !map_get(&daemon->producers, producer.id) &&
           daemon_admit(daemon, &producer);
}

static void write_scalars(struct writer *writer, const struct daemon *daemon)
{
    write_u32(writer, SNAPSHOT_VERSION);
    write_u64(writer, daemon->outputs.head.origin);
    write_u64(writer, daemon->outputs.head.sequence);
    write_u64(writer, daemon->outputs.head.hash);
    write_u64(writer, daemon->outputs.horizon);
    write_u64(writer, daemon->position);
    write_u64(writer, daemon->time);
    write_u64(writer, daemon->random);
    write_u64(writer, daemon->events);
    write_u64(writer, daemon->errors);
    write_u64(writer, daemon->timers_fired);
    for (unsigned i = 0; i < MESH_TIMERS_MAX; i++)
        write_u64(writer, daemon->timers[i]);
    write_u64(writer, daemon->producers.count);
    write_u64(writer, event_log_size(&daemon->outputs));
}

static void write_runtime_state(struct writer *writer, struct daemon *daemon)
{
    struct log_cursor cursor = {0};
    struct batch batch;

    write_scalars(writer, daemon);
    MAP_FOREACH(struct producer, producer, &daemon->producers)
        producer_write(writer, producer);
    while (event_log_next(&daemon->outputs, &cursor, &batch))
        write_bytes(writer, batch.records.at - BATCH_HEADER_SIZE, batch_size(&batch));
}

int daemon_snapshot(struct daemon *daemon, size_t limit, struct buffer *snapshot,
                    struct error *error)
{
    const struct mesh_kind *kind = daemon->spec.kind;
    size_t size = SCALARS_SIZE + (size_t)daemon->producers.count * PRODUCER_WIRE_SIZE +
                  event_log_size(&daemon->outputs);
    uint64_t random = daemon->random;
    int status = 0;

    daemon->saving_overflowed = size > limit;
    if (!daemon->saving_overflowed) {
        struct writer writer = buffer_extend(snapshot, size);
        write_runtime_state(&writer, daemon);
        daemon->saving = snapshot;
        daemon->saving_limit = limit;
        daemon->failure[0] = '\0';
        status = kind->snapshot ? kind->snapshot(&daemon->context, daemon->state) : 0;
        daemon->saving = NULL;
        daemon->random = random; /* a snapshot is no input, so it must change nothing */
    }
    if (daemon->saving_overflowed)
        return FAIL(error, -ENOSPC,
                    "its snapshot is over the limit of %zu bytes: raise max_snapshot_bytes", limit);
    if (status < 0)
        return FAIL(error, -EIO, "its snapshot() failed: %s", daemon_failure(daemon, status));
    return 0;
}

static bool read_producers(struct reader *reader, struct daemon *daemon, uint64_t count)
{
    for (uint64_t i = 0; i < count; i++)
        if (!producer_read(reader, daemon))
            return false;
    return true;
}

static bool read_ring(struct reader *reader, struct event_log *log, size_t size,
                      const struct chain *head)
{
    struct reader ring = reader_of(read_span(reader, size), size);
    struct batch batch;

    if (reader->failed)
        return false;
    while (ring.left) {
        if (!batch_read(&ring, &batch) || (log->oldest && batch.first != log->head.sequence + 1))
            return false;
        event_log_add_batch(log, &batch);
    }
    if (log->oldest && (log->head.sequence != head->sequence || log->head.hash != head->hash))
        return false;
    log->head = *head;
    return true;
}

/* Reads the scalars into `saved`, and the producers and the ring into the daemon itself. */
static bool read_runtime_state(struct reader *reader, struct daemon *daemon, struct daemon *saved)
{
    struct chain head;

    head.origin = read_u64(reader);
    head.sequence = read_u64(reader);
    head.hash = read_u64(reader);
    daemon->outputs.horizon = read_u64(reader);
    saved->position = read_u64(reader);
    saved->time = read_u64(reader);
    saved->random = read_u64(reader);
    daemon->events = read_u64(reader);
    daemon->errors = read_u64(reader);
    daemon->timers_fired = read_u64(reader);
    for (unsigned i = 0; i < MESH_TIMERS_MAX; i++) {
        saved->timers[i] = read_u64(reader);
        reader->failed |= saved->timers[i] != NEVER && !daemon->spec.kind->on_timer;
    }
    uint64_t producer_count = read_u64(reader);
    uint64_t ring_size = read_u64(reader);
    return !reader->failed && head.origin == daemon->outputs.head.origin &&
           read_producers(reader, daemon, producer_count) &&
           read_ring(reader, &daemon->outputs, ring_size, &head);
}

int daemon_restore(struct daemon *daemon, const struct buffer *snapshot, struct error *error)
{
    const struct mesh_kind *kind = daemon->spec.kind;
    struct reader reader = reader_of(snapshot->data, snapshot->length);
    struct daemon saved;

    uint32_t version = read_u32(&reader);
    if (version != SNAPSHOT_VERSION)
        return FAIL(error, -ENOSYS, "the snapshot has version %u, and this node reads %d", version,
                    SNAPSHOT_VERSION);
    if (!read_runtime_state(&reader, daemon, &saved) || (reader.left && !kind->restore))
        return FAIL(error, -EINVAL, "the snapshot is malformed, or is another daemon's");
    daemon->time = saved.time;
    daemon->failure[0] = '\0';
    int status =
        kind->restore ? kind->restore(&daemon->context, daemon->state, reader.at, reader.left) : 0;
    if (status < 0)
        return FAIL(error, -EIO, "its restore() failed: %s", daemon_failure(daemon, status));
    /* Last, so that what create() and restore() did with timers and random numbers is undone. */
    daemon->position = saved.position;
    daemon->random = saved.random;
    memcpy(daemon->timers, saved.timers, sizeof(daemon->timers));
    return 0;
}

/* Taking a snapshot in, in pieces of any size. */
#include "dataplane/daemon/snapshot.h"

#define MALFORMED "the snapshot is malformed"

static bool is_adopting(const struct restorer *restorer)
{
    return restorer->head.chain.origin != restorer->daemon->outputs.head.origin;
}

static int take_head(struct restorer *restorer, struct reader *unit, struct error *error)
{
    struct snapshot_head *head = &restorer->head;
    struct daemon *daemon = restorer->daemon;
    uint32_t version = snapshot_head_read(unit, head);

    if (version != SNAPSHOT_VERSION)
        return FAIL(error, -ENOSYS, "the snapshot has version %u, and this node reads %d", version,
                    SNAPSHOT_VERSION);
    if (head->opaque_size > restorer->limit ||
        head->managed_count > restorer->limit / CHANGE_HEADER_SIZE)
        return FAIL(error, -ENOSPC, "the snapshot is over this node's max_snapshot_bytes");
    if (head->scope > SNAPSHOT_SYNC || scope_is_changes(head->scope) != (restorer->snapshots > 0) ||
        (is_adopting(restorer) && (!restorer->may_adopt || head->ring_size)) ||
        (head->opaque_size && !daemon->spec.kind->restore) ||
        head->chain.sequence > SEQUENCE_START_MAX)
        return FAIL(error, -EINVAL, MALFORMED ", or is another daemon's");
    for (unsigned i = 0; i < MESH_TIMERS_MAX; i++)
        if (head->timers[i] != NEVER && !daemon->spec.kind->on_timer)
            return FAIL(error, -EINVAL, "the snapshot has a timer, and the kind has no on_timer()");
    restorer->has_head = true;
    restorer->opaque.length = 0;
    map_free_all(&daemon->producers);
    if (scope_is_changes(head->scope))
        return 0;
    /* Whatever create() or an evicted snapshot put there gives way. */
    struct chain genesis = chain_genesis(daemon->outputs.head.origin, daemon->spec.sentinel);
    event_log_free(&daemon->outputs);
    daemon->outputs.head = genesis;
    daemon->outputs.kept_bytes = daemon->spec.ring_bytes;
    managed_destroy(daemon->managed);
    daemon->managed_seed = head->managed_seed;
    daemon->managed =
        head->managed_count
            ? managed_create(head->managed_seed, daemon->spec.memory_bytes, head->managed_count)
            : NULL;
    return 0;
}

static bool take_batch(struct restorer *restorer, struct reader *unit)
{
    struct event_log *log = &restorer->daemon->outputs;
    struct batch batch;

    if (unit->left > restorer->head.ring_size)
        return false;
    restorer->head.ring_size -= unit->left;
    if (!batch_read(unit, &batch))
        return false;
    /* The active's ring has gone round since the last sync, so nobody needs what came before. */
    if (restorer->head.scope == SNAPSHOT_SYNC && batch.first > log->head.sequence + 1) {
        event_log_free(log);
        log->head.origin = restorer->head.chain.origin;
        log->kept_bytes = restorer->daemon->spec.ring_bytes;
    }
    if (log->oldest && batch.first != log->head.sequence + 1)
        return false;
    event_log_add_batch(log, &batch);
    return true;
}

static int take_change(struct restorer *restorer, struct reader *unit, struct error *error)
{
    struct managed *managed = daemon_managed(restorer->daemon);
    size_t key_length = read_u32(unit);
    size_t value_length = read_u32(unit);
    const uint8_t *key = read_span(unit, key_length);
    void *place;

    if (value_length == CHANGE_DELETES) {
        managed_delete(managed, key, key_length);
        return 0;
    }
    /* Changes come in no set order, so only their sum need be within the daemon's limit. */
    managed->limit =
        restorer->daemon->spec.memory_bytes + (restorer->snapshots ? restorer->limit : 0);
    if (managed_write(managed, key, key_length, value_length, unit->at, &place) < 0)
        return FAIL(error, -ENOSPC, "the snapshot's state is over the daemon's memory limit");
    return 0;
}

static int take_unit(struct restorer *restorer, struct reader unit, struct error *error)
{
    struct snapshot_head *head = &restorer->head;
    bool valid = true;

    if (UNLIKELY(!restorer->has_head))
        return take_head(restorer, &unit, error);
    if (UNLIKELY(head->producer_count)) {
        head->producer_count--;
        valid = is_adopting(restorer) || producer_read(&unit, restorer->daemon);
    } else if (UNLIKELY(head->ring_size)) {
        valid = take_batch(restorer, &unit);
    } else if (UNLIKELY(head->opaque_size)) {
        buffer_append(&restorer->opaque, unit.at, unit.left);
        head->opaque_size -= unit.left;
    } else {
        return take_change(restorer, &unit, error);
    }
    return valid ? 0 : FAIL(error, -EINVAL, MALFORMED);
}

/* The size of the unit that starts here, as far as these bytes tell. 0 if it is past its limit. */
static size_t unit_size(const struct restorer *restorer, struct reader start)
{
    const struct snapshot_head *head = &restorer->head;

    if (UNLIKELY(!restorer->has_head))
        return SNAPSHOT_HEAD_SIZE;
    if (UNLIKELY(head->producer_count))
        return PRODUCER_WIRE_SIZE;
    if (UNLIKELY(head->ring_size)) {
        read_span(&start, BATCH_SIZE_OFFSET);
        size_t size = read_u32(&start);
        return size <= RECORD_HEADER_SIZE + MESH_OUTPUT_MAX ? BATCH_HEADER_SIZE + size : 0;
    }
    if (UNLIKELY(head->opaque_size))
        return MIN(head->opaque_size, start.left);
    size_t key_length = read_u32(&start);
    size_t value_length = read_u32(&start);
    if (start.failed)
        return CHANGE_HEADER_SIZE;
    value_length = value_length == CHANGE_DELETES ? 0 : value_length;
    return key_length <= MESH_STATE_KEY_MAX && value_length <= MESH_STATE_VALUE_MAX
               ? CHANGE_HEADER_SIZE + key_length + value_length
               : 0;
}

int restorer_feed(struct restorer *restorer, const uint8_t *data, size_t length,
                  struct error *error)
{
    struct buffer *partial = &restorer->partial;
    struct reader input = reader_of(data, length);
    int status = 0;

    while (status == 0 && (input.left || partial->length)) {
        struct reader start = partial->length ? reader_of(partial->data, partial->length) : input;
        size_t size = unit_size(restorer, start);
        if (size == 0)
            return FAIL(error, -EINVAL, MALFORMED);
        if (size <= start.left) {
            status = take_unit(restorer, reader_of(start.at, size), error);
            read_span(&input, partial->length ? 0 : size);
            partial->length = 0;
        } else if (input.left) {
            size_t more = MIN(size - partial->length, input.left);
            buffer_append(partial, read_span(&input, more), more);
        } else {
            break;
        }
    }
    return status;
}

static bool is_whole(const struct restorer *restorer)
{
    const struct snapshot_head *head = &restorer->head;
    const struct daemon *daemon = restorer->daemon;
    const struct event_log *log = &daemon->outputs;

    return restorer->has_head && !restorer->partial.length && !head->producer_count &&
           !head->ring_size && !head->opaque_size &&
           head->managed_count == (daemon->managed ? daemon->managed->count : 0) &&
           (!log->oldest ||
            (log->head.sequence == head->chain.sequence && log->head.hash == head->chain.hash));
}

static void take_history(struct daemon *daemon, const struct snapshot_head *head)
{
    daemon->outputs.head = head->chain;
    daemon->outputs.horizon = head->horizon;
    daemon->life_start = scope_has_ring(head->scope) ? head->life_start : head->chain.sequence;
    daemon->position = head->position;
    daemon->random = head->random;
    daemon->events = head->events;
    daemon->errors = head->errors;
    daemon->timers_fired = head->timers_fired;
}

int restorer_finish(struct restorer *restorer, bool last, struct error *error)
{
    struct daemon *daemon = restorer->daemon;

    if (!is_whole(restorer))
        return FAIL(error, -EINVAL, "the snapshot is cut short");
    if (managed_charge(daemon->managed) > daemon->spec.memory_bytes)
        return FAIL(error, -ENOSPC, "the snapshot's state is over the daemon's memory limit");
    restorer->has_head = false;
    restorer->snapshots++;
    return last ? restorer_conclude(restorer, error) : 0;
}

static int call_restore(struct daemon *daemon, void *argument)
{
    const struct buffer *opaque = argument;

    return daemon->spec.kind->restore(&daemon->context, daemon->state, opaque->data,
                                      opaque->length);
}

int restorer_conclude(struct restorer *restorer, struct error *error)
{
    struct daemon *daemon = restorer->daemon;

    if (daemon->managed)
        daemon->managed->limit = daemon->spec.memory_bytes;
    daemon->time = restorer->head.time;
    daemon_note_failure(daemon, NULL);
    buffer_reserve(&restorer->opaque, 1);
    int status =
        daemon->spec.kind->restore ? daemon_call(daemon, call_restore, &restorer->opaque) : 0;
    if (status < 0)
        return FAIL(error, -EIO, "its restore() failed: %s", daemon_failure(daemon, status));
    /* Last, so that what create() and restore() did with timers and random numbers is undone. */
    memcpy(daemon->timers, restorer->head.timers, sizeof(daemon->timers));
    daemon->told = restorer->head.told;
    if (!is_adopting(restorer))
        take_history(daemon, &restorer->head);
    return 0;
}

void restorer_free(struct restorer *restorer)
{
    buffer_free(&restorer->partial);
    buffer_free(&restorer->opaque);
}

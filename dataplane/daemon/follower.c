#include "dataplane/daemon/follower.h"

int feed_start(struct feed *feed, struct daemon *daemon, size_t snapshot_limit, size_t chunk_size,
               struct error *error)
{
    INVARIANT(!daemon->inputs);
    *feed = (struct feed){.daemon = daemon};
    int status = daemon_snapshot(daemon, snapshot_limit, &feed->snapshot.bytes, error);
    if (status < 0)
        return status;
    transfer_start(&feed->snapshot, daemon->position, chunk_size);
    daemon->inputs = &feed->inputs;
    return 0;
}

void feed_stop(struct feed *feed)
{
    if (feed->daemon)
        feed->daemon->inputs = NULL;
    transfer_free(&feed->snapshot);
    event_log_free(&feed->inputs);
    *feed = (struct feed){0};
}

bool feed_next_inputs(struct feed *feed, struct batch *batch)
{
    return event_log_next(&feed->inputs, &feed->cursor, batch);
}

bool feed_confirm(struct feed *feed, uint64_t sequence, uint64_t bytes)
{
    if (bytes > feed->cursor.place)
        return false;
    feed->replayed = MAX(feed->replayed, bytes);
    event_log_trim(&feed->inputs, sequence + 1, feed->inputs.end - feed->cursor.place);
    return true;
}

int follower_take_chunk(struct follower *follower, const struct chunk *chunk, size_t limit,
                        struct error *error)
{
    int status = transfer_add(&follower->snapshot, chunk, limit, error);

    if (status <= 0)
        return status == -ESTALE ? 0 : status;
    status = daemon_restore(follower->daemon, &follower->snapshot.bytes, error);
    transfer_free(&follower->snapshot);
    return status < 0 ? status : 1;
}

int follower_take_inputs(struct follower *follower, const struct batch *batch, uint64_t keep_from,
                         struct error *error)
{
    struct daemon *daemon = follower->daemon;
    struct reader records = batch->records;

    if (batch_last(batch) <= follower->sequence)
        return 0;
    if (batch->first != follower->sequence + 1)
        return FAIL(error, -EPROTO, "the input log has a gap");
    while (records.left) {
        size_t length;
        const uint8_t *data = record_read(&records, &length);
        struct reader record = reader_of(data, length);
        int status = data ? daemon_replay(daemon, &record) : -EPROTO;
        if (status == -EILSEQ)
            return FAIL(error, status,
                        "it is not deterministic: by input %" PRIu64 ", replay gave other outputs "
                        "than the original did. Fix the kind '%s', or give it the flag "
                        "MESH_KIND_NONDETERMINISTIC",
                        daemon->position, daemon->spec.kind->name);
        if (status < 0)
            return FAIL(error, status, "the input log is malformed");
        event_log_trim(&daemon->outputs, keep_from, daemon->spec.ring_bytes);
    }
    follower->sequence = batch_last(batch);
    follower->bytes += batch_size(batch);
    return 0;
}

void follower_stop(struct follower *follower)
{
    transfer_free(&follower->snapshot);
}

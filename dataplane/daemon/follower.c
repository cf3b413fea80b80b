#include "dataplane/daemon/follower.h"

int feed_start(struct feed *feed, struct daemon *daemon, size_t snapshot_limit, size_t chunk_size,
               struct error *error)
{
    *feed = (struct feed){.daemon = daemon, .chunk_size = chunk_size};
    if (snapshot_begin(&feed->snapshot, daemon, SNAPSHOT_MOVE, snapshot_limit, error) < 0)
        return error->code;
    transfer_start(&feed->transfer, daemon->position, feed->snapshot.size, chunk_size);
    feed->inputs = input_log_join(daemon, &feed->pin);
    feed->sent = feed->inputs->head.sequence;
    feed->cursor = event_log_seek(feed->inputs, feed->sent + 1);
    feed->start = feed->cursor.place;
    input_log_keep(daemon, &feed->pin, feed->sent + 1);
    return 0;
}

void feed_stop(struct feed *feed)
{
    if (feed->inputs)
        input_log_leave(feed->daemon, &feed->pin);
    transfer_free(&feed->transfer);
    snapshot_end(&feed->snapshot);
    *feed = (struct feed){.snapshot = feed->snapshot};
}

bool feed_next_chunk(struct feed *feed, struct chunk *chunk)
{
    if (transfer_is_done(&feed->transfer))
        return false;
    *chunk = transfer_cut(&feed->transfer, snapshot_read(&feed->snapshot, feed->chunk_size));
    return true;
}

bool feed_next_inputs(struct feed *feed, struct batch *batch)
{
    if (!event_log_next(feed->inputs, &feed->cursor, batch))
        return false;
    feed->sent = batch_last(batch);
    return true;
}

bool feed_confirm(struct feed *feed, uint64_t sequence, uint64_t bytes)
{
    if (bytes > feed->cursor.place - feed->start || sequence > feed->sent)
        return false;
    feed->replayed = MAX(feed->replayed, bytes);
    input_log_keep(feed->daemon, &feed->pin, sequence + 1);
    return true;
}

/* The kind sees nothing of the snapshot until the last chunk has matched the digest. */
int follower_take_chunk(struct follower *follower, const struct chunk *chunk, size_t limit,
                        struct error *error)
{
    struct restorer *restorer = &follower->restorer;
    int verdict = transfer_check(&follower->transfer, chunk, limit, error);

    if (verdict <= CHUNK_IGNORED)
        return verdict;
    if (verdict == CHUNK_FIRST) {
        restorer_free(restorer);
        *restorer = (struct restorer){.daemon = follower->daemon, .limit = limit};
    }
    if (restorer_feed(restorer, chunk->data, chunk->length, error) < 0)
        return error->code;
    if (!transfer_is_done(&follower->transfer))
        return 0;
    int status = restorer_finish(restorer, true, error);
    restorer_free(restorer);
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
        if (daemon_replay_next(daemon, &records, error) < 0)
            return error->code;
        event_log_trim(&daemon->outputs, keep_from, daemon->spec.ring_bytes);
    }
    follower->sequence = batch_last(batch);
    follower->bytes += batch_size(batch);
    return 0;
}

void follower_stop(struct follower *follower)
{
    transfer_free(&follower->transfer);
    restorer_free(&follower->restorer);
}

/* A connection's lifetime, and what its owner asks of it. */
#include "dataplane/transport/connection.h"

#include "dataplane/transport/lane.h"

void connection_init(struct connection *connection, struct lane *lane,
                     const struct session_terms *terms, uint8_t remote_lane, uint64_t now)
{
    *connection = (struct connection){
        .lane = lane,
        .terms = terms,
        .path = terms->path,
        .remote_lane = remote_lane,
        .next_counter = 1,
        .acknowledge_at = NEVER,
        .heard_at = now,
    };
    if (remote_lane != LANE_CONTROL)
        connection->path.remote.port += remote_lane;
    keyring_init(&connection->keys, terms->cipher, terms->send_secret, terms->receive_secret,
                 lane->number, remote_lane);
    recovery_init(&connection->recovery);
    probe_init(&connection->probe, terms->packet_max);
}

void connection_free(struct connection *connection)
{
    for (unsigned i = 0; i < STREAMS_MAX; i++)
        stream_destroy(connection->streams[i]);
    recovery_free(&connection->recovery);
    keyring_wipe(&connection->keys);
}

void connection_send(struct connection *connection, enum subprotocol subprotocol, uint8_t type,
                     const struct writer *head, const void *tail, size_t tail_length)
{
    if (UNLIKELY(connection->failed))
        return;
    struct stream *stream = connection_stream(connection, stream_index(subprotocol));
    if (UNLIKELY(!stream_write(&stream->out, type, head, tail, tail_length)))
        connection_fail(connection, -ENOBUFS);
    lane_wake(connection);
}

bool connection_has_room(const struct connection *connection, enum subprotocol subprotocol)
{
    const struct stream *stream = connection->streams[stream_index(subprotocol)];

    return !connection->failed && (!stream || stream_backlog(&stream->out) < STREAM_BACKLOG);
}

void connection_request_fill(struct connection *connection)
{
    connection->wants_fill = true;
    lane_wake(connection);
}

void connection_fail(struct connection *connection, int code)
{
    struct lane *lane = connection->lane;

    if (connection->failed)
        return;
    connection->failed = true;
    if (code == -ETIMEDOUT)
        lane->counters->sessions_timed_out++;
    else if (code != -ESHUTDOWN)
        lane->counters->protocol_errors++;
    lane->hooks->failed(lane->owner, connection, code);
}

bool connection_is_drained(const struct connection *connection)
{
    for (unsigned i = 0; i < STREAMS_MAX && !connection->failed; i++) {
        const struct stream *stream = connection->streams[i];
        if (stream && ranges_prefix(&stream->out.acknowledged) < stream->out.written)
            return false;
    }
    return true;
}

/* A connection's turn: which packets to send now, sealing them, and when to come back. */
#include "dataplane/transport/lane.h"

#define KEEPALIVES_PER_TIMEOUT 10
#define PORT_RETRY (20 * MICROSECOND)

static const uint8_t padding[PACKET_MAX];

static void rotate_key_if_due(struct connection *connection)
{
    uint64_t used = connection->next_counter - connection->keys.first_counter;

    if (LIKELY(used < connection->lane->options->rekey_packets))
        return;
    if (connection->peer_highest >= connection->keys.first_counter) {
        keyring_rotate(&connection->keys, connection->next_counter);
        connection->lane->counters->rekeys++;
    } else if (used >= 2 * REKEY_PACKETS_MAX) {
        connection_fail(connection, -EKEYEXPIRED);
    }
}

/* Every packet carries the acknowledgement. One that the port refuses uses up no counter. */
static bool seal_and_send(struct connection *connection, uint8_t type, uint16_t subprotocol,
                          const struct stream_piece *piece)
{
    struct lane *lane = connection->lane;
    uint8_t *packet = lane->output.reserve(lane->output.driver, &connection->path);

    if (UNLIKELY(!packet))
        return false;
    rotate_key_if_due(connection);
    struct packet_header header = {
        .type = type,
        .subprotocol = subprotocol,
        .session = connection->terms->remote_id,
        .from_lane = lane->number,
        .to_lane = connection->remote_lane,
        .generation = (uint16_t)connection->keys.send_generation,
        .counter = connection->next_counter++,
        .offset = (uint32_t)piece->offset,
        .ack = (uint32_t)connection->received.highest,
        .ack_bits = connection->received.seen,
    };
    struct writer writer = writer_of(packet, PACKET_HEADER_SIZE);
    packet_write_header(&writer, &header);
    cipher_seal(&connection->keys.sending, header.counter, packet, PACKET_HEADER_SIZE, piece->data,
                piece->length, packet + PACKET_HEADER_SIZE);
    lane->output.send(lane->output.driver, &connection->path, piece->length + PACKET_OVERHEAD);
    connection->unacknowledged = 0;
    connection->acknowledge_at = NEVER;
    return true;
}

static bool send_signal(struct connection *connection, uint8_t type, size_t padded)
{
    return seal_and_send(connection, type, SUBPROTOCOL_TRANSPORT,
                         &(struct stream_piece){.data = padding, .length = padded});
}

static void track(struct connection *connection, uint8_t stream, uint64_t offset, size_t length,
                  uint64_t now)
{
    struct sent_packet *packet =
        recovery_sent(&connection->recovery, connection->next_counter - 1, now);

    packet->offset = offset;
    packet->length = (uint16_t)length;
    packet->stream = stream;
}

/* Called when a packet was full, so a path that carries little is probed only on request. */
static void send_probe(struct connection *connection, uint64_t now)
{
    size_t size = probe_due(&connection->probe, now);

    if (UNLIKELY(size) && recovery_may_send(&connection->recovery) &&
        send_signal(connection, PACKET_PING, size - PACKET_OVERHEAD)) {
        track(connection, SENT_PROBE, 0, size - PACKET_OVERHEAD, now);
        probe_sent(&connection->probe);
    }
}

/* Gives 1 if it sent a packet, 0 if there was nothing to send, or -EAGAIN if the port refused. */
static int send_from_stream(struct connection *connection, unsigned index, uint64_t now)
{
    struct stream *stream = connection->streams[index];
    size_t most = connection->probe.size - PACKET_OVERHEAD;
    struct stream_piece piece;

    if (!stream || !stream_has_unsent(&stream->out) || !stream_next(&stream->out, most, &piece))
        return 0;
    if (UNLIKELY(connection->lane->sends_singly))
        stream_cut(&stream->out, &piece);
    if (piece.length == most)
        send_probe(connection, now);
    if (!recovery_may_send(&connection->recovery))
        return 0;
    if (!seal_and_send(connection, PACKET_DATA, stream_subprotocols[index], &piece))
        return -EAGAIN;
    connection->lane->counters->retransmissions += piece.offset < stream->out.sent;
    stream_sent(&stream->out, &piece);
    track(connection, (uint8_t)index, piece.offset, piece.length, now);
    return 1;
}

/* The streams take turns, so that neither events nor a snapshot can starve the other. */
static int send_data(struct connection *connection, uint64_t now)
{
    int total = 0;
    int before;

    do {
        before = total;
        for (unsigned i = 0; i < STREAMS_MAX; i++) {
            int sent = send_from_stream(connection, i, now);
            if (sent < 0)
                return sent;
            total += sent;
        }
    } while (total > before && total < BURST_MAX);
    return total;
}

/* Only the control lane asks for signs of life. A worker minds silence while an answer is due. */
static uint64_t watch_silence(struct connection *connection, uint64_t now)
{
    uint64_t timeout = connection->lane->options->timeout_ms * MILLISECOND;
    uint64_t interval = timeout / KEEPALIVES_PER_TIMEOUT;

    if (connection->remote_lane != LANE_CONTROL && connection->recovery.in_flight == 0)
        return NEVER;
    if (now >= connection->heard_at + timeout) {
        connection_fail(connection, -ETIMEDOUT);
        return NEVER;
    }
    if (now >= MAX(connection->heard_at, connection->keepalive_at) + interval) {
        send_signal(connection, PACKET_PING, 0);
        connection->keepalive_at = now;
    }
    return MAX(connection->heard_at, connection->keepalive_at) + interval;
}

uint64_t connection_turn(struct connection *connection, uint64_t now)
{
    struct lane *lane = connection->lane;

    if (UNLIKELY(connection->failed))
        return NEVER;
    if (connection->remote_lane != LANE_CONTROL && connection->recovery.in_flight == 0)
        connection->heard_at = now; /* the peer owed nothing, so its silence starts here */
    if (connection->wants_fill) {
        connection->wants_fill = false;
        if (lane->hooks->fill(lane->owner, connection))
            connection->wants_fill = true;
    }
    if (UNLIKELY(connection->probe.is_asked))
        send_probe(connection, now);
    int sent = send_data(connection, now);
    if (now >= recovery_deadline(&connection->recovery) && send_signal(connection, PACKET_PING, 0))
        recovery_pinged(&connection->recovery, now);
    if (now >= connection->acknowledge_at)
        send_signal(connection, PACKET_ACK, 0);

    uint64_t deadline = watch_silence(connection, now);
    deadline = MIN(deadline, connection->acknowledge_at);
    deadline = MIN(deadline, recovery_deadline(&connection->recovery));
    if (UNLIKELY(sent < 0 || deadline <= now))
        return now + PORT_RETRY;
    return sent >= BURST_MAX || (sent > 0 && connection->wants_fill) ? now : deadline;
}

void connection_say_goodbye(struct connection *connection, uint64_t now)
{
    /* Last words, such as the reason for a refusal, go first. */
    if (!connection->failed)
        send_data(connection, now);
    send_signal(connection, PACKET_CLOSE, 0);
}

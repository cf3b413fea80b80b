/* A sealed packet's way in: replay check, decryption, acknowledgements, and whole messages. */
#include "common/log.h"
#include "dataplane/transport/lane.h"

#define SMALL_PACKET 512 /* so a burst of them stays in the nearest cache */
#define ACK_EVERY 4      /* packets, at the latest */

struct settling {
    struct connection *connection;
    uint64_t now;
};

static void settle_probe(struct connection *connection, size_t size, bool arrived, uint64_t now)
{
    size_t before = connection->probe.settled;

    if (!probe_answered(&connection->probe, size, arrived, now))
        return;
    connection->lane->counters->path_shrinks++;
    log_warning("the path to %s at %s drops packets of %zu bytes, so packets are now %u bytes: "
                "check the MTU of the switches and routers on the way",
                connection->terms->peer.name, address_format(connection->path.remote).text, before,
                connection->probe.size);
}

static void settle(void *argument, const struct sent_packet *packet, bool arrived)
{
    const struct settling *settling = argument;
    struct connection *connection = settling->connection;
    size_t size = packet->length + PACKET_OVERHEAD;

    if (UNLIKELY(packet->stream == SENT_PROBE)) {
        settle_probe(connection, size, arrived, settling->now);
        return;
    }
    struct stream_out *out = &connection->streams[packet->stream]->out;
    probe_observe(&connection->probe, size, arrived);
    if (LIKELY(arrived)) {
        stream_acknowledged(out, packet->offset, packet->length);
    } else {
        connection->lane->counters->packets_lost++;
        stream_lost(out, packet->offset, packet->length);
    }
}

static void take_acknowledgement(struct connection *connection, const struct packet_header *header,
                                 uint64_t now)
{
    struct replay_window peer = {
        .highest = packet_widen(header->ack, connection->next_counter),
        .seen = header->ack_bits,
    };

    if (!peer.seen)
        return;
    if (UNLIKELY(peer.highest >= connection->next_counter)) {
        connection_fail(connection, -EPROTO);
        return;
    }
    connection->peer_highest = MAX(connection->peer_highest, peer.highest);
    recovery_acknowledge(&connection->recovery, &peer, now, settle,
                         &(struct settling){connection, now});
}

static void owe_acknowledgement(struct connection *connection, bool at_once, uint64_t now)
{
    at_once |= ++connection->unacknowledged >= ACK_EVERY;
    connection->acknowledge_at = MIN(connection->acknowledge_at, at_once ? now : now + ACK_DELAY);
}

static void deliver(struct connection *connection, enum subprotocol subprotocol,
                    struct stream_in *in)
{
    struct lane *lane = connection->lane;
    struct reader body;
    uint8_t type;
    int status;

    while (!connection->failed && (status = stream_read(in, &type, &body)) != 0) {
        if (status > 0)
            status = lane->hooks->message(lane->owner, connection, subprotocol, type, &body);
        if (UNLIKELY(status < 0))
            connection_fail(connection, status);
    }
}

static void deliver_waiting(struct lane *lane)
{
    struct connection *connection = lane->undelivered;

    lane->undelivered = NULL;
    if (connection)
        deliver(connection, SUBPROTOCOL_EVENTS,
                &connection->streams[stream_index(SUBPROTOCOL_EVENTS)]->in);
}

void lane_begin_burst(struct lane *lane)
{
    lane->is_in_burst = true;
}

void lane_end_burst(struct lane *lane)
{
    lane->is_in_burst = false;
    deliver_waiting(lane);
}

/* Decrypts the payload to `to`, which may be where it is. */
static bool authenticate(struct connection *connection, const struct packet_header *header,
                         const uint8_t *packet, size_t payload_length, uint8_t *to)
{
    const struct cipher_key *key = keyring_find(&connection->keys, header->generation);

    if (UNLIKELY(!key || !cipher_open(key, header->counter, packet, PACKET_HEADER_SIZE,
                                      packet + PACKET_HEADER_SIZE, payload_length, to))) {
        connection->lane->counters->drop_authentication++;
        return false;
    }
    keyring_confirm(&connection->keys, header->generation);
    return true;
}

/* Only an authentic packet whose payload has been kept gets here. */
static void admit(struct connection *connection, const struct packet_header *header, uint64_t now)
{
    bool in_order = header->counter == connection->received.highest + 1;

    replay_mark(&connection->received, header->counter);
    connection->heard_at = now;
    if (header->type == PACKET_DATA || header->type == PACKET_PING)
        owe_acknowledgement(connection, !in_order || header->type == PACKET_PING, now);
    take_acknowledgement(connection, header, now);
    lane_wake(connection);
}

static void receive_data(struct connection *connection, const struct packet_header *header,
                         uint8_t *packet, size_t length, bool may_wait, uint64_t now)
{
    struct counters *counters = connection->lane->counters;
    unsigned index = stream_index(header->subprotocol);

    if (UNLIKELY(index == STREAMS_MAX)) {
        counters->drop_subprotocol++;
        return;
    }
    struct stream_in *in = &connection_stream(connection, index)->in;
    uint64_t offset = packet_widen(header->offset, ranges_prefix(&in->received));
    uint8_t *payload = stream_landing(in, offset, length);
    if (!payload)
        payload = packet + PACKET_HEADER_SIZE;
    if (!authenticate(connection, header, packet, length, payload))
        return;
    if (UNLIKELY(!stream_accept(in, offset, payload, length))) {
        counters->drop_reassembly++;
        return;
    }
    admit(connection, header, now);
    if (may_wait)
        connection->lane->undelivered = connection;
    else
        deliver(connection, header->subprotocol, in);
}

void connection_receive(struct connection *connection, const struct packet_header *header,
                        uint8_t *packet, size_t length, uint64_t now)
{
    struct lane *lane = connection->lane;
    size_t payload_length = length - PACKET_OVERHEAD;
    bool may_wait =
        lane->is_in_burst && length <= SMALL_PACKET && header->subprotocol == SUBPROTOCOL_EVENTS;

    if (lane->undelivered &&
        (lane->undelivered != connection || !may_wait || header->type != PACKET_DATA))
        deliver_waiting(lane);
    if (UNLIKELY(connection->failed))
        return;
    if (UNLIKELY(!replay_is_fresh(&connection->received, header->counter))) {
        connection->lane->counters->drop_replay++;
    } else if (LIKELY(header->type == PACKET_DATA)) {
        receive_data(connection, header, packet, payload_length, may_wait, now);
    } else if (authenticate(connection, header, packet, payload_length,
                            packet + PACKET_HEADER_SIZE)) {
        admit(connection, header, now);
        if (header->type == PACKET_CLOSE)
            connection_fail(connection, -ESHUTDOWN);
    }
}

/* Sealed packets of each type, under each cipher and two generations of key. */
#include <stdio.h>

#include "tests/unit/dataplane/wire.h"
#include "tests/wire/sample.h"

#define SESSION 0x0123456789abcdef

static struct packet_header give(struct wire *wire, const char *cipher, const char *kind)
{
    struct wire_packet packet;
    char name[NAME_SIZE];

    snprintf(name, sizeof(name), "%s.%s", cipher, kind);
    struct reader bytes = sample(name);
    packet.length = bytes.left;
    read_bytes(&bytes, packet.data, packet.length);
    wire_give(wire, &wire->b, &packet);
    return wire_header(&packet);
}

static struct connection *open_receiver(struct wire *wire, enum cipher cipher)
{
    struct session_terms terms = wire_terms(cipher, false);

    terms.local_id = SESSION;
    terms.peer_workers = 3;
    memset(terms.receive_secret, 0x33, SECRET_SIZE);
    wire->b.lane.number = 1;
    lane_open(&wire->b.lane, &terms, wire->now);
    return wire->b.connection = lane_connection(&wire->b.lane, SESSION, 2);
}

static void check_packets(enum cipher cipher, const char *name)
{
    struct wire *wire = wire_create(cipher);
    const struct connection *connection = open_receiver(wire, cipher);

    struct packet_header header = give(wire, name, "data.second");
    CHECK(header.type == PACKET_DATA && header.subprotocol == SUBPROTOCOL_EVENTS);
    CHECK(header.from_lane == 2 && header.to_lane == 1);
    CHECK(header.counter == 2 && header.offset == 12 && wire->b.messages == 0);
    give(wire, name, "data.first");
    CHECK_BYTES(wire->b.received.data, wire->b.received.length, "one message in two packets");

    while (connection->next_counter <= 3)
        wire_send(wire, &wire->b, "x", 1);
    header = give(wire, name, "ack");
    CHECK(header.type == PACKET_ACK && header.ack == 3 && header.ack_bits == 5);
    CHECK_EQUAL(connection->peer_highest, 3);

    header = give(wire, name, "ping");
    CHECK(header.type == PACKET_PING && header.generation == 1);
    CHECK_EQUAL(connection->keys.receive_generation, 1);
    CHECK_EQUAL(connection->acknowledge_at, wire->now);
    give(wire, name, "close");
    CHECK_EQUAL(wire->b.failure, -ESHUTDOWN);
    CHECK_EQUAL(wire->b.counters.drop_authentication, 0);
    wire_destroy(wire);
}

/* A machine without AES never agrees on it. */
TEST(sealed_packets_are_opened)
{
    check_packets(CIPHER_CHACHA20_POLY1305, "chacha");
    if (cipher_available() & CIPHER_AES_256_GCM)
        check_packets(CIPHER_AES_256_GCM, "aes");
}

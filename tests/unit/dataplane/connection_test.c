/* A connection on a wire that misbehaves. */
#include <sodium.h>
#include <xxhash.h>

#include "common/heap.h"
#include "tests/unit/dataplane/wire.h"
#include "tests/unit/unit.h"

static bool received(const struct side *side, const char *text)
{
    return side->received.length == strlen(text) &&
           memcmp(side->received.data, text, strlen(text)) == 0;
}

/* Sends messages of many sizes, and checks that the same bytes come out. */
static void transfer(struct wire *wire, size_t total)
{
    static const uint8_t seed[randombytes_SEEDBYTES];
    uint8_t *bytes = heap_resize(NULL, total);

    randombytes_buf_deterministic(bytes, total, seed);
    wire->b.received.length = 0;
    for (size_t done = 0, size = 1; done < total; done += size, size = size * 7 % 100003) {
        size = MIN(size, total - done);
        wire_send(wire, &wire->a, bytes + done, size);
    }
    wire_settle(wire);
    CHECK_EQUAL(wire->a.failure | wire->b.failure, 0);
    CHECK_EQUAL(wire->b.received.length, total);
    CHECK(memcmp(wire->b.received.data, bytes, total) == 0);
    free(bytes);
}

TEST(a_lost_first_packet_is_not_acknowledged_by_the_second)
{
    struct wire *wire = wire_create(CIPHER_AES_256_GCM);

    wire_send(wire, &wire->a, "one", 3);
    wire_send(wire, &wire->a, "two", 3);
    wire_give(wire, &wire->b, &wire->a.sent.packets[1]);
    lane_turn(&wire->b.lane, wire->now);
    struct packet_header ack = wire_header(&wire->b.sent.packets[0]);
    CHECK_EQUAL(ack.ack, 2);
    CHECK(ack.ack_bits == 1);
    CHECK_EQUAL(wire->b.messages, 0);

    wire->a.sent.count = 0;
    wire_settle(wire);
    CHECK(received(&wire->b, "onetwo"));
    CHECK_EQUAL(wire->a.counters.retransmissions, 1);
    wire_destroy(wire);
}

TEST(a_retransmission_has_a_fresh_nonce_and_is_delivered_once)
{
    struct wire *wire = wire_create(CIPHER_AES_256_GCM);

    wire_send(wire, &wire->a, "late", 4);
    struct wire_packet original = wire->a.sent.packets[0];
    wire->a.sent.count = 0;
    wire_settle(wire);
    CHECK_EQUAL(wire->a.counters.retransmissions, 1);

    /* It is no replay, so the retransmission cannot have had its counter. */
    wire_give(wire, &wire->b, &original);
    CHECK_EQUAL(wire->b.counters.drop_replay, 0);
    CHECK_EQUAL(wire->b.messages, 1);
    CHECK(received(&wire->b, "late"));
    wire_destroy(wire);
}

static uint64_t last_counter;
static uint64_t packets_seen;

static bool check_nonce_and_lose_some(const struct wire_packet *packet)
{
    struct packet_header header = wire_header(packet);

    if (header.type == PACKET_DATA) {
        CHECK(header.counter > last_counter);
        last_counter = header.counter;
    }
    packets_seen++;
    return XXH3_64bits(&packets_seen, sizeof(packets_seen)) % 100 < 20;
}

TEST(no_nonce_repeats_through_heavy_loss_and_many_keys_in_either_cipher)
{
    for (unsigned cipher = CIPHER_AES_256_GCM; cipher <= CIPHER_CHACHA20_POLY1305; cipher++) {
        struct wire *wire = wire_create((enum cipher)cipher);
        last_counter = 0;
        wire->options.rekey_packets = 16;
        wire->loses = check_nonce_and_lose_some;
        transfer(wire, 8 * MIB);
        CHECK(wire->a.counters.rekeys > 50 && wire->b.counters.rekeys > 5);
        CHECK(wire->a.counters.retransmissions > 100);
        CHECK_EQUAL(wire->b.counters.drop_authentication, 0);
        wire_destroy(wire);
    }
}

TEST(only_what_was_lost_is_sent_again)
{
    struct wire *wire = wire_create(CIPHER_AES_256_GCM);

    for (const char *letter = "abcdefghij"; *letter; letter++)
        wire_send(wire, &wire->a, letter, 1);
    for (unsigned i = 0; i < 10; i++)
        if (i != 2 && i != 6)
            wire_give(wire, &wire->b, &wire->a.sent.packets[i]);
    wire->a.sent.count = 0;
    wire_settle(wire);
    CHECK(received(&wire->b, "abcdefghij"));
    CHECK_EQUAL(wire->a.counters.retransmissions, 2);
    wire_destroy(wire);
}

TEST(a_replayed_packet_is_refused_however_old)
{
    struct wire *wire = wire_create(CIPHER_AES_256_GCM);

    wire_send(wire, &wire->a, "x", 1);
    struct wire_packet first = wire->a.sent.packets[0];
    wire_settle(wire);
    wire_give(wire, &wire->b, &first);
    CHECK_EQUAL(wire->b.counters.drop_replay, 1);
    transfer(wire, 2 * MIB);
    unsigned messages = wire->b.messages;
    wire_give(wire, &wire->b, &first);
    CHECK_EQUAL(wire->b.counters.drop_replay, 2);
    CHECK_EQUAL(wire->b.messages, messages);
    wire_destroy(wire);
}

TEST(a_packet_with_any_bit_changed_is_dropped_and_moves_no_window)
{
    struct wire *wire = wire_create(CIPHER_AES_256_GCM);

    transfer(wire, 100 * KIB); /* so that payloads are decrypted straight into the stream */
    wire->b.received.length = 0;
    wire_send(wire, &wire->a, "intact", 6);
    uint64_t highest = wire->b.connection->received.highest;
    for (size_t bit = 0; bit < 8 * wire->a.sent.packets[0].length; bit++) {
        struct wire_packet forged = wire->a.sent.packets[0];
        forged.data[bit / 8] ^= (uint8_t)(1 << bit % 8);
        lane_receive(&wire->b.lane, forged.data, forged.length, wire->now);
    }
    CHECK_EQUAL(wire->b.connection->received.highest, highest);
    CHECK_EQUAL(wire->b.received.length, 0);
    CHECK(wire->b.counters.drop_authentication > 8 * CIPHER_TAG_SIZE);
    wire_settle(wire);
    CHECK(received(&wire->b, "intact"));
    wire_destroy(wire);
}

TEST(an_authentic_counter_may_jump_far_ahead)
{
    struct wire *wire = wire_create(CIPHER_AES_256_GCM);

    transfer(wire, KIB);
    wire->a.connection->next_counter += UINT64_C(1) << 33;
    transfer(wire, 100 * KIB);
    wire_destroy(wire);
}

static const struct wire *current;
static uint64_t outage_ends;

static bool lose_all_in_the_outage(const struct wire_packet *packet)
{
    return current->now < outage_ends;
}

TEST(a_long_loss_burst_does_not_end_the_connection_but_silence_past_the_timeout_does)
{
    struct wire *wire = wire_create(CIPHER_AES_256_GCM);

    current = wire;
    transfer(wire, 4 * MIB);
    wire->loses = lose_all_in_the_outage;
    outage_ends = wire->now + 9 * SECOND;
    transfer(wire, 4 * MIB);
    CHECK_EQUAL(wire->a.connection->probe.size, PACKET_MAX);
    CHECK_EQUAL(wire->a.counters.path_shrinks, 0);

    outage_ends = NEVER;
    uint64_t start = wire->now;
    wire_send(wire, &wire->a, "x", 1);
    wire_settle(wire);
    CHECK_EQUAL(wire->a.failure, -ETIMEDOUT);
    CHECK_EQUAL((wire->now - start) / SECOND, 10);
    wire_destroy(wire);
}

TEST(a_send_that_the_port_refuses_uses_no_counter)
{
    struct wire *wire = wire_create(CIPHER_AES_256_GCM);

    wire->a.sent.backed_up = true;
    wire_send(wire, &wire->a, "held", 4);
    wire->a.sent.backed_up = false;
    wire->now = lane_turn(&wire->a.lane, wire->now);
    lane_turn(&wire->a.lane, wire->now);
    CHECK_EQUAL(wire->a.sent.count, 1);
    CHECK_EQUAL(wire_header(&wire->a.sent.packets[0]).counter, 1);
    wire_settle(wire);
    CHECK(received(&wire->b, "held"));
    CHECK_EQUAL(wire->a.counters.retransmissions, 0);
    wire_destroy(wire);
}

static size_t path_carries;

static bool lose_large(const struct wire_packet *packet)
{
    return packet->length > path_carries;
}

TEST(a_path_that_starts_dropping_large_packets_shrinks_and_later_grows_back)
{
    struct wire *wire = wire_create(CIPHER_AES_256_GCM);
    const struct probe *probe = &wire->a.connection->probe;

    transfer(wire, MIB);
    CHECK_EQUAL(probe->size, PACKET_MAX);
    wire->loses = lose_large;
    path_carries = 1472;
    transfer(wire, 4 * MIB);
    CHECK_EQUAL(probe->size, 1472);
    CHECK_EQUAL(wire->a.counters.path_shrinks, 1);

    path_carries = 4000;
    wire->now += 31 * SECOND;
    transfer(wire, 4 * MIB);
    CHECK(probe->size > 3980 && probe->size <= 4000);
    CHECK_EQUAL(wire->a.counters.path_shrinks, 1);
    wire_destroy(wire);
}

TEST(loss_narrows_the_congestion_window_and_a_clean_path_widens_it)
{
    struct wire *wire = wire_create(CIPHER_AES_256_GCM);
    const struct recovery *recovery = &wire->a.connection->recovery;
    static const uint8_t bulk[256 * KIB];

    wire_send(wire, &wire->a, bulk, sizeof(bulk));
    CHECK_EQUAL(wire->a.sent.count, 16);
    wire_settle(wire);
    unsigned wide = recovery->window;
    CHECK(wide > 16);

    wire_send(wire, &wire->a, "x", 1);
    wire->a.sent.count = 0;
    wire_settle(wire);
    CHECK_EQUAL(recovery->window, wide * 7 / 10);
    wire_destroy(wire);
}

TEST(a_peer_that_never_reads_cannot_make_the_queue_grow_without_end)
{
    struct wire *wire = wire_create(CIPHER_AES_256_GCM);
    static const uint8_t bulk[MIB];

    for (size_t queued = 0; queued <= STREAM_QUEUE_MAX; queued += sizeof(bulk))
        wire_send(wire, &wire->a, bulk, sizeof(bulk));
    CHECK_EQUAL(wire->a.failure, -ENOBUFS);
    wire_destroy(wire);
}

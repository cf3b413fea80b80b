/* Each message of a flow, as its handlers get it. */
#include "dataplane/transport/flow.h"

#include "tests/unit/dataplane/wire.h"
#include "tests/wire/sample.h"

#define ORIGIN 0x0123456789abcdef

static struct {
    struct wire *wire;
    struct flow flow;
    struct flow_request request;
    struct flow_ack ack;
    struct batch batch;
    struct location location;
    enum flow_end reason;
} rig;

static int on_ack(struct flow *flow, const struct flow_ack *ack)
{
    rig.ack = *ack;
    return 0;
}

static int on_batch(struct flow *flow, const struct batch *batch)
{
    rig.batch = *batch;
    return 0;
}

static void on_moving(struct flow *flow, const struct location *target)
{
    rig.location = *target;
}

static void on_ended(struct flow *flow, enum flow_end reason, const struct location *location)
{
    rig.reason = reason;
    if (location)
        rig.location = *location;
}

static void on_open(void *owner, struct connection *connection, uint32_t id,
                    const struct flow_request *request)
{
    static const struct flow_handlers handlers = {on_ack, on_batch, on_moving, on_ended, NULL};

    rig.request = *request;
    rig.flow.handlers = &handlers;
    flow_accept(&rig.flow, connection, id);
}

/* Gives it to a flow that has just been opened. */
static void give(const char *name)
{
    const char *names[] = {"flow.open", name};
    uint8_t type;

    memset(&rig, 0, sizeof(rig));
    rig.wire = wire_create(CIPHER_CHACHA20_POLY1305);
    for (size_t i = 0; i < ARRAY_LENGTH(names) && names[i]; i++) {
        struct reader body = sample_message(names[i], &type);
        CHECK_EQUAL(flows_receive(rig.wire->b.connection, type, &body, on_open, NULL), 0);
    }
    flows_close(rig.wire->b.connection);
    wire_destroy(rig.wire);
}

TEST(an_open_is_read)
{
    const struct flow_request *request = &rig.request;

    give(NULL);
    CHECK_EQUAL(rig.flow.id, 6);
    CHECK_EQUAL(request->flags, FLOW_SUBSCRIBE | FLOW_LOSSLESS | FLOW_RESUME | FLOW_FEEDBACK);
    CHECK(request->origin == ORIGIN && request->epoch == 4 && request->party == 0x44);
    CHECK(request->upstream == 0x55 && request->from == 9 && request->life == 2);
    CHECK(request->upstream_life == 3 && request->ticket == 0x77);
}

TEST(an_ack_is_read)
{
    give("flow.ack");
    CHECK(rig.ack.position == 41 && rig.ack.credit == 524288);
    CHECK(rig.ack.rewind && rig.ack.throttles);
}

TEST(a_batch_is_read_and_its_chain_verifies)
{
    static const char *const payloads[] = {"to", "", "be"};
    struct chain chain = chain_genesis(ORIGIN, 0);
    size_t length;

    give("flow.batch");
    CHECK(rig.batch.first == 1 && rig.batch.count == 3 && rig.batch.horizon == 0x81);
    CHECK_EQUAL(rig.batch.parent_hash, chain.hash);
    for (size_t i = 0; i < ARRAY_LENGTH(payloads); i++) {
        const uint8_t *record = record_read(&rig.batch.records, &length);
        CHECK(record && length == strlen(payloads[i]) && memcmp(record, payloads[i], length) == 0);
        chain_extend(&chain, rig.batch.horizon, record, length);
    }
    CHECK_EQUAL(rig.batch.end_hash, chain.hash);
}

static void check_location(const struct location *location)
{
    const struct contact *contacts = location->contacts.items;

    CHECK(location->epoch == 4 && location->life == 2 && location->ticket == 0x77);
    CHECK(location->node_id == 0x99 && location->worker == 3 && location->contacts.count == 2);
    CHECK(address_equal(contacts[0].address, (struct address){0xc0000201, 7400}));
    CHECK(address_equal(contacts[1].address, (struct address){0x0a000001, 7500}));
    CHECK(contacts[0].network == 0 && contacts[1].network == 5);
}

TEST(a_notice_of_a_move_and_closes_are_read)
{
    give("flow.moving");
    check_location(&rig.location);
    give("flow.close.moved");
    CHECK_EQUAL(rig.reason, FLOW_END_MOVED);
    check_location(&rig.location);
    give("flow.close.expired");
    CHECK_EQUAL(rig.reason, FLOW_END_EXPIRED);
}

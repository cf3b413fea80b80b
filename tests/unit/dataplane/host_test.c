/* A host and its daemon, as a peer that speaks raw flows sees them. */
#include "common/heap.h"
#include "dataplane/daemon/resident.h"
#include "tests/unit/dataplane/mixer.h"
#include "tests/unit/dataplane/wire.h"
#include "tests/unit/unit.h"

struct rig {
    struct transport_options transport;
    struct daemon_options options;
    struct host host;
    struct side peer;
    struct wire_queue from_host;
    struct move_key key;
    struct resident *resident;
};

struct sender {
    struct flow flow;
    struct flow_ack ack;
    int ended; /* the reason, or -1 */
};

static int on_ack(struct flow *flow, const struct flow_ack *ack)
{
    CONTAINER_OF(flow, struct sender, flow)->ack = *ack;
    return 0;
}

static void on_ended(struct flow *flow, enum flow_end reason, const struct location *location)
{
    CONTAINER_OF(flow, struct sender, flow)->ended = (int)reason;
}

static int on_message(void *owner, struct connection *connection, enum subprotocol subprotocol,
                      uint8_t type, struct reader *body)
{
    return flows_receive(connection, type, body, NULL, NULL);
}

static void on_closing(void *owner, struct connection *connection)
{
    flows_close(connection);
}

static void on_report(void *driver, struct order *report)
{
    CHECK_EQUAL(report->error.code, 0);
    order_destroy(report);
}

static void obey(struct rig *rig, enum order_type type, struct order fields)
{
    fields.type = type;
    fields.key = rig->key;
    host_obey(&rig->host, heap_copy(&fields, sizeof(fields)));
}

/* Passes packets until neither side has more to say at this moment. */
static void exchange(struct rig *rig)
{
    for (bool busy = true; busy;) {
        uint64_t now = rig->host.time.now += ACK_DELAY;
        busy = lane_turn(&rig->peer.lane, now) <= now || rig->peer.sent.count;
        for (unsigned i = 0; i < rig->peer.sent.count; i++)
            host_receive(&rig->host, rig->peer.sent.packets[i].data,
                         rig->peer.sent.packets[i].length);
        busy |= host_turn(&rig->host) <= now + 1 || rig->from_host.count;
        for (unsigned i = 0; i < rig->from_host.count; i++)
            lane_receive(&rig->peer.lane, rig->from_host.packets[i].data,
                         rig->from_host.packets[i].length, now);
        rig->peer.sent.count = rig->from_host.count = 0;
    }
}

static void connect_peer(struct rig *rig)
{
    enum cipher cipher = (enum cipher)(cipher_available() & -cipher_available());
    struct session_terms terms = wire_terms(cipher, true);

    lane_close(&rig->peer.lane, WIRE_SESSION);
    obey(rig, ORDER_SESSION_CLOSE, (struct order){.route.session = WIRE_SESSION});
    lane_open(&rig->peer.lane, &terms, rig->host.time.now);
    obey(rig, ORDER_SESSION_OPEN, (struct order){.terms = wire_terms(cipher, false)});
    rig->peer.connection = lane_connection(&rig->peer.lane, WIRE_SESSION, 0);
}

static struct rig *rig_create(void)
{
    static const struct lane_hooks hooks = {.message = on_message, .closing = on_closing};
    struct rig *rig = NEW(struct rig);
    struct identity identity;

    rig->transport = (struct transport_options)TRANSPORT_DEFAULTS;
    rig->options = (struct daemon_options)DAEMON_DEFAULTS;
    rig->host = (struct host){.transport = &rig->transport,
                              .options = &rig->options,
                              .output = wire_output(&rig->from_host),
                              .report = on_report};
    host_init(&rig->host);
    rig->peer.lane = (struct lane){.options = &rig->transport,
                                   .counters = &rig->peer.counters,
                                   .output = wire_output(&rig->peer.sent),
                                   .hooks = &hooks};
    lane_init(&rig->peer.lane);
    identity_generate(&identity);
    rig->key = (struct move_key){identity_origin(identity.public_key), 1, 0};
    obey(rig, ORDER_SPAWN, (struct order){.daemon.spec = mixer_spec(&identity)});
    obey(rig, ORDER_CONFIRM, (struct order){0});
    rig->resident = map_get(&rig->host.residents, rig->key.origin);
    connect_peer(rig);
    return rig;
}

static void rig_destroy(struct rig *rig)
{
    lane_free(&rig->peer.lane);
    host_free(&rig->host);
    free(rig);
}

static void open_flow(struct rig *rig, struct sender *sender, uint64_t party, uint8_t flags)
{
    static const struct flow_handlers handlers = {.ack = on_ack, .ended = on_ended};

    *sender = (struct sender){.flow.handlers = &handlers, .ended = -1};
    flow_open(&sender->flow, rig->peer.connection,
              &(struct flow_request){flags, rig->key.origin, rig->key.epoch, party, .from = 1,
                                     .life = 1});
}

/* Sends events `first` to `last` whatever its credit, each asking for that many outputs. */
static void send_events(struct rig *rig, struct sender *sender, uint64_t first, uint64_t last,
                        uint8_t outputs)
{
    struct event_log log = {.head.sequence = first - 1};
    struct log_cursor cursor = {0};

    while (log.head.sequence < last)
        event_log_add(&log, &outputs, 1);
    sender->flow.credit = UINT64_MAX;
    while (flow_send_next(&sender->flow, &log, &cursor))
        continue;
    event_log_free(&log);
    exchange(rig);
}

TEST(events_that_come_again_on_a_new_connection_take_effect_once)
{
    struct rig *rig = rig_create();
    struct sender sender;

    open_flow(rig, &sender, 1, 0);
    send_events(rig, &sender, 1, 10, 1);
    connect_peer(rig);
    open_flow(rig, &sender, 1, FLOW_RESUME);
    exchange(rig);
    CHECK(sender.ack.position == 10 && sender.ack.rewind);
    send_events(rig, &sender, 5, 15, 1);
    send_events(rig, &sender, 20, 25, 1); /* past a gap */
    CHECK_EQUAL(sender.ack.position, 15);
    CHECK_EQUAL(rig->resident->daemon->events, 15);
    CHECK_EQUAL(rig->host.counters.events_duplicate, 6);
    rig_destroy(rig);
}

TEST(a_flow_for_another_epoch_is_refused)
{
    struct rig *rig = rig_create();
    struct sender sender;

    rig->key.epoch++;
    open_flow(rig, &sender, 1, 0);
    send_events(rig, &sender, 1, 10, 1);
    CHECK_EQUAL(sender.ended, FLOW_END_UNKNOWN);
    CHECK_EQUAL(rig->resident->daemon->position, 0);
    rig_destroy(rig);
}

TEST(a_million_producers_expire_and_one_that_returns_is_told)
{
    enum {
        WAVE = 50000,
        WAVES = 20
    };
    struct sender *senders = heap_zeroed(WAVE * sizeof(*senders));
    struct rig *rig = rig_create();
    const struct map *producers = &rig->resident->daemon->producers;

    for (uint64_t wave = 0; wave < WAVES; wave++) {
        for (uint64_t i = 0; i < WAVE; i++)
            open_flow(rig, &senders[i], 1 + wave * WAVE + i, 0);
        exchange(rig);
        connect_peer(rig);
    }
    CHECK_EQUAL(producers->count, WAVE * WAVES);
    open_flow(rig, &senders[0], UINT64_MAX, 0);
    open_flow(rig, &senders[1], 1, FLOW_RESUME);
    exchange(rig);
    CHECK_EQUAL(senders[0].ended, FLOW_END_LIMIT);
    CHECK_EQUAL(senders[1].ended, -1);

    rig->host.time.now += rig->options.producer_expiry_ms * MILLISECOND;
    rig->transport.timeout_ms = 2 * rig->options.producer_expiry_ms;
    exchange(rig);
    CHECK_EQUAL(producers->count, 1); /* the one that is attached */
    CHECK_EQUAL(rig->host.counters.producers_expired, WAVE * WAVES - 1);
    open_flow(rig, &senders[0], 2, FLOW_RESUME);
    exchange(rig);
    CHECK_EQUAL(senders[0].ended, FLOW_END_EXPIRED);
    rig_destroy(rig);
    free(senders);
}

TEST(a_full_daemon_accepts_no_more_and_drops_nothing_that_it_accepted)
{
    struct rig *rig = rig_create();
    const struct event_log *outputs = &rig->resident->daemon->outputs;
    struct sender reader;
    struct sender sender;

    open_flow(rig, &reader, 2, FLOW_SUBSCRIBE | FLOW_LOSSLESS); /* it never gives credit */
    open_flow(rig, &sender, 1, 0);
    send_events(rig, &sender, 1, 10000, 200);
    uint64_t accepted = sender.ack.position;
    CHECK(accepted > 1000 && accepted < 2500 && !sender.ack.rewind);
    CHECK_EQUAL(sender.ack.credit, FLOW_CREDIT);
    CHECK_EQUAL(outputs->head.sequence, accepted * 200);
    CHECK_EQUAL(event_log_oldest(outputs), 1);

    flow_close(&reader.flow, FLOW_END_DONE, NULL);
    exchange(rig);
    CHECK(sender.ack.position == accepted && sender.ack.rewind);
    send_events(rig, &sender, accepted + 1, 10000, 200);
    CHECK_EQUAL(outputs->head.sequence, 10000 * 200);
    CHECK(event_log_size(outputs) < 3 * OUTPUT_RING_MIN);
    rig_destroy(rig);
}

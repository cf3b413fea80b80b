/* The stage's host, the peer's side of its sessions, and the orders that a control core would give.
 */
#include "tests/fuzz/stage.h"

#include "common/heap.h"
#include "tests/fuzz/specimen.h"

#define TURNS_MAX 32
#define STATE_LIMIT MIB
#define MOVE_ID 5 /* and the standby's */

struct stage stage;

static struct keyring peer_keys[2];
static uint8_t outgoing[PACKET_MAX];

static uint8_t *reserve(void *driver, const struct path *path)
{
    return outgoing;
}

static void on_sent(void *driver, const struct path *path, size_t length)
{
    INVARIANT(length >= PACKET_OVERHEAD && length <= PACKET_MAX);
}

static void on_report(void *driver, struct order *report)
{
    if (report->error.code) {
        stage.error = report->error;
        stage.refusals++;
    }
    order_destroy(report);
}

static uint64_t session_of(enum side side)
{
    return 1 + side;
}

void stage_obey(enum order_type type, struct order order)
{
    order.type = type;
    if (!order.key.origin)
        order.key = stage.key;
    host_obey(&stage.host, heap_copy(&order, sizeof(order)));
}

void stage_reconnect(enum side side)
{
    struct session_terms terms = {
        .local_id = session_of(side),
        .dialed = side == SIDE_DIALED,
        .peer = {STAGE_NODE, 1, ROLE_NODE, "peer"},
        .peer_workers = 1,
        .packet_max = PACKET_MAX,
        .cipher = CIPHER_CHACHA20_POLY1305,
        .send_secret = {1},
        .receive_secret = {2},
    };

    stage_obey(ORDER_SESSION_CLOSE, (struct order){.route.session = terms.local_id});
    stage_obey(ORDER_SESSION_OPEN, (struct order){.terms = terms});
    keyring_init(&peer_keys[side], terms.cipher, terms.receive_secret, terms.send_secret, 0, 0);
}

void stage_open(enum ack_level ack)
{
    static const struct transport_options transport = TRANSPORT_DEFAULTS;
    static struct daemon_options options = DAEMON_DEFAULTS;
    static struct identity identity;

    if (!identity.secret_key[0])
        identity_from_seed(&identity, (uint8_t[SEED_SIZE]){1});
    options.max_snapshot_bytes = STATE_LIMIT;
    options.max_producers = 8;
    options.sync_ms = 100;
    stage = (struct stage){
        .host = {STAGE_NODE,
                 0,
                 &transport,
                 &options,
                 {reserve, on_sent, NULL},
                 on_report,
                 .time = {SECOND, 1800000000 * SECOND}},
        .identity = identity,
        .spec = {"specimen", &specimen_kind, .ring_bytes = OUTPUT_RING_MIN,
                 .memory_bytes = STATE_LIMIT, .life = 1, .ack = ack,
                 .is_protected = ack != ACK_PROCESSED},
        .key = {identity_origin(identity.public_key), 1, MOVE_ID},
    };
    memcpy(stage.spec.public_key, identity.public_key, PUBLIC_KEY_SIZE);
    host_init(&stage.host);
    stage_reconnect(SIDE_ANSWERED);
    stage_reconnect(SIDE_DIALED);
    stage_obey(ORDER_ROUTE, (struct order){.route = {STAGE_NODE, session_of(SIDE_DIALED)}});
}

bool stage_close(void)
{
    const struct counters *counters = &stage.host.counters;
    bool is_clean = !stage.refusals && !counters->protocol_errors && !counters->drop_fenced &&
                    !counters->drop_authentication && !counters->drop_foreign_migration;

    host_free(&stage.host);
    return is_clean;
}

void stage_wait(uint64_t time)
{
    struct host *host = &stage.host;

    host->time.now += time;
    host->time.wall += time;
    for (unsigned i = 0; i < TURNS_MAX && host_turn(host) <= host->time.now + 1; i++) {
        host->time.now++;
        host->time.wall++;
    }
}

static void seal(enum side side, struct packet_header header, struct reader payload)
{
    struct keyring *keys = &peer_keys[side];
    size_t length = MIN(payload.left, PACKET_MAX - PACKET_OVERHEAD);
    struct writer packet =
        writer_of(heap_resize(NULL, length + PACKET_OVERHEAD), PACKET_HEADER_SIZE);

    if (header.generation == keys->send_generation + 1)
        keyring_rotate(keys, header.counter);
    header.session = session_of(side);
    packet_write_header(&packet, &header);
    cipher_seal(&keys->sending, header.counter, packet.start, packet.length, payload.at, length,
                packet.start + packet.length);
    lane_begin_burst(&stage.host.lane);
    host_receive(&stage.host, packet.start, length + PACKET_OVERHEAD);
    lane_end_burst(&stage.host.lane);
    free(packet.start);
}

void stage_send_packet(enum side side, struct reader packet)
{
    struct packet_header header;

    /* It wants to see a tag, and takes the first bytes of the payload for one. */
    struct reader padded = reader_of(packet.at, packet.left + CIPHER_TAG_SIZE);
    if (packet.left < PACKET_HEADER_SIZE ||
        !packet_read_header(&padded, &header, &stage.host.counters))
        return;
    read_span(&packet, PACKET_HEADER_SIZE);
    seal(side, header, packet);
}

static void send_bytes(enum side side, enum subprotocol subprotocol, struct reader bytes)
{
    struct connection *connection = lane_connection(&stage.host.lane, session_of(side), 0);
    const struct stream *stream = connection_stream(connection, stream_index(subprotocol));

    while (bytes.left) {
        size_t length = MIN(bytes.left, PACKET_BASE);
        struct packet_header header = {
            .type = PACKET_DATA,
            .subprotocol = subprotocol,
            .generation = (uint16_t)peer_keys[side].send_generation,
            .counter = connection->received.highest + 1,
            .offset = (uint32_t)ranges_prefix(&stream->in.received),
            .ack = (uint32_t)(connection->next_counter - 1),
            .ack_bits = ~(packet_bits)0,
        };
        seal(side, header, reader_of(read_span(&bytes, length), length));
    }
}

void stage_send(enum side side, enum subprotocol subprotocol, uint8_t type, struct reader body)
{
    size_t length = body.left + (subprotocol == SUBPROTOCOL_MIGRATION ? MOVE_KEY_SIZE : 0);
    struct buffer bytes = {0};
    struct writer message = buffer_extend(&bytes, MESSAGE_HEADER_SIZE + length);

    write_u32(&message, (uint32_t)length);
    write_u8(&message, type);
    if (subprotocol == SUBPROTOCOL_MIGRATION)
        move_key_write(&message, &stage.key);
    write_bytes(&message, body.at, body.left);
    send_bytes(side, subprotocol, reader_of(bytes.data, bytes.length));
    buffer_free(&bytes);
    stage_wait(ACK_DELAY);
}

void stage_spawn(void)
{
    stage_obey(ORDER_SPAWN, (struct order){.daemon.spec = stage.spec});
}

void stage_stand_by(void)
{
    stage_obey(ORDER_STAND_BY, (struct order){.daemon = {stage.spec, .source_node = STAGE_NODE}});
}

void stage_promote(void)
{
    stage.key.epoch++;
    stage_obey(ORDER_PROMOTE, (struct order){.promote.life = stage.spec.life});
    stage_wait(1);
}

void stage_confirm(unsigned standbys)
{
    struct order protect = {.protect = {.holds = standbys, .armed = true}};

    for (unsigned i = 0; i < standbys; i++)
        buffer_append(&protect.data, &(struct backer_route){MOVE_ID + i, STAGE_NODE, 0, false},
                      sizeof(struct backer_route));
    if (stage.spec.is_protected)
        stage_obey(ORDER_PROTECT, protect);
    stage_obey(ORDER_CONFIRM, (struct order){0});
    stage_wait(1);
}

void stage_start_move(void)
{
    stage_obey(ORDER_MOVE_START, (struct order){.start = {{2, 1, .node_id = STAGE_NODE},
                                                          .identity = stage.identity}});
    stage_wait(1);
}

void stage_write_open(struct buffer *body, uint32_t flow, uint8_t flags)
{
    struct writer open = buffer_extend(body, 69);
    const uint64_t fields[8] = {stage.key.origin, stage.key.epoch, flow, [4] = 1, stage.spec.life};

    write_u32(&open, flow);
    write_u8(&open, flags);
    for (size_t i = 0; i < ARRAY_LENGTH(fields); i++)
        write_u64(&open, fields[i]);
}

void stage_write_events(struct buffer *body, uint32_t flow, unsigned count)
{
    struct event_log log = {0};
    struct batch batch;

    for (unsigned i = 0; i < count; i++)
        event_log_add(&log, (uint8_t[]){(uint8_t)(flow + i / 2), 1, 2}, i % 4 == 3 ? 1 : 3);
    INVARIANT(event_log_next(&log, &(struct log_cursor){0}, &batch));
    struct writer writer = buffer_extend(body, sizeof(flow) + batch_size(&batch));
    write_u32(&writer, flow);
    batch_write_header(&writer, &batch);
    write_bytes(&writer, batch.records.at, batch.records.left);
    event_log_free(&log);
}

static void send_flow_message(enum flow_message type, struct buffer *body)
{
    stage_send(SIDE_ANSWERED, SUBPROTOCOL_EVENTS, type, reader_of(body->data, body->length));
    buffer_free(body);
}

void stage_publish(uint32_t flow, unsigned count)
{
    struct buffer body = {0};

    stage_write_open(&body, flow, 0);
    send_flow_message(FLOW_OPEN, &body);
    stage_write_events(&body, flow, count);
    send_flow_message(FLOW_BATCH, &body);
}

void stage_subscribe(uint32_t flow)
{
    struct buffer body = {0};

    stage_write_open(&body, flow, FLOW_SUBSCRIBE | FLOW_LOSSLESS);
    send_flow_message(FLOW_OPEN, &body);
    struct writer ack = buffer_extend(&body, 21);
    write_u32(&ack, flow);
    write_u64(&ack, 0);
    write_u64(&ack, FLOW_CREDIT);
    write_u8(&ack, 0);
    send_flow_message(FLOW_ACK, &body);
}

void stage_snapshot(struct daemon *daemon, enum snapshot_scope scope, struct buffer *bytes)
{
    struct snapshot snapshot;
    struct error error;

    if (snapshot_begin(&snapshot, daemon, scope, STATE_LIMIT, &error) == 0) {
        while (!snapshot_is_done(&snapshot)) {
            struct reader slice = snapshot_read(&snapshot, CHUNK_SIZE);
            buffer_append(bytes, slice.at, slice.left);
        }
        INVARIANT(snapshot.scope == SNAPSHOT_CHANGES || bytes->length == snapshot.size);
    }
    snapshot_end(&snapshot);
}

bool stage_exercise(void)
{
    struct buffer bytes = {0};

    if (!map_get(&stage.host.residents, stage.key.origin))
        return false;
    stage_confirm(0);
    stage_subscribe(100);
    stage_publish(101, 2);
    stage_obey(ORDER_CHAIN, (struct order){0});
    stage_obey(ORDER_HORIZON, (struct order){0});
    stage_wait(SECOND);
    struct resident *resident = map_get(&stage.host.residents, stage.key.origin);
    if (resident)
        stage_snapshot(resident->daemon, SNAPSHOT_MOVE, &bytes);
    buffer_free(&bytes);
    return resident != NULL;
}

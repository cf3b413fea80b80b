#include "tests/unit/dataplane/wire.h"

#include "common/heap.h"
#include "tests/unit/unit.h"

static uint8_t *reserve(void *driver, const struct path *path)
{
    struct wire_queue *queue = driver;

    return queue->backed_up || queue->count == WIRE_PACKETS_MAX ? NULL
                                                                : queue->packets[queue->count].data;
}

static void send_packet(void *driver, const struct path *path, size_t length)
{
    struct wire_queue *queue = driver;

    queue->packets[queue->count++].length = length;
}

struct packet_output wire_output(struct wire_queue *queue)
{
    return (struct packet_output){reserve, send_packet, queue};
}

struct session_terms wire_terms(enum cipher cipher, bool dialed)
{
    return (struct session_terms){
        .local_id = WIRE_SESSION,
        .remote_id = WIRE_SESSION,
        .dialed = dialed,
        .peer = {.role = dialed ? ROLE_NODE : ROLE_CLIENT, .name = "peer"},
        .peer_workers = 1,
        .packet_max = PACKET_MAX,
        .cipher = cipher,
        .send_secret = {dialed},
        .receive_secret = {!dialed},
    };
}

struct packet_header wire_header(const struct wire_packet *packet)
{
    struct reader reader = reader_of(packet->data, packet->length);
    struct packet_header header;

    CHECK(packet_read_header(&reader, &header, &(struct counters){0}));
    return header;
}

static int on_message(void *owner, struct connection *connection, enum subprotocol subprotocol,
                      uint8_t type, struct reader *body)
{
    struct side *side = owner;

    buffer_append(&side->received, body->at, body->left);
    side->messages++;
    return 0;
}

static void on_failed(void *owner, struct connection *connection, int code)
{
    ((struct side *)owner)->failure = code;
}

static void open_side(struct wire *wire, struct side *side, struct session_terms terms)
{
    static const struct lane_hooks hooks = {.message = on_message, .failed = on_failed};

    side->lane = (struct lane){.options = &wire->options,
                               .counters = &side->counters,
                               .output = wire_output(&side->sent),
                               .hooks = &hooks,
                               .owner = side};
    lane_init(&side->lane);
    lane_open(&side->lane, &terms, wire->now);
    side->connection = lane_connection(&side->lane, WIRE_SESSION, 0);
}

struct wire *wire_create(enum cipher cipher)
{
    struct wire *wire = NEW(struct wire);

    if (!(cipher_available() & cipher))
        cipher = CIPHER_CHACHA20_POLY1305;
    wire->options = (struct transport_options)TRANSPORT_DEFAULTS;
    wire->now = SECOND;
    open_side(wire, &wire->a, wire_terms(cipher, true));
    open_side(wire, &wire->b, wire_terms(cipher, false));
    return wire;
}

void wire_destroy(struct wire *wire)
{
    lane_free(&wire->a.lane);
    lane_free(&wire->b.lane);
    buffer_free(&wire->a.received);
    buffer_free(&wire->b.received);
    free(wire);
}

void wire_send(struct wire *wire, struct side *from, const void *body, size_t length)
{
    connection_send(from->connection, SUBPROTOCOL_EVENTS, 1, &(struct writer){0}, body, length);
    lane_turn(&from->lane, wire->now);
}

void wire_give(struct wire *wire, struct side *to, const struct wire_packet *packet)
{
    uint8_t copy[PACKET_MAX];

    memcpy(copy, packet->data, packet->length);
    CHECK(lane_receive(&to->lane, copy, packet->length, wire->now));
}

/* Says whether there were any. */
static bool carry(struct wire *wire, struct side *from, struct side *to)
{
    unsigned count = from->sent.count;

    for (unsigned i = 0; i < count; i++)
        if (!wire->loses || !wire->loses(&from->sent.packets[i]))
            wire_give(wire, to, &from->sent.packets[i]);
    from->sent.count = 0;
    return count > 0;
}

void wire_settle(struct wire *wire)
{
    while (!wire->a.failure && !wire->b.failure) {
        uint64_t due = lane_turn(&wire->a.lane, wire->now);
        bool busy = carry(wire, &wire->a, &wire->b);
        uint64_t other_due = lane_turn(&wire->b.lane, wire->now);
        busy |= carry(wire, &wire->b, &wire->a);
        due = MIN(due, other_due);
        if (!busy && due == NEVER)
            return;
        wire->now = busy ? wire->now + 20 * MICROSECOND : MAX(due, wire->now + 1);
    }
}

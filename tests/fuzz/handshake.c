/*
 * An endpoint that answers and dials, against a peer that does Noise properly and says anything
 * inside it.
 *
 *   i  an initiation's payload, after the last cookie    d  it dials
 *   f  the hello that finishes that handshake            r  the hello that responds
 *   c  it is under load, and so wants cookies            v  the verdict
 *   p  a packet, in which session 0 is the last one      w  hundredths of a second to wait
 */
#include "dataplane/transport/handshake.h"

#include "common/heap.h"
#include "tests/fuzz/target.h"
#include "tests/sim/sim.h"

#define PEER_SESSION 7
#define PAYLOAD_MAX (HANDSHAKE_PACKET_MAX - 128)

struct party {
    struct machine machine;
    struct counters counters;
    struct endpoint endpoint;
};

static struct {
    struct party node;
    struct party peer; /* whose endpoint only lends its keys */
    struct noise noise;
    bool is_our_turn; /* to write in `noise` */
    uint8_t cookie[TOKEN_SIZE];
    uint64_t session; /* the node's id */
    uint8_t sent[PACKET_MAX];
    unsigned opened;
} rig;

static const struct path peer_path = {.remote = {0x7f000001, BASE_PORT}};

static uint8_t *reserve(void *driver, const struct path *path)
{
    return rig.sent;
}

/* The peer's side of Noise. */
static void on_sent(void *driver, const struct path *path, size_t length)
{
    struct reader body = reader_of(rig.sent, length);
    struct packet_header header;
    WRITER_ON_STACK(plain, HANDSHAKE_PACKET_MAX);

    INVARIANT(packet_read_header(&body, &header, &rig.peer.counters));
    if (header.type == PACKET_COOKIE) {
        read_bytes(&body, rig.cookie, TOKEN_SIZE);
    } else if (header.type == PACKET_INITIATE) {
        rig.session = header.session;
        noise_init(&rig.noise, false, &rig.peer.endpoint.static_key, NOISE_PROLOGUE);
        read_span(&body, TOKEN_SIZE);
        rig.is_our_turn = noise_read(&rig.noise, &body, &plain);
    } else if (header.type == PACKET_RESPOND && rig.noise.initiator && rig.noise.step == 1) {
        INVARIANT(length <= INITIATION_SIZE); /* or a forged source would be amplified */
        rig.is_our_turn = noise_read(&rig.noise, &body, &plain);
        struct reader hello = reader_of(plain.start, plain.length);
        rig.session = read_u64(&hello);
    } else if (header.type == PACKET_FINISH && !rig.noise.initiator && rig.noise.step == 2) {
        rig.is_our_turn = noise_read(&rig.noise, &body, &plain);
    }
}

static void on_opened(void *owner, struct session *session)
{
    const struct session_terms *terms = &session->terms;

    INVARIANT(terms->peer.role >= ROLE_CLIENT && terms->peer.role <= ROLE_NODE);
    INVARIANT(terms->peer_workers >= 1 && terms->peer_workers <= WORKERS_MAX);
    INVARIANT(terms->packet_max >= PACKET_BASE && terms->packet_max <= PACKET_MAX);
    INVARIANT(terms->cipher & cipher_available());
    rig.opened++;
}

static void on_ended(void *owner, struct session *session)
{
    INVARIANT(session->reason.code < 0);
}

static int on_message(void *owner, struct session *session, enum subprotocol subprotocol,
                      uint8_t type, struct reader *body)
{
    violation("a packet that nobody sealed was taken as authentic");
}

static void party_start(struct party *party, unsigned number)
{
    static const struct endpoint_hooks hooks = {on_opened, on_ended, on_message, network_packet_max,
                                                NULL};

    machine_init(&party->machine, "n", number, ROLE_NODE);
    party->endpoint = (struct endpoint){.credentials = &party->machine.credentials,
                                        .options = &world.transport,
                                        .counters = &party->counters,
                                        .output = {reserve, on_sent, NULL},
                                        .hooks = &hooks,
                                        .workers = 2,
                                        .answers = true};
    endpoint_init(&party->endpoint, machine_time(&party->machine));
}

static void begin(void)
{
    static struct party node, peer;
    static uint64_t draws;

    /* An endpoint holds no memory until it has a session, so each run can start from a copy. */
    if (!draws) {
        world_begin(1, false);
        party_start(&rig.node, 1);
        party_start(&rig.peer, 2);
        node = rig.node;
        peer = rig.peer;
        draws = world.draws;
    }
    world.draws = draws;
    world.now = 0;
    memset(&rig, 0, sizeof(rig));
    rig.node = node;
    rig.peer = peer;
}

static void deliver(const struct writer *packet)
{
    uint8_t *exact = heap_copy(packet->start, packet->length);

    endpoint_receive(&rig.node.endpoint, exact, packet->length, &peer_path,
                     machine_time(&rig.node.machine));
    free(exact);
}

static void say(enum packet_type type, struct reader body)
{
    struct writer payload = {(uint8_t *)body.at, MIN(body.left, PAYLOAD_MAX), body.left};
    uint8_t secrets[2][NOISE_KEY_SIZE];
    WRITER_ON_STACK(packet, HANDSHAKE_PACKET_MAX);

    rig.is_our_turn = false;
    packet_write_prefix(&packet, type, SUBPROTOCOL_HANDSHAKE,
                        type == PACKET_INITIATE ? PEER_SESSION : rig.session);
    if (type == PACKET_INITIATE) {
        noise_init(&rig.noise, true, &rig.peer.endpoint.static_key, NOISE_PROLOGUE);
        write_bytes(&packet, rig.cookie, TOKEN_SIZE);
    }
    if (type == PACKET_VERDICT) {
        noise_split(&rig.noise, secrets[0], secrets[1]);
        noise_seal_first(secrets[0], &payload, &packet);
    } else {
        INVARIANT(noise_write(&rig.noise, &payload, &packet));
    }
    deliver(&packet);
}

static void send_raw(struct reader body)
{
    struct writer packet = {(uint8_t *)body.at, MIN(body.left, PACKET_MAX), body.left};
    const uint8_t *session = read_span(&body, 4) ? read_span(&body, sizeof(uint64_t)) : NULL;

    if (session && memcmp(session, &(uint64_t){0}, sizeof(uint64_t)) == 0) {
        struct writer field = writer_of((uint8_t *)session, sizeof(uint64_t));
        write_u64(&field, rig.session);
    }
    deliver(&packet);
}

static void step(char letter, struct reader body)
{
    struct endpoint *endpoint = &rig.node.endpoint;

    if (letter == 'i')
        say(PACKET_INITIATE, body);
    else if (letter == 'f' && rig.is_our_turn && rig.noise.step == 2)
        say(PACKET_FINISH, body);
    else if (letter == 'r' && rig.is_our_turn && rig.noise.step == 1)
        say(PACKET_RESPOND, body);
    else if (letter == 'v' && rig.is_our_turn && rig.noise.step == 3)
        say(PACKET_VERDICT, body);
    else if (letter == 'd')
        endpoint_dial(endpoint, (struct path[]){peer_path, peer_path}, 2, read_u8(&body));
    else if (letter == 'c')
        endpoint->initiations = HANDSHAKES_CALM;
    else if (letter == 'p')
        send_raw(body);
    else if (letter == 'w')
        world.now += read_u8(&body) * (SECOND / 100);
    endpoint_turn(endpoint, machine_time(&rig.node.machine));
}

static bool end(void)
{
    endpoint_free(&rig.node.endpoint);
    return rig.opened > 0;
}

static void add_packet(struct buffer *seed, enum packet_type type, uint64_t session,
                       const uint8_t token[TOKEN_SIZE])
{
    step_begin(seed, 'p');
    struct writer packet = buffer_extend(seed, PACKET_PREFIX_SIZE + TOKEN_SIZE);
    packet_write_prefix(&packet, type, SUBPROTOCOL_HANDSHAKE, session);
    write_bytes(&packet, token, TOKEN_SIZE);
}

static void sow(seed_sink *sink)
{
    static const uint8_t zeros[INITIATION_SIZE - PACKET_PREFIX_SIZE - TOKEN_SIZE - NOISE_KEY_SIZE];
    uint8_t token[TOKEN_SIZE];
    struct buffer seed = {0};
    WRITER_ON_STACK(hello, HANDSHAKE_PACKET_MAX);

    begin();
    hello_write(&(struct session){.endpoint = &rig.peer.endpoint, .terms.local_id = PEER_SESSION},
                &hello);
    reset_token(&rig.peer.endpoint, PEER_SESSION, token);

    step_begin(&seed, 'w');
    step_begin(&seed, 'c');
    step_add(&seed, 'i', zeros, sizeof(zeros));
    step_add(&seed, 'i', zeros, sizeof(zeros));
    step_add(&seed, 'f', hello.start, hello.length);
    add_packet(&seed, PACKET_RESET, PEER_SESSION, token);
    seed_finish(&seed, sink);

    step_begin(&seed, 'd');
    add_packet(&seed, PACKET_COOKIE, 0, zeros);
    step_add(&seed, 'r', hello.start, hello.length);
    STEP_ADD_BYTES(&seed, 'v', 0, 2, 'o', 'k');
    STEP_ADD_BYTES(&seed, 'w', 150);
    step_add(&seed, 'p', (uint8_t[PACKET_OVERHEAD]){WIRE_VERSION, PACKET_PING}, PACKET_OVERHEAD);
    seed_finish(&seed, sink);
}

const struct target handshake_target = {"handshake", begin, step, end, .sow = sow};

#include <sodium.h>

#include "common/heap.h"
#include "dataplane/transport/handshake.h"

#define RESETS_PER_SECOND 200

static int on_message(void *owner, struct connection *connection, enum subprotocol subprotocol,
                      uint8_t type, struct reader *body)
{
    struct endpoint *endpoint = owner;

    return endpoint->hooks->message(endpoint->owner, connection->user, subprotocol, type, body);
}

static void on_failed(void *owner, struct connection *connection, int code)
{
    session_fail(connection->user, code);
}

static const struct lane_hooks lane_hooks = {.message = on_message, .failed = on_failed};

void endpoint_init(struct endpoint *endpoint, struct moment time)
{
    const struct identity *identity = &endpoint->credentials->identity;

    endpoint->time = time;
    endpoint->incarnation = random_id();
    crypto_sign_ed25519_sk_to_curve25519(endpoint->static_key.secret_key, identity->secret_key);
    crypto_scalarmult_base(endpoint->static_key.public_key, endpoint->static_key.secret_key);
    randombytes_buf(endpoint->secret, SECRET_SIZE);
    TAILQ_INIT(&endpoint->open);
    TAILQ_INIT(&endpoint->opening);
    TAILQ_INIT(&endpoint->ended);
    endpoint->lane = (struct lane){
        .number = LANE_CONTROL,
        .options = endpoint->options,
        .counters = endpoint->counters,
        .output = endpoint->output,
        .hooks = &lane_hooks,
        .owner = endpoint,
    };
    lane_init(&endpoint->lane);
}

void endpoint_transmit(struct endpoint *endpoint, const struct path *path, const void *packet,
                       size_t length)
{
    uint8_t *room = endpoint->output.reserve(endpoint->output.driver, path);

    if (!room)
        return; /* as good as lost, and the dialer repeats it */
    memcpy(room, packet, length);
    endpoint->output.send(endpoint->output.driver, path, length);
}

void session_transmit(struct session *session, const struct writer *packet)
{
    if (packet) {
        session->last_sent.length = 0;
        buffer_append(&session->last_sent, packet->start, packet->length);
    }
    endpoint_transmit(session->endpoint, &session->terms.path, session->last_sent.data,
                      session->last_sent.length);
}

struct session *session_create(struct endpoint *endpoint, enum session_state state)
{
    struct session *session = NEW(struct session);

    session->state = state;
    session->endpoint = endpoint;
    session->handshake = NEW(struct handshake);
    session->terms.local_id = random_id();
    map_put(&endpoint->by_local_id, session->terms.local_id, session);
    TAILQ_INSERT_TAIL(&endpoint->opening, session, link);
    endpoint->answering += state == SESSION_RESPONDED;
    return session;
}

void session_index_remote(struct session *session)
{
    struct map *index = &session->endpoint->by_remote_id;
    const struct session *known = map_get(index, session->terms.remote_id);

    /* Ids are in the clear. Someone who copies one must not unseat the session that has it. */
    if (!known || known->state != SESSION_OPEN)
        map_put(index, session->terms.remote_id, session);
}

static void finish_handshake(struct session *session)
{
    struct endpoint *endpoint = session->endpoint;

    TAILQ_REMOVE(&endpoint->opening, session, link);
    endpoint->answering -= !session->terms.dialed;
    noise_wipe(&session->handshake->noise);
    free(session->handshake);
    session->handshake = NULL;
}

static void wipe_secrets(struct session *session)
{
    sodium_memzero(session->terms.send_secret, SECRET_SIZE);
    sodium_memzero(session->terms.receive_secret, SECRET_SIZE);
}

static void end_earlier_incarnations(struct endpoint *endpoint, const struct peer *peer)
{
    /* Many processes may share a client's certificate, but only one a node's. */
    if (peer->role != ROLE_NODE)
        return;
    TAILQ_FOREACH_MUTABLE(other, &endpoint->open, link) {
        const struct peer *old = &other->terms.peer;
        if (old->node_id == peer->node_id && old->incarnation != peer->incarnation) {
            endpoint->counters->sessions_reset++;
            session_end(other, -ECONNRESET, "'%s' has restarted", old->name);
        }
    }
}

void session_open(struct session *session)
{
    struct endpoint *endpoint = session->endpoint;

    end_earlier_incarnations(endpoint, &session->terms.peer);
    finish_handshake(session);
    TAILQ_INSERT_TAIL(&endpoint->open, session, link);
    session->state = SESSION_OPEN;
    lane_open(&endpoint->lane, &session->terms, endpoint->time.now);
    session->connection = lane_connection(&endpoint->lane, session->terms.local_id, LANE_CONTROL);
    session->connection->user = session;
    endpoint->counters->handshakes++;
    endpoint->hooks->opened(endpoint->owner, session);
    wipe_secrets(session);
}

void session_end(struct session *session, int code, const char *format, ...)
{
    struct endpoint *endpoint = session->endpoint;
    va_list arguments;

    if (session->state == SESSION_ENDED)
        return;
    va_start(arguments, format);
    error_vformat(&session->reason, code, format, arguments);
    va_end(arguments);
    if (session->handshake)
        finish_handshake(session);
    else
        TAILQ_REMOVE(&endpoint->open, session, link);
    session->state = SESSION_ENDED;
    TAILQ_INSERT_TAIL(&endpoint->ended, session, link);
}

void session_fail(struct session *session, int code)
{
    const char *problem = code == -ETIMEDOUT   ? "has stopped answering"
                          : code == -ESHUTDOWN ? "closed the session"
                          : code == -ENOBUFS   ? "is not reading what it is sent"
                                               : "broke the protocol";

    session_end(session, code, "'%s' at %s %s", session->terms.peer.name,
                address_format(session->terms.path.remote).text, problem);
}

struct session *endpoint_find(const struct endpoint *endpoint, uint64_t local_id)
{
    struct session *session = map_get(&endpoint->by_local_id, local_id);

    return session && session->state == SESSION_OPEN ? session : NULL;
}

static void reap(struct endpoint *endpoint)
{
    struct session *session;

    while ((session = TAILQ_FIRST(&endpoint->ended))) {
        TAILQ_REMOVE(&endpoint->ended, session, link);
        if (session->connection && session->reason.code != -ESHUTDOWN &&
            session->reason.code != -ECONNRESET)
            connection_say_goodbye(session->connection, endpoint->time.now);
        if (session->connection || session->terms.dialed)
            endpoint->hooks->ended(endpoint->owner, session);
        lane_close(&endpoint->lane, session->terms.local_id);
        map_remove(&endpoint->by_local_id, session->terms.local_id);
        if (map_get(&endpoint->by_remote_id, session->terms.remote_id) == session)
            map_remove(&endpoint->by_remote_id, session->terms.remote_id);
        wipe_secrets(session);
        buffer_free(&session->last_sent);
        free(session);
    }
}

void endpoint_free(struct endpoint *endpoint)
{
    /* A hook may dial again, so go on until none is left. */
    while (endpoint->by_local_id.count) {
        MAP_FOREACH(struct session, session, &endpoint->by_local_id)
            session_end(session, -ECANCELED, "this process is stopping");
        reap(endpoint);
    }
    lane_free(&endpoint->lane);
    map_free(&endpoint->by_local_id);
    map_free(&endpoint->by_remote_id);
    sodium_memzero(&endpoint->static_key, sizeof(endpoint->static_key));
}

/* Proves to the sender that the session is gone, so that it need not wait for a timeout. */
static void reject_stray(struct endpoint *endpoint, uint64_t local_id, const struct path *from)
{
    WRITER_ON_STACK(packet, PACKET_PREFIX_SIZE + TOKEN_SIZE);

    endpoint->counters->drop_unknown_session++;
    if (map_get(&endpoint->by_local_id, local_id) || endpoint->resets++ >= RESETS_PER_SECOND)
        return;
    packet_write_prefix(&packet, PACKET_RESET, SUBPROTOCOL_HANDSHAKE, local_id);
    reset_token(endpoint, local_id, write_span(&packet, TOKEN_SIZE));
    endpoint_transmit(endpoint, from, packet.start, packet.length);
}

static bool on_reset(struct endpoint *endpoint, uint64_t remote_id, struct reader *body)
{
    struct session *session = map_get(&endpoint->by_remote_id, remote_id);

    if (!session || session->state != SESSION_OPEN)
        return true;
    if (crypto_verify_16(session->reset_token, read_span(body, TOKEN_SIZE)) != 0)
        return false;
    endpoint->counters->sessions_reset++;
    session_end(session, -ECONNRESET, "'%s' has restarted, or has dropped the session",
                session->terms.peer.name);
    return true;
}

/* A repeat that comes after its step is over is normal, and is ignored. */
static bool on_handshake(struct endpoint *endpoint, const struct packet_header *header,
                         struct reader *body, const struct path *from)
{
    struct session *session = map_get(&endpoint->by_local_id, header->session);
    enum session_state state = session ? session->state : SESSION_ENDED;

    switch (header->type) {
    case PACKET_INITIATE:
        return answer_on_initiation(endpoint, header->session, body, from);
    case PACKET_COOKIE:
        return state != SESSION_INITIATED || dial_on_cookie(session, body);
    case PACKET_RESPOND:
        return state != SESSION_INITIATED || dial_on_response(session, body);
    case PACKET_FINISH:
        return state == SESSION_ENDED || session->terms.dialed || answer_on_finish(session, body);
    case PACKET_VERDICT:
        return state != SESSION_FINISHED || dial_on_verdict(session, body);
    case PACKET_RESET:
        return on_reset(endpoint, header->session, body);
    default:
        return false;
    }
}

void endpoint_receive(struct endpoint *endpoint, uint8_t *packet, size_t length,
                      const struct path *from, struct moment time)
{
    struct reader reader = reader_of(packet, length);
    struct packet_header header;

    endpoint->time = time;
    if (lane_receive(&endpoint->lane, packet, length, time.now) ||
        !packet_read_header(&reader, &header, endpoint->counters))
        return;
    if (header.subprotocol != SUBPROTOCOL_HANDSHAKE)
        reject_stray(endpoint, header.session, from);
    else if (length > HANDSHAKE_PACKET_MAX || !on_handshake(endpoint, &header, &reader, from))
        endpoint->counters->drop_handshake_invalid++;
}

static void start_second(struct endpoint *endpoint)
{
    endpoint->second_ends = endpoint->time.now + SECOND;
    endpoint->initiations = 0;
    endpoint->resets = 0;
    endpoint->complaints = 0;
    if (endpoint->rations.all)
        endpoint->rations = (struct rations){0};
    TAILQ_FOREACH_MUTABLE(session, &endpoint->open, link) {
        session->renewals = 0;
        if (endpoint->time.wall / SECOND >= session->certificate.not_after)
            session_end(session, -EKEYEXPIRED, "the certificate of '%s' has expired",
                        session->certificate.name);
    }
}

static uint64_t run_handshakes(struct endpoint *endpoint)
{
    uint64_t earliest = NEVER;

    TAILQ_FOREACH_MUTABLE(session, &endpoint->opening, link) {
        if (endpoint->time.now >= session->handshake->deadline) {
            if (session->terms.dialed)
                dial_on_deadline(session);
            else
                session_end(session, -ETIMEDOUT, "the handshake was never finished");
        }
        if (session->handshake)
            earliest = MIN(earliest, session->handshake->deadline);
    }
    return earliest;
}

uint64_t endpoint_turn(struct endpoint *endpoint, struct moment time)
{
    endpoint->time = time;
    if (time.now >= endpoint->second_ends)
        start_second(endpoint);
    reap(endpoint);
    uint64_t handshakes_due = run_handshakes(endpoint);
    uint64_t lane_due = lane_turn(&endpoint->lane, time.now);
    if (endpoint_has_news(endpoint))
        return time.now;
    return MIN(MIN(handshakes_due, lane_due), endpoint->second_ends);
}

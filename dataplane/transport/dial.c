/* The side of a handshake that starts it, and that repeats whatever is lost. */
#include "dataplane/transport/handshake.h"

/* The waits are 1, 2, 3... times this, so a path has 750 ms to answer before the next is tried. */
#define RETRY_STEP (50 * MILLISECOND)
#define INITIATION_TRIES 5
#define FINISH_TRIES 12 /* 3.9 s: the path works, so the peer is only slow */

static void transmit(struct session *session, const struct writer *packet)
{
    struct handshake *handshake = session->handshake;

    handshake->tries = packet ? 1 : handshake->tries + 1;
    handshake->deadline = session->endpoint->time.now + handshake->tries * RETRY_STEP;
    session_transmit(session, packet);
}

static void initiate(struct session *session)
{
    struct handshake *handshake = session->handshake;
    uint8_t zeros[INITIATION_SIZE - PACKET_PREFIX_SIZE - TOKEN_SIZE - NOISE_KEY_SIZE] = {0};
    struct writer padding = {.start = zeros, .length = sizeof(zeros)};
    WRITER_ON_STACK(packet, INITIATION_SIZE);

    session->terms.path = handshake->paths[handshake->path_index];
    session->terms.peer.node_id = handshake->node_id;
    handshake->has_cookie = false;
    noise_init(&handshake->noise, true, &session->endpoint->static_key, NOISE_PROLOGUE);
    packet_write_prefix(&packet, PACKET_INITIATE, SUBPROTOCOL_HANDSHAKE, session->terms.local_id);
    write_bytes(&packet, zeros, TOKEN_SIZE);
    INVARIANT(noise_write(&handshake->noise, &padding, &packet));
    transmit(session, &packet);
}

struct session *endpoint_dial(struct endpoint *endpoint, const struct path *paths, unsigned count,
                              uint64_t node_id)
{
    struct session *session = session_create(endpoint, SESSION_INITIATED);

    INVARIANT(count <= DIAL_PATHS_MAX);
    session->terms.dialed = true;
    if (count == 0) {
        session_end(session, -ENETUNREACH, "no port here has a route to any of its addresses");
        return session;
    }
    session->handshake->node_id = node_id;
    session->handshake->path_count = count;
    memcpy(session->handshake->paths, paths, count * sizeof(*paths));
    initiate(session);
    return session;
}

void dial_on_deadline(struct session *session)
{
    struct handshake *handshake = session->handshake;
    bool answered = session->state == SESSION_FINISHED;

    if (handshake->tries < (answered ? FINISH_TRIES : INITIATION_TRIES))
        transmit(session, NULL);
    else if (!answered && ++handshake->path_index < handshake->path_count)
        initiate(session);
    else
        session_end(session, -ETIMEDOUT, "no answer from %s",
                    address_format(session->terms.path.remote).text);
}

bool dial_on_cookie(struct session *session, struct reader *body)
{
    read_bytes(body, session->last_sent.data + PACKET_PREFIX_SIZE, TOKEN_SIZE);
    /* Only the first is answered at once, so a stream of cookies cannot drive this side. */
    if (!session->handshake->has_cookie)
        session_transmit(session, NULL);
    session->handshake->has_cookie = true;
    return true;
}

bool dial_on_response(struct session *session, struct reader *body)
{
    struct handshake *handshake = session->handshake;
    struct address_text address = address_format(session->terms.path.remote);
    struct error error;
    WRITER_ON_STACK(hello, HANDSHAKE_PACKET_MAX);
    WRITER_ON_STACK(packet, HANDSHAKE_PACKET_MAX);

    if (!noise_read(&handshake->noise, body, &hello))
        return false;
    if (hello_accept(session, &hello, &error) < 0) {
        /* -EKEYREVOKED is kept for this side's own key, since a node stops on it. */
        session_end(session, error.code == -EKEYREVOKED ? -EACCES : error.code,
                    "cannot trust %s: %s", address.text, error.text);
        return true;
    }
    if (handshake->node_id && handshake->node_id != session->terms.peer.node_id) {
        if (++handshake->path_index < handshake->path_count)
            initiate(session);
        else
            session_end(session, -ENOTCONN, "another node, '%s', answers at %s",
                        session->terms.peer.name, address.text);
        return true;
    }
    hello.length = 0;
    hello_write(session, &hello);
    packet_write_prefix(&packet, PACKET_FINISH, SUBPROTOCOL_HANDSHAKE, session->terms.remote_id);
    /* The peer's ephemeral key has been used once already, so it is not a weak one. */
    INVARIANT(noise_write(&handshake->noise, &hello, &packet));
    noise_split(&handshake->noise, session->terms.send_secret, session->terms.receive_secret);
    session->state = SESSION_FINISHED;
    transmit(session, &packet);
    return true;
}

bool dial_on_verdict(struct session *session, struct reader *body)
{
    char reason[TEXT_WIRE_MAX];
    WRITER_ON_STACK(plain, HANDSHAKE_PACKET_MAX);

    if (!noise_open_first(session->terms.receive_secret, body, &plain))
        return false;
    struct reader reader = reader_of(plain.start, plain.length);
    uint8_t verdict = read_u8(&reader);
    read_text(&reader, reason, sizeof(reason));
    int code =
        verdict_codes[!reader.failed && verdict < ARRAY_LENGTH(verdict_codes) ? verdict
                                                                              : VERDICT_REFUSED];
    if (code == 0) {
        session_index_remote(session);
        session_open(session);
        return true;
    }
    session_end(session, code, "node '%s' refused the session: %s", session->terms.peer.name,
                reason);
    return true;
}

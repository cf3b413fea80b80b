/* The side of a handshake that answers. It never sends unasked, and under load keeps no state. */
#include <sodium.h>

#include "common/log.h"
#include "dataplane/transport/handshake.h"

#define COMPLAINTS_PER_SECOND 5

static void make_cookie(const struct endpoint *endpoint, const struct path *from, uint64_t period,
                        uint8_t cookie[TOKEN_SIZE])
{
    WRITER_ON_STACK(input, 16);

    write_u64(&input, period);
    write_u32(&input, from->remote.ip);
    write_u16(&input, from->remote.port);
    crypto_generichash(cookie, TOKEN_SIZE, input.start, input.length, endpoint->secret,
                       SECRET_SIZE);
}

/* Sends a cookie, unless `shown` is one that went to this address in this period or the last. */
static bool check_cookie(struct endpoint *endpoint, uint64_t remote_id, const uint8_t *shown,
                         const struct path *from)
{
    uint64_t period = endpoint->time.now / COOKIE_LIFETIME;
    uint8_t cookie[TOKEN_SIZE];
    WRITER_ON_STACK(packet, PACKET_PREFIX_SIZE + TOKEN_SIZE);

    for (uint64_t age = 2; age-- > 0;) {
        make_cookie(endpoint, from, period - age, cookie);
        if (crypto_verify_16(cookie, shown) == 0)
            return true;
    }
    packet_write_prefix(&packet, PACKET_COOKIE, SUBPROTOCOL_HANDSHAKE, remote_id);
    write_bytes(&packet, cookie, TOKEN_SIZE);
    endpoint_transmit(endpoint, from, packet.start, packet.length);
    endpoint->counters->handshake_cookies++;
    return false;
}

static bool respond(struct endpoint *endpoint, uint64_t remote_id, struct reader *body,
                    const struct path *from)
{
    struct session *session = session_create(endpoint, SESSION_RESPONDED);
    struct handshake *handshake = session->handshake;
    WRITER_ON_STACK(padding, HANDSHAKE_PACKET_MAX);
    WRITER_ON_STACK(hello, HANDSHAKE_PACKET_MAX);
    WRITER_ON_STACK(packet, INITIATION_SIZE);

    session->terms.remote_id = remote_id;
    session->terms.path = *from;
    handshake->deadline = endpoint->time.now + HANDSHAKE_LIFETIME;
    noise_init(&handshake->noise, false, &endpoint->static_key, NOISE_PROLOGUE);
    hello_write(session, &hello);
    packet_write_prefix(&packet, PACKET_RESPOND, SUBPROTOCOL_HANDSHAKE, remote_id);
    if (!noise_read(&handshake->noise, body, &padding) ||
        !noise_write(&handshake->noise, &hello, &packet)) {
        session_end(session, -EPROTO, "invalid handshake");
        return false;
    }
    session_index_remote(session);
    session_transmit(session, &packet);
    return true;
}

/* It changes with the second, so two addresses do not share a ration for long. */
static uint64_t ration_key(const struct endpoint *endpoint)
{
    return XXH3_64bits_withSeed(endpoint->secret, SECRET_SIZE, endpoint->second_ends);
}

/* A real peer finishes within a round trip, so it is the ones that never do that make room. */
static void drop_oldest(struct endpoint *endpoint)
{
    struct session *session = TAILQ_FIRST(&endpoint->opening);

    while (session->terms.dialed)
        session = TAILQ_NEXT(session, link);
    session_end(session, -ETIMEDOUT, "newer handshakes needed its place");
    endpoint->counters->drop_handshake_limit++;
}

bool answer_on_initiation(struct endpoint *endpoint, uint64_t remote_id, struct reader *body,
                          const struct path *from)
{
    if (!endpoint->answers || PACKET_PREFIX_SIZE + body->left < INITIATION_SIZE)
        return false;
    const uint8_t *cookie = read_span(body, TOKEN_SIZE);

    struct session *known = map_get(&endpoint->by_remote_id, remote_id);
    if (known && address_equal(known->terms.path.remote, from->remote)) {
        if (known->state == SESSION_RESPONDED)
            session_transmit(known, NULL);
        return true;
    }
    bool is_loaded = ++endpoint->initiations > HANDSHAKES_CALM;
    if (is_loaded && !check_cookie(endpoint, remote_id, cookie, from))
        return true;
    if ((is_loaded && !rations_take(&endpoint->rations, from->remote, ration_key(endpoint))) ||
        endpoint->by_local_id.count - endpoint->answering >= SESSIONS_MAX) {
        endpoint->counters->drop_handshake_limit++;
        return true;
    }
    if (endpoint->answering >= HANDSHAKES_MAX)
        drop_oldest(endpoint);
    return respond(endpoint, remote_id, body, from);
}

static void prepare_verdict(struct session *session, const struct error *error)
{
    uint8_t verdict = VERDICT_REFUSED;
    WRITER_ON_STACK(plain, 1 + TEXT_WIRE_MAX);
    WRITER_ON_STACK(packet, HANDSHAKE_PACKET_MAX);

    for (size_t i = 0; i < ARRAY_LENGTH(verdict_codes); i++)
        verdict = verdict_codes[i] == error->code ? (uint8_t)i : verdict;
    write_u8(&plain, verdict);
    write_text(&plain, error->text);
    packet_write_prefix(&packet, PACKET_VERDICT, SUBPROTOCOL_HANDSHAKE, session->terms.remote_id);
    noise_seal_first(session->terms.send_secret, &plain, &packet);
    buffer_free(&session->last_sent);
    buffer_append(&session->last_sent, packet.start, packet.length);
}

bool answer_on_finish(struct session *session, struct reader *body)
{
    struct endpoint *endpoint = session->endpoint;
    struct error error = {0};
    WRITER_ON_STACK(hello, HANDSHAKE_PACKET_MAX);

    if (session->state == SESSION_RESPONDED) {
        if (!noise_read(&session->handshake->noise, body, &hello))
            return false;
        noise_split(&session->handshake->noise, session->terms.send_secret,
                    session->terms.receive_secret);
        session->state = SESSION_REFUSED;
        int status = hello_accept(session, &hello, &error);
        prepare_verdict(session, &error);
        /* The workers are told first, so they know the session when its first packet comes. */
        if (status == 0)
            session_open(session);
        else if (endpoint->complaints++ < COMPLAINTS_PER_SECOND)
            log_warning("refused %s: %s", address_format(session->terms.path.remote).text,
                        error.text);
    }
    session_transmit(session, NULL);
    return true;
}

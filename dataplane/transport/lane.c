#include "dataplane/transport/lane.h"

#include <sodium.h>

#include "common/heap.h"

struct lane_session {
    struct session_terms terms;
    unsigned count;
    struct connection connections[]; /* to each of the peer's workers, or to its control lane */
};

void lane_init(struct lane *lane)
{
    TAILQ_INIT(&lane->ready);
    TAILQ_INIT(&lane->timed);
    lane->earliest = NEVER;
}

void lane_open(struct lane *lane, const struct session_terms *terms, uint64_t now)
{
    bool control = lane->number == LANE_CONTROL;
    unsigned count = control ? 1 : terms->peer_workers;
    struct lane_session *session =
        heap_aligned(sizeof(*session) + count * sizeof(session->connections[0]));

    INVARIANT(!map_get(&lane->sessions, terms->local_id));
    session->terms = *terms;
    session->count = count;
    for (unsigned i = 0; i < count; i++)
        connection_init(&session->connections[i], lane, &session->terms,
                        control ? LANE_CONTROL : (uint8_t)i, now);
    sodium_memzero(session->terms.send_secret, SECRET_SIZE);
    sodium_memzero(session->terms.receive_secret, SECRET_SIZE);
    map_put(&lane->sessions, terms->local_id, session);
    if (control)
        lane_wake(&session->connections[0]); /* starts its keepalives */
}

static void set_deadline(struct lane *lane, struct connection *connection, uint64_t deadline)
{
    if (connection->timed && deadline == NEVER)
        TAILQ_REMOVE(&lane->timed, connection, timed_link);
    else if (!connection->timed && deadline != NEVER)
        TAILQ_INSERT_TAIL(&lane->timed, connection, timed_link);
    connection->timed = deadline != NEVER;
    connection->deadline = deadline;
    lane->earliest = MIN(lane->earliest, deadline);
}

static void destroy(struct lane *lane, struct lane_session *session)
{
    for (unsigned i = 0; i < session->count; i++)
        session->connections[i].failed = true;
    for (unsigned i = 0; i < session->count && lane->hooks->closing; i++)
        lane->hooks->closing(lane->owner, &session->connections[i]);
    for (unsigned i = 0; i < session->count; i++) {
        struct connection *connection = &session->connections[i];
        if (connection->ready)
            TAILQ_REMOVE(&lane->ready, connection, ready_link);
        set_deadline(lane, connection, NEVER);
        connection_free(connection);
    }
    free(session);
}

void lane_close(struct lane *lane, uint64_t session_id)
{
    struct lane_session *session = map_remove(&lane->sessions, session_id);

    if (session)
        destroy(lane, session);
}

void lane_free(struct lane *lane)
{
    struct map sessions = lane->sessions;

    lane->sessions = (struct map){0};
    MAP_FOREACH(struct lane_session, session, &sessions)
        destroy(lane, session);
    map_free(&sessions);
}

static struct connection *connection_of(const struct lane *lane, struct lane_session *session,
                                        unsigned remote_lane)
{
    if (lane->number == LANE_CONTROL)
        return remote_lane == LANE_CONTROL ? &session->connections[0] : NULL;
    return remote_lane < session->count ? &session->connections[remote_lane] : NULL;
}

struct connection *lane_connection(const struct lane *lane, uint64_t session_id,
                                   unsigned remote_lane)
{
    struct lane_session *session = map_get(&lane->sessions, session_id);

    return session ? connection_of(lane, session, remote_lane) : NULL;
}

bool lane_receive(struct lane *lane, uint8_t *packet, size_t length, uint64_t now)
{
    struct reader reader = reader_of(packet, length);
    struct packet_header header;

    if (!packet_read_header(&reader, &header, lane->counters))
        return true;
    if (UNLIKELY(header.subprotocol == SUBPROTOCOL_HANDSHAKE ||
                 (header.to_lane == LANE_CONTROL) != (lane->number == LANE_CONTROL)))
        return false;
    struct lane_session *session = map_get(&lane->sessions, header.session);
    if (UNLIKELY(!session))
        return false;
    struct connection *connection = connection_of(lane, session, header.from_lane);
    if (LIKELY(connection && header.to_lane == lane->number))
        connection_receive(connection, &header, packet, length, now);
    else
        lane->counters->drop_wrong_lane++;
    return true;
}

bool lane_knows_session(const struct lane *lane, const uint8_t *packet, size_t length)
{
    struct reader reader = reader_of(packet, length);
    struct packet_header header;

    return packet_read_header(&reader, &header, lane->counters) &&
           map_get(&lane->sessions, header.session);
}

bool lane_is_drained(const struct lane *lane)
{
    MAP_FOREACH(struct lane_session, session, &lane->sessions)
        for (unsigned i = 0; i < session->count; i++)
            if (!connection_is_drained(&session->connections[i]))
                return false;
    return true;
}

static void wake_the_due(struct lane *lane, uint64_t now)
{
    struct connection *connection;

    lane->earliest = NEVER;
    TAILQ_FOREACH(connection, &lane->timed, timed_link) {
        if (connection->deadline <= now)
            lane_wake(connection);
        else
            lane->earliest = MIN(lane->earliest, connection->deadline);
    }
}

uint64_t lane_turn(struct lane *lane, uint64_t now)
{
    if (now >= lane->earliest)
        wake_the_due(lane, now);
    /* Those that are woken from here on wait for the next turn, which bounds this one. */
    const struct connection *last = TAILQ_LAST(&lane->ready, connection_list);
    for (struct connection *connection = NULL; connection != last;) {
        connection = TAILQ_FIRST(&lane->ready);
        uint64_t deadline = connection_turn(connection, now);
        TAILQ_REMOVE(&lane->ready, connection, ready_link);
        connection->ready = false;
        if (deadline <= now)
            lane_wake(connection);
        else
            set_deadline(lane, connection, deadline);
    }
    return TAILQ_EMPTY(&lane->ready) ? lane->earliest : now;
}

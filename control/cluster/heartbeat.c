#include "control/cluster/heartbeat.h"

#include "common/log.h"
#include "control/cluster/peers.h"

enum heartbeat_message {
    HEARTBEAT_BEAT = 1, /* the sender's time */
    HEARTBEAT_ECHO,     /* the same time, back */
};

const char *health_name(enum health health)
{
    static const char *const names[] = {"healthy", "degraded", "unreachable"};

    return names[health];
}

static void judge(struct peer_link *link)
{
    struct control *control = link->control;
    const struct cluster_options *options = control->config->cluster;
    const struct node_record *node = directory_node(&control->directory, link->node_id);
    uint64_t silence_ms = (control_now(control) - link->heard_at) / MILLISECOND;
    enum health health = silence_ms >= options->unreachable_ms ? HEALTH_UNREACHABLE
                         : silence_ms >= options->degraded_ms  ? HEALTH_DEGRADED
                                                               : HEALTH_HEALTHY;

    fleet_set_health(control->directory.fleet, link->node_id, health, link->rtt);
    if (health == link->health)
        return;
    link->health = health;
    log_at(health == HEALTH_HEALTHY ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING, "node '%s' is %s",
           node ? node->name : "?", health_name(health));
    control_on_node_changed(control);
}

void heartbeat_start_afresh(struct peer_link *link)
{
    link->heard_at = control_now(link->control);
    judge(link);
}

static void send_time(struct session *session, enum heartbeat_message type, uint64_t time)
{
    WRITER_ON_STACK(message, 8);

    write_u64(&message, time);
    connection_send(session->connection, SUBPROTOCOL_HEARTBEAT, type, &message, NULL, 0);
}

static void beat(struct timer *timer)
{
    struct control *control = CONTAINER_OF(timer, struct control, heartbeat);
    uint64_t now = control_now(control);
    /* Time in which this node did not run is no evidence against another. */
    uint64_t overslept = now - timer->deadline;

    MAP_FOREACH(struct peer_link, link, &control->peers) {
        struct session *session = peers_session(control, link->node_id);
        if (link->node_id == control->node_id)
            continue;
        link->heard_at = MIN(link->heard_at + overslept, now);
        judge(link);
        if (session)
            send_time(session, HEARTBEAT_BEAT, now);
    }
    heartbeat_start(control);
}

void heartbeat_start(struct control *control)
{
    control_after(control, &control->heartbeat,
                  control->config->cluster->heartbeat_ms * MILLISECOND, beat);
}

int heartbeat_on_message(struct control *control, struct session *session, uint8_t type,
                         struct reader *body)
{
    struct peer_link *link = map_get(&control->peers, session->terms.peer.node_id);
    uint64_t sent_at = read_u64(body);
    uint64_t now = control_now(control);

    if (body->failed || session->terms.peer.role != ROLE_NODE)
        return -EPROTO;
    if (type == HEARTBEAT_BEAT) {
        send_time(session, HEARTBEAT_ECHO, sent_at);
    } else if (type == HEARTBEAT_ECHO && link && sent_at <= now) {
        /* An echo that sat out an outage tells of the outage, not of the distance. */
        if (now - sent_at < control->config->cluster->degraded_ms * MILLISECOND)
            link->rtt = link->rtt ? (7 * link->rtt + now - sent_at) / 8 : now - sent_at;
        link->heard_at = now;
        judge(link);
    }
    return 0;
}

enum health heartbeat_health(const struct control *control, uint64_t node_id)
{
    const struct peer_link *link = map_get(&control->peers, node_id);

    return link ? link->health : HEALTH_UNREACHABLE;
}

bool node_is_reachable(const struct control *control, const struct node_record *node)
{
    return node && !node->has_left &&
           heartbeat_health(control, node->node_id) != HEALTH_UNREACHABLE;
}

uint64_t heartbeat_rtt(const struct control *control, uint64_t node_id)
{
    const struct peer_link *link = map_get(&control->peers, node_id);

    return link ? link->rtt : 0;
}

#include "control/cluster/peers.h"

#include "common/heap.h"
#include "common/log.h"
#include "control/cluster/heartbeat.h"

#define RETRY_FIRST (100 * MILLISECOND)
#define REDIAL_DOUBLINGS 3
#define UPGRADE_DOUBLINGS 7

static void announce_route(struct peer_link *link, uint64_t session)
{
    for (unsigned i = 0; i < link->control->config->workers; i++) {
        struct order *order = order_create(ORDER_ROUTE, i);
        order->route.node_id = link->node_id;
        order->route.session = session;
        control_order(link->control, order);
    }
}

static void on_timer(struct timer *timer);

static void come_back_later(struct peer_link *link)
{
    control_after(link->control, &link->timer, RETRY_FIRST << link->tries, on_timer);
    link->tries = MIN(link->tries + 1, link->session ? UPGRADE_DOUBLINGS : REDIAL_DOUBLINGS);
}

/* Dials the node, or with an open session only the paths that are better than its own. */
static void dial(struct peer_link *link)
{
    struct control *control = link->control;
    const struct node_record *node = directory_node(&control->directory, link->node_id);
    struct path paths[DIAL_PATHS_MAX];

    if (!node || link->better || (link->session && link->session->state != SESSION_OPEN))
        return;
    unsigned count = control_paths(control, node->node_id, &node->contacts, paths);
    for (unsigned i = 0; link->session && i < count; i++)
        if (address_equal(paths[i].remote, link->session->terms.path.remote))
            count = i;
    if (link->session && count == 0)
        return;
    struct session *session = endpoint_dial(&control->endpoint, paths, count, node->node_id);
    session->user = &link->user;
    *(link->session ? &link->better : &link->session) = session;
}

static void on_timer(struct timer *timer)
{
    struct peer_link *link = CONTAINER_OF(timer, struct peer_link, timer);
    struct control *control = link->control;

    if (!link->retired || !link->session)
        dial(link);
    else if (!TAILQ_EMPTY(&control->outgoings) || !TAILQ_EMPTY(&control->orchestrations) ||
             calls_pending_on(&control->calls, link->retired))
        come_back_later(link);
    else
        session_end(link->retired, -ECANCELED, "a better path was found");
}

static void on_opened(struct session_user *user, struct session *session)
{
    struct peer_link *link = CONTAINER_OF(user, struct peer_link, user);

    if (session == link->better) {
        link->retired = link->session;
        link->session = session;
        link->better = NULL;
    }
    if (link->node_id != link->control->node_id)
        log_info("reached node '%s' at %s", session->terms.peer.name,
                 address_format(session->terms.path.remote).text);
    announce_route(link, session->terms.local_id);
    link->tries = 0;
    come_back_later(link);
}

static void on_ended(struct session_user *user, struct session *session)
{
    struct peer_link *link = CONTAINER_OF(user, struct peer_link, user);

    if (session == link->retired) {
        link->retired = NULL;
    } else if (session == link->better) {
        link->better = NULL;
    } else {
        if (session->connection) {
            log_warning("lost a node: %s", session->reason.text);
            announce_route(link, 0);
            link->tries = 0;
        }
        link->session = link->better;
        link->better = NULL;
    }
    come_back_later(link);
}

static void abandon(struct session **session, const char *reason)
{
    if (!*session)
        return;
    (*session)->user = NULL;
    session_end(*session, -ECONNRESET, "%s", reason);
    *session = NULL;
}

static void destroy(struct peer_link *link, const char *reason)
{
    timer_stop(&link->control->timers, &link->timer);
    abandon(&link->session, reason);
    abandon(&link->better, reason);
    abandon(&link->retired, reason);
    free(link);
}

static bool reaches(const struct peer_link *link, const struct node_record *node)
{
    const struct session *session = link->session;

    if (session && session->state == SESSION_OPEN)
        return session->terms.peer.incarnation == node->incarnation;
    return link->incarnation == node->incarnation;
}

void peers_reconcile(struct control *control, uint64_t node_id)
{
    const struct node_record *node = directory_node(&control->directory, node_id);
    struct peer_link *link = map_get(&control->peers, node_id);

    if (link && (!node || !reaches(link, node))) {
        announce_route(link, 0);
        destroy(map_remove(&control->peers, node_id), "the node has restarted");
        link = NULL;
    }
    if (!node)
        return;
    if (!link) {
        link = NEW(struct peer_link);
        *link = (struct peer_link){control, node_id, .user = {on_opened, on_ended},
                                   .heard_at = control_now(control)};
        map_put(&control->peers, node_id, link);
        dial(link);
    }
    if (link->incarnation != node->incarnation)
        heartbeat_start_afresh(link);
    link->incarnation = node->incarnation;
}

void peers_on_sign_of_life(struct control *control, uint64_t node_id)
{
    struct peer_link *link = map_get(&control->peers, node_id);

    if (link && !link->session)
        dial(link);
}

void peers_free(struct control *control)
{
    MAP_FOREACH(struct peer_link, link, &control->peers) {
        struct session *sessions[] = {link->session, link->better, link->retired};
        /* The endpoint ends them, with a goodbye. */
        for (size_t i = 0; i < ARRAY_LENGTH(sessions); i++)
            if (sessions[i])
                sessions[i]->user = NULL;
        timer_stop(&control->timers, &link->timer);
    }
    map_free_all(&control->peers);
}

struct session *peers_session(const struct control *control, uint64_t node_id)
{
    const struct peer_link *link = map_get(&control->peers, node_id);

    return link && link->session && link->session->state == SESSION_OPEN ? link->session : NULL;
}

void peers_call(struct control *control, const struct node_record *node, const char *method,
                json_t *arguments, uint64_t timeout, call_done *done, void *argument)
{
    if (!map_get(&control->peers, node->node_id))
        peers_reconcile(control, node->node_id);
    struct peer_link *link = map_get(&control->peers, node->node_id);
    if (!link->session)
        dial(link);
    calls_send(&control->calls, link->session, method, arguments, timeout, done, argument);
}

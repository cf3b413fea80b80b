#include "client/attachment.h"

#include "common/heap.h"
#include "common/text.h"
#include "dataplane/transport/json_fields.h"

#define RETRY_FIRST (200 * MICROSECOND)
#define RETRY_DOUBLINGS 9
#define TRIES_WITH_ONE_GATEWAY 3
#define TRIES_WITH_INFORMANT 32
/* Longer than a node waits for the store before it answers from its own copy. */
#define LOOKUP_TIMEOUT (3 * SECOND)

static void halt(struct attachment *attachment)
{
    struct mesh_client *client = attachment->client;

    flow_close(&attachment->flow, FLOW_END_DONE, NULL);
    calls_forget(&client->calls, attachment);
    calls_forget(&client->calls, &attachment->witnesses);
    attachment->witnesses.is_refreshing = false;
    witnesses_free(attachment);
    timer_stop(&client->timers, &attachment->retry);
    timer_stop(&client->timers, &attachment->patience);
    attachment->session = NULL;
    attachment->state = ATTACHMENT_FAILED;
}

void attachment_fail(struct attachment *attachment, int code, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    error_vformat(&attachment->error, code, format, arguments);
    va_end(arguments);
    halt(attachment);
}

static void on_patience_gone(struct timer *timer)
{
    struct attachment *attachment = CONTAINER_OF(timer, struct attachment, patience);
    const struct mesh_client *client = attachment->client;
    bool alone = TAILQ_EMPTY(&client->endpoint.open) && client->seed_error.code;

    attachment_fail(attachment, -EHOSTUNREACH, "cannot reach '%s' for %" PRIu64 " ms: %s",
                    attachment->name, client->config.patience_ms,
                    alone ? client->seed_error.text : attachment->error.text);
}

static void start_patience(struct attachment *attachment)
{
    struct mesh_client *client = attachment->client;

    timer_start(&client->timers, &attachment->patience,
                client_now(client) + client->config.patience_ms * MILLISECOND, on_patience_gone);
}

static void on_retry(struct timer *timer);

static void retry_later(struct attachment *attachment, enum attachment_state state)
{
    struct mesh_client *client = attachment->client;

    attachment->state = state;
    attachment->session = NULL;
    timer_start(&client->timers, &attachment->retry,
                client_now(client) + (RETRY_FIRST << attachment->tries), on_retry);
    attachment->tries = MIN(attachment->tries + 1, RETRY_DOUBLINGS);
}

static void open_flow(struct attachment *attachment)
{
    struct connection *connection =
        lane_connection(&attachment->client->lane, attachment->session->terms.local_id,
                        attachment->location.worker);

    if (!connection) {
        retry_later(attachment, ATTACHMENT_RESOLVING); /* the node came back with fewer workers */
        return;
    }
    attachment->state = ATTACHMENT_OPENING;
    attachment->request.epoch = attachment->location.epoch;
    attachment->request.ticket = attachment->location.ticket;
    attachment->request.life = attachment->location.life;
    flow_open(&attachment->flow, connection, &attachment->request);
}

static void dial(struct attachment *attachment)
{
    attachment->state = ATTACHMENT_DIALING;
    attachment->session = client_reach(attachment->client, &attachment->location);
    if (attachment->session->state == SESSION_OPEN)
        open_flow(attachment);
}

/* A redirect may be ahead of the directory, so only a later epoch is news. */
static void go_to(struct attachment *attachment, const struct location *location)
{
    uint64_t life = attachment->location.life;

    if (location->epoch >= attachment->location.epoch)
        attachment->location = *location;
    if (attachment->location.life == life || !attachment->was_attached) {
        dial(attachment);
        return;
    }
    attachment->state = ATTACHMENT_INTERRUPTED;
    attachment->session = NULL;
    timer_stop(&attachment->client->timers, &attachment->patience);
}

int attachment_resume(struct attachment *attachment, struct error *notice)
{
    start_patience(attachment);
    dial(attachment);
    return FAIL(notice, MESH_DISCONTINUITY,
                "discontinuity: '%s' lost its state, and has started again under epoch %" PRIu64
                ", from its checkpoint if it has one",
                attachment->name, attachment->location.life);
}

static bool read_location(json_t *result, struct location *location)
{
    uint64_t worker = 0;
    bool valid = field_number(result, "epoch", INT64_MAX, &location->epoch) &&
                 field_number(result, "life", INT64_MAX, &location->life) &&
                 field_id(result, "node_id", &location->node_id) &&
                 field_number(result, "worker", WORKERS_MAX - 1, &worker) &&
                 contacts_from_json(json_object_get(result, "contacts"), &location->contacts);

    location->worker = (unsigned)worker;
    return valid;
}

/* Says whether it was well formed. */
static bool take_view(struct attachment *attachment, json_t *result, uint64_t witness)
{
    if (!attachment->view)
        attachment->view = NEW(struct group_view);
    if (!group_view_update(attachment->view, json_object_get(result, "group"),
                           witness ?: NO_WITNESS))
        return false;
    attachment_confirm(attachment);
    witnesses_update(attachment, json_object_get(result, "witnesses"));
    attachment->viewed(attachment);
    return true;
}

static void on_lookup_failed(struct attachment *attachment, const struct error *error)
{
    if (error->code == -ENOENT && attachment->request.origin) {
        attachment_fail(attachment, -ENOENT, "'%s' was stopped", attachment->name);
    } else if (error->code == -ENOTCONN || error->code == -ETIMEDOUT || error->code == -ENOSPC) {
        /* A node that is too slow to answer makes way for another. */
        if (error->code == -ETIMEDOUT && attachment->session)
            session_fail(attachment->session, -ETIMEDOUT);
        attachment->error = *error;
        retry_later(attachment, ATTACHMENT_RESOLVING);
    } else {
        attachment_fail(attachment, error->code, "%s", error->text);
    }
}

static void on_lookup(void *argument, json_t *result, const struct error *error)
{
    struct attachment *attachment = argument;
    bool is_group = attachment->viewed && json_object_get(result, "group");
    struct location location = {0};
    uint64_t origin = 0;

    if (error) {
        on_lookup_failed(attachment, error);
        return;
    }
    bool valid = field_id(result, "origin", &origin);
    if (valid && attachment->request.origin && attachment->request.origin != origin) {
        attachment_fail(attachment, -ENOENT, "'%s' was stopped, and another daemon has its name",
                        attachment->name);
        return;
    }
    attachment->request.origin = origin;
    attachment->session = NULL;
    if (!valid ||
        !(is_group ? take_view(attachment, result, 0) : read_location(result, &location))) {
        attachment_fail(attachment, -EPROTO, "the node's answer to a lookup is malformed");
    } else if (!is_group) {
        field_id(result, "sentinel", &attachment->sentinel);
        witnesses_update(attachment, json_object_get(result, "witnesses"));
        go_to(attachment, &location);
    }
}

json_t *attachment_question(const struct attachment *attachment)
{
    return json_pack("{ss sb}", "name", attachment->name, "groups", attachment->viewed != NULL);
}

static void resolve(struct attachment *attachment)
{
    struct mesh_client *client = attachment->client;
    struct session *informant = attachment->informant_tries++ < TRIES_WITH_INFORMANT
                                    ? endpoint_find(&client->endpoint, attachment->informant)
                                    : NULL;

    attachment->state = ATTACHMENT_RESOLVING;
    if (!informant && attachment->tries >= TRIES_WITH_ONE_GATEWAY && client_gateway(client))
        client_change_gateway(client);
    attachment->session = informant ?: client_gateway(client);
    if (attachment->session)
        calls_send(&client->calls, attachment->session, "lookup", attachment_question(attachment),
                   LOOKUP_TIMEOUT, on_lookup, attachment);
    else
        retry_later(attachment, ATTACHMENT_RESOLVING);
}

/* The old node may be alive and hold the producer's position, so the flow is not "done". */
static void follow_news(struct attachment *attachment, const struct location *location)
{
    struct mesh_client *client = attachment->client;

    if (attachment->state == ATTACHMENT_INTERRUPTED) {
        attachment->location = *location;
        return;
    }
    if (attachment->state == ATTACHMENT_ATTACHED)
        start_patience(attachment);
    flow_close(&attachment->flow, FLOW_END_LOST, NULL);
    calls_forget(&client->calls, attachment);
    timer_stop(&client->timers, &attachment->retry);
    attachment->tries = 0;
    go_to(attachment, location);
}

void attachment_take_news(struct attachment *attachment, json_t *news, uint64_t session)
{
    struct location location = {0};
    uint64_t origin;

    if (attachment->state == ATTACHMENT_FAILED || !attachment->request.origin)
        return;
    if (!field_id(news, "origin", &origin) || origin != attachment->request.origin) {
        if (attachment->view)
            attachment_refresh(attachment); /* a daemon's own flow says when it has gone */
    } else if (attachment->view) {
        take_view(attachment, news, session);
    } else if (read_location(news, &location) && location.epoch >= attachment->location.epoch) {
        witnesses_update(attachment, json_object_get(news, "witnesses"));
        if (location.epoch == attachment->location.epoch)
            return;
        attachment->informant = session;
        attachment->informant_tries = 0;
        field_id(news, "sentinel", &attachment->sentinel);
        follow_news(attachment, &location);
    }
}

void attachments_on_notice(struct mesh_client *client, json_t *news, uint64_t session)
{
    const char *name = json_string_value(json_object_get(news, "name")) ?: "";
    struct attachment *attachment;

    TAILQ_FOREACH(attachment, &client->attachments, link)
        if (strcmp(attachment->name, name) == 0)
            attachment_take_news(attachment, news, session);
}

static void on_refreshed(void *argument, json_t *result, const struct error *error)
{
    struct attachment *attachment = CONTAINER_OF(argument, struct attachment, witnesses);
    uint64_t origin = 0;

    attachment->witnesses.is_refreshing = false;
    if (error && error->code != -ENOENT)
        client_change_gateway(attachment->client);
    else if (field_id(result, "origin", &origin) && origin == attachment->request.origin)
        attachment_take_news(attachment, result, 0);
    else if (attachment->view)
        attachment_fail(attachment, -ENOENT, "'%s' was stopped", attachment->name);
}

void attachment_refresh(struct attachment *attachment)
{
    struct mesh_client *client = attachment->client;
    struct session *gateway = client_gateway(client);

    if (!gateway || attachment->witnesses.is_refreshing || attachment->state == ATTACHMENT_FAILED)
        return;
    attachment->witnesses.is_refreshing = true;
    calls_send(&client->calls, gateway, "lookup", attachment_question(attachment), LOOKUP_TIMEOUT,
               on_refreshed, &attachment->witnesses);
}

static void on_retry(struct timer *timer)
{
    struct attachment *attachment = CONTAINER_OF(timer, struct attachment, retry);

    if (attachment->state == ATTACHMENT_DIALING)
        dial(attachment);
    else
        resolve(attachment);
}

void attachment_start(struct attachment *attachment, struct mesh_client *client, const char *name,
                      const struct flow_handlers *handlers)
{
    attachment->client = client;
    attachment->flow.handlers = handlers;
    attachment->request.party = random_id();
    TAILQ_INSERT_TAIL(&client->attachments, attachment, link);
    client->attachment_count++;
    if (text_check_name("daemon", name, &attachment->error) < 0) {
        halt(attachment);
        return;
    }
    TEXT_COPY(attachment->name, name);
    error_format(&attachment->error, -ETIMEDOUT, "its node does not answer");
    attachment_retry(attachment);
}

void attachment_retry(struct attachment *attachment)
{
    start_patience(attachment);
    resolve(attachment);
}

int attachment_await(struct attachment *attachment)
{
    while (attachment->state < ATTACHMENT_ATTACHED && !attachment->was_attached)
        client_wait(attachment->client, NEVER);
    return attachment->state == ATTACHMENT_FAILED ? client_report(&attachment->error) : 0;
}

void attachment_confirm(struct attachment *attachment)
{
    attachment->state = ATTACHMENT_ATTACHED;
    attachment->was_attached = true;
    attachment->tries = 0;
    timer_stop(&attachment->client->timers, &attachment->patience);
}

void attachment_stop(struct attachment *attachment)
{
    halt(attachment);
    TAILQ_REMOVE(&attachment->client->attachments, attachment, link);
    attachment->client->attachment_count--;
    free(attachment->view);
}

/* With the session ready, the pause will hold no handshake. */
void attachment_on_moving(struct flow *flow, const struct location *target)
{
    client_reach(CONTAINER_OF(flow, struct attachment, flow)->client, target);
}

void attachment_on_ended(struct flow *flow, enum flow_end reason, const struct location *location)
{
    struct attachment *attachment = CONTAINER_OF(flow, struct attachment, flow);

    if (attachment->state == ATTACHMENT_ATTACHED || reason == FLOW_END_BUSY)
        start_patience(attachment);
    if (location && location->epoch > attachment->location.epoch) {
        go_to(attachment, location);
    } else if (reason == FLOW_END_BUSY) {
        retry_later(attachment, ATTACHMENT_DIALING);
    } else if (reason == FLOW_END_EXPIRED) {
        attachment_fail(attachment, -ESTALE,
                        "'%s' has forgotten this producer, which was away for longer than the "
                        "node's producer_expiry_ms. Its unacknowledged events may or may not have "
                        "taken effect",
                        attachment->name);
    } else if (reason == FLOW_END_LIMIT) {
        attachment_fail(attachment, -ENOSPC, "'%s' has as many %s as it may have", attachment->name,
                        attachment->request.flags & FLOW_SUBSCRIBE ? "subscribers" : "producers");
    } else if (reason == FLOW_END_TOO_LARGE) {
        attachment_fail(attachment, -EMSGSIZE, "'%s' refused an event as too large",
                        attachment->name);
    } else {
        retry_later(attachment, ATTACHMENT_RESOLVING);
    }
}

void attachments_extend_patience(struct mesh_client *client, uint64_t time)
{
    struct attachment *attachment;

    TAILQ_FOREACH(attachment, &client->attachments, link)
        if (timer_is_running(&attachment->patience))
            timer_start(&client->timers, &attachment->patience,
                        attachment->patience.deadline + time, on_patience_gone);
}

void attachments_on_session(struct mesh_client *client, struct session *session)
{
    struct attachment *attachment;

    TAILQ_FOREACH(attachment, &client->attachments, link) {
        if (session->state != SESSION_OPEN)
            witnesses_on_session_ended(attachment, session);
        if (session->state != SESSION_OPEN && attachment->view)
            group_view_forget(attachment->view, session->terms.local_id);
        if (attachment->session != session)
            continue;
        if (session->state == SESSION_OPEN) {
            open_flow(attachment);
            continue;
        }
        /* A lookup or a flow on the session is told of its end too, and goes on from there. */
        attachment->error = session->reason;
        attachment->session = NULL;
        if (attachment->state == ATTACHMENT_DIALING)
            retry_later(attachment, ATTACHMENT_RESOLVING);
    }
}

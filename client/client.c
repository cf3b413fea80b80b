#include "client/client.h"

#include "client/attachment.h"
#include "common/heap.h"

#define DRAIN_TIME (500 * MILLISECOND)
#define ABSENCE_SHORTEST SECOND /* a step that is less overdue than this is merely late */

static _Thread_local struct error last_error;

int client_report(const struct error *error)
{
    last_error = *error;
    return error->code;
}

const char *mesh_last_error(void)
{
    return last_error.text;
}

static void on_opened(void *owner, struct session *session)
{
    struct mesh_client *client = owner;

    lane_open(&client->lane, &session->terms, client_now(client));
    calls_opened(&client->calls, session);
    attachments_on_session(client, session);
}

static void on_ended(void *owner, struct session *session)
{
    struct mesh_client *client = owner;

    client_on_session_ended(client, session);
    attachments_on_session(client, session);
    lane_close(&client->lane, session->terms.local_id);
    calls_ended(&client->calls, session);
}

static void on_call(void *owner, const struct caller *caller, const char *method, json_t *arguments)
{
    struct mesh_client *client = owner;

    if (caller->id)
        CALLER_FAIL(caller, -ENOSYS, "a client takes no calls");
    else if (strcmp(method, "located") == 0)
        attachments_on_notice(client, arguments, caller->session);
    else if (client->listener)
        client->listener(client->listener_argument, method, arguments);
}

void client_listen(struct mesh_client *client, client_listener *listener, void *argument)
{
    client->listener = listener;
    client->listener_argument = argument;
}

static int on_control_message(void *owner, struct session *session, enum subprotocol subprotocol,
                              uint8_t type, struct reader *body)
{
    struct mesh_client *client = owner;

    if (subprotocol != SUBPROTOCOL_CALLS)
        return -EPROTO;
    return calls_receive(&client->calls, session, type, body, on_call, client);
}

static size_t packet_max(void *owner, unsigned port)
{
    const struct client_driver *driver = &((struct mesh_client *)owner)->driver;

    return driver->packet_max(driver->output.driver, port);
}

static const struct endpoint_hooks endpoint_hooks = {on_opened, on_ended, on_control_message,
                                                     packet_max, NULL};

static int on_flow_message(void *owner, struct connection *connection, enum subprotocol subprotocol,
                           uint8_t type, struct reader *body)
{
    return subprotocol == SUBPROTOCOL_EVENTS ? flows_receive(connection, type, body, NULL, NULL)
                                             : -EPROTO;
}

static bool on_fill(void *owner, struct connection *connection)
{
    return flows_fill(connection);
}

static void on_failed(void *owner, struct connection *connection, int code)
{
    struct mesh_client *client = owner;
    struct session *session = endpoint_find(&client->endpoint, connection->terms->local_id);

    if (session)
        session_fail(session, code);
}

static void on_closing(void *owner, struct connection *connection)
{
    flows_close(connection);
}

static const struct lane_hooks lane_hooks = {on_flow_message, on_fill, on_failed, on_closing};

struct mesh_client *client_create(const struct client_config *config,
                                  const struct client_driver *driver)
{
    struct mesh_client *client = NEW(struct mesh_client);

    client->config = *config;
    client->driver = *driver;
    client->endpoint = (struct endpoint){
        .credentials = &client->config.credentials,
        .options = &client->config.transport,
        .counters = &client->counters,
        .output = driver->output,
        .hooks = &endpoint_hooks,
        .owner = client,
        .workers = 1,
    };
    endpoint_init(&client->endpoint, driver->time(driver->output.driver));
    client->lane = (struct lane){
        .options = &client->config.transport,
        .counters = &client->counters,
        .output = driver->output,
        .hooks = &lane_hooks,
        .owner = client,
    };
    lane_init(&client->lane);
    calls_init(&client->calls);
    TAILQ_INIT(&client->attachments);
    return client;
}

void client_drain(struct mesh_client *client)
{
    client_step(client);
    uint64_t deadline = client_now(client) + DRAIN_TIME;
    while (!lane_is_drained(&client->lane) && client_wait(client, deadline))
        continue;
}

void client_destroy(struct mesh_client *client)
{
    INVARIANT(TAILQ_EMPTY(&client->attachments));
    calls_forget_all(&client->calls);
    endpoint_free(&client->endpoint);
    client->driver.flush(client->driver.output.driver);
    lane_free(&client->lane);
    timers_free(&client->timers);
    identity_wipe(&client->config.credentials.identity);
    free(client);
}

void client_receive(struct mesh_client *client, uint8_t *packet, size_t length,
                    const struct path *from)
{
    if (UNLIKELY(!lane_receive(&client->lane, packet, length, client_now(client))))
        endpoint_receive(&client->endpoint, packet, length, from, client->endpoint.time);
}

/* If the file has nothing better, the peers will say that the certificate has expired. */
static void renew(struct mesh_client *client)
{
    struct credentials *own = &client->config.credentials;
    struct credentials *read = NEW(struct credentials);
    struct error ignored;

    if (credentials_load(own->path, read, &ignored) == 0 &&
        credentials_adopt(own, read, client->endpoint.time.wall, &ignored) > 0) {
        client->renewal = (struct renewal){0};
        calls_show_certificate(&client->endpoint);
    }
    credentials_wipe(read);
    free(read);
}

bool client_step(struct mesh_client *client)
{
    const struct client_driver *driver = &client->driver;

    client->endpoint.time = driver->time(driver->output.driver);
    uint64_t now = client_now(client);
    client->steps++;
    if (UNLIKELY(now >= client->endpoint.second_ends) &&
        renewal_is_due(&client->renewal, &client->config.credentials, client->endpoint.time.wall))
        renew(client);
    /* Time in which the program made no call was not spent looking for a daemon. */
    if (UNLIKELY(now > client->due && now - client->due > ABSENCE_SHORTEST))
        attachments_extend_patience(client, now - client->due);
    /*
     * What has been published since the last step does not wait for a look at the port, unless a
     * deadline has passed. What that waits for may have come.
     */
    if (!TAILQ_EMPTY(&client->lane.ready) && now < client->lane.earliest) {
        lane_turn(&client->lane, now);
        driver->flush(driver->output.driver);
    }
    unsigned received = driver->receive(driver->output.driver, client);
    timers_run(&client->timers, now);
    calls_turn(&client->calls, now);
    uint64_t due = endpoint_turn(&client->endpoint, client->endpoint.time);
    uint64_t lane_due = lane_turn(&client->lane, now);
    driver->flush(driver->output.driver);

    due = MIN(MIN(due, lane_due), endpoint_has_news(&client->endpoint) ? now : NEVER);
    client->due = MIN(due, MIN(timers_next(&client->timers), calls_next_deadline(&client->calls)));
    return received > 0;
}

bool client_wait(struct mesh_client *client, uint64_t deadline)
{
    const struct client_driver *driver = &client->driver;
    uint64_t due = client->due;

    /* A timer that has just fired may have changed what the caller waits for. */
    if (!client_step(client) && due > client_now(client)) {
        uint64_t until = MIN(deadline, client->due);
        if (until > client_now(client)) {
            driver->wait(driver->output.driver, until - client_now(client));
            client_step(client);
        }
    }
    return client_now(client) < deadline;
}

uint64_t client_deadline(const struct mesh_client *client, int timeout_ms)
{
    if (timeout_ms <= 0)
        return timeout_ms ? NEVER : 0;
    return client->driver.time(client->driver.output.driver).now +
           (uint64_t)timeout_ms * MILLISECOND;
}

void mesh_client_poll(struct mesh_client *client, int timeout_ms)
{
    client_wait(client, client_deadline(client, timeout_ms));
}

int mesh_client_timeout(const struct mesh_client *client)
{
    uint64_t now = client->driver.time(client->driver.output.driver).now;

    if (client->due <= now || !TAILQ_EMPTY(&client->lane.ready))
        return 0;
    return (int)howmany(client->due - now, MILLISECOND);
}

struct answer {
    bool done;
    json_t *result;
    struct error *error;
};

static void on_answer(void *argument, json_t *result, const struct error *error)
{
    struct answer *answer = argument;

    answer->done = true;
    answer->result = json_incref(result);
    if (error)
        *answer->error = *error;
}

int client_call(struct mesh_client *client, const char *method, json_t *arguments, json_t **result,
                struct error *error)
{
    struct answer answer = {.error = error};

    if (client_connect(client, error) < 0) {
        json_decref(arguments);
        return error->code;
    }
    struct session *session = client_gateway(client);
    uint64_t session_id = session->terms.local_id;
    calls_send(&client->calls, session, method, arguments, NEVER, on_answer, &answer);
    for (client_step(client); !answer.done;)
        client_wait(client, NEVER);
    client->answered = endpoint_find(&client->endpoint, session_id) != NULL;
    *result = answer.result;
    return answer.result ? 0 : error->code;
}

bool client_was_answered(const struct mesh_client *client)
{
    return client->answered;
}

const struct credentials *client_credentials(const struct mesh_client *client)
{
    return &client->config.credentials;
}

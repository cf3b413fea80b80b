#include "dataplane/transport/calls.h"

#include "common/heap.h"

#define CERTIFICATE_NOTICE "certificate"
#define RENEWALS_PER_SECOND 4

enum call_message {
    CALL_REQUEST = 1, /* {"id", "method", "arguments"}, with no id for a notice */
    CALL_ANSWER,      /* {"id", "result"} or {"id", "error": {"code", "message"}} */
};

struct call {
    json_int_t id;
    struct session *session;
    json_t *unsent; /* while the session is opening */
    uint64_t deadline;
    bool too_large;
    call_done *done;
    void *argument;
    TAILQ_ENTRY(call) link;
};

void calls_init(struct calls *calls)
{
    TAILQ_INIT(&calls->waiting);
    calls->earliest = NEVER;
}

static const char *contents_key(uint8_t type)
{
    return type == CALL_REQUEST ? "arguments" : "result";
}

/* The contents may be someone else's too, so it is a copy that loses its payload. */
static json_t *detach_payload(json_t *message, enum call_message type)
{
    json_t *contents = json_object_get(message, contents_key(type));
    json_t *payload = json_incref(json_object_get(contents, CALL_PAYLOAD));

    if (payload) {
        contents = json_copy(contents);
        json_object_del(contents, CALL_PAYLOAD);
        json_object_set_new(message, contents_key(type), contents);
    }
    return payload;
}

/* Takes over `message`. Fails if it is NULL or over the limit. */
static bool transmit(struct session *session, enum call_message type, json_t *message)
{
    json_t *payload = detach_payload(message, type);
    char *text = message ? json_dumps(message, JSON_COMPACT) : NULL;
    size_t length = text ? strlen(text) + (payload != NULL) : 0;
    bool fits =
        text && length <= CALL_SIZE_MAX && length + json_string_length(payload) <= MESSAGE_MAX;

    if (fits)
        connection_send(session->connection, SUBPROTOCOL_CALLS, type,
                        &(struct writer){(uint8_t *)text, length, length},
                        json_string_value(payload), json_string_length(payload));
    free(text);
    json_decref(payload);
    json_decref(message);
    return fits;
}

static void transmit_call(struct calls *calls, struct call *call)
{
    if (!transmit(call->session, CALL_REQUEST, call->unsent)) {
        call->too_large = true;
        calls->earliest = call->deadline = 0;
    }
    call->unsent = NULL;
}

void calls_send(struct calls *calls, struct session *session, const char *method, json_t *arguments,
                uint64_t timeout, call_done *done, void *argument)
{
    struct call *call = NEW(struct call);

    call->id = ++calls->last_id;
    call->session = session;
    call->unsent =
        json_pack("{sI ss so}", "id", call->id, "method", method, "arguments", arguments);
    call->deadline = timeout == NEVER ? NEVER : session->endpoint->time.now + timeout;
    calls->earliest = MIN(calls->earliest, call->deadline);
    call->done = done;
    call->argument = argument;
    TAILQ_INSERT_TAIL(&calls->waiting, call, link);
    if (session->state == SESSION_OPEN || !call->unsent)
        transmit_call(calls, call);
}

void calls_forget(struct calls *calls, const void *argument)
{
    struct call *call;

    TAILQ_FOREACH(call, &calls->waiting, link)
        if (call->argument == argument)
            call->done = NULL;
}

void calls_forget_all(struct calls *calls)
{
    struct call *call;

    TAILQ_FOREACH(call, &calls->waiting, link)
        call->done = NULL;
}

static struct call *first_on(const struct calls *calls, const struct session *session)
{
    struct call *call;

    TAILQ_FOREACH(call, &calls->waiting, link)
        /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it misses that a freed one left the list */
        if (call->session == session)
            break;
    return call;
}

bool calls_pending_on(const struct calls *calls, const struct session *session)
{
    return first_on(calls, session) != NULL;
}

void calls_notify(struct session *session, const char *method, json_t *arguments)
{
    /* The receiver cannot ask again for a notice, so one that is not sent ends the session. */
    if (!transmit(session, CALL_REQUEST,
                  json_pack("{ss so}", "method", method, "arguments", arguments)))
        session_end(session, -EMSGSIZE, "a '%s' notice was too large to send", method);
}

static void finish(struct calls *calls, struct call *call, json_t *result,
                   const struct error *error)
{
    TAILQ_REMOVE(&calls->waiting, call, link);
    if (call->done)
        call->done(call->argument, result, error);
    json_decref(call->unsent);
    free(call);
}

/* Takes over `value`. */
static bool answer(const struct caller *caller, const char *key, json_t *value)
{
    struct session *session = endpoint_find(caller->endpoint, caller->session);

    if (!session || caller->id == 0) {
        json_decref(value);
        return true;
    }
    if (!transmit(session, CALL_ANSWER, json_pack("{sI so}", "id", caller->id, key, value)))
        return false;
    session->unanswered--;
    return true;
}

void caller_reply(const struct caller *caller, json_t *result)
{
    if (!answer(caller, "result", result))
        CALLER_FAIL(caller, -EMSGSIZE, "the answer is over the limit of %zu bytes", CALL_SIZE_MAX);
}

void caller_refuse(const struct caller *caller, const struct error *error)
{
    answer(caller, "error",
           json_pack("{ss ss}", "code", error_name(error->code), "message", error->text));
}

static void show_certificate(struct session *session)
{
    WRITER_ON_STACK(wire, CERTIFICATE_WIRE_MAX);

    certificate_write(&wire, &session->endpoint->credentials->certificate);
    calls_notify(session, CERTIFICATE_NOTICE,
                 json_pack("{so}", CALL_PAYLOAD, payload_to_json(wire.start, wire.length)));
}

void calls_opened(struct calls *calls, struct session *session)
{
    struct call *call;

    if (session->endpoint->time.now < session->endpoint->renewal_is_news_until)
        show_certificate(session);
    TAILQ_FOREACH(call, &calls->waiting, link)
        if (call->session == session && call->unsent)
            transmit_call(calls, call);
}

void calls_ended(struct calls *calls, struct session *session)
{
    struct error error;
    struct call *call;

    error_format(&error, -ENOTCONN, "%s", session->reason.text);
    while ((call = first_on(calls, session)))
        finish(calls, call, NULL, &error);
}

static int on_answer(struct calls *calls, const struct session *session, json_t *message)
{
    json_int_t id = json_integer_value(json_object_get(message, "id"));
    json_t *result = json_object_get(message, "result");
    const char *code = "";
    const char *text = "";
    struct error error;
    struct call *call;

    if (!json_is_object(result) &&
        json_unpack(message, "{s{ss ss}}", "error", "code", &code, "message", &text) < 0)
        return -EPROTO;
    error_format(&error, error_from_name(code), "%s", text);
    TAILQ_FOREACH(call, &calls->waiting, link) {
        if (call->id == id && call->session == session) {
            if (json_is_object(result))
                finish(calls, call, result, NULL);
            else
                finish(calls, call, NULL, &error);
            break;
        }
    }
    return 0;
}

void calls_show_certificate(struct endpoint *endpoint)
{
    endpoint->renewal_is_news_until = endpoint->time.now + 2 * HANDSHAKE_LIFETIME;
    TAILQ_FOREACH_MUTABLE(session, &endpoint->open, link)
        show_certificate(session);
}

/* One that does not hold changes nothing, so the session ends when the old one says. */
static void on_certificate(struct session *session, const json_t *payload)
{
    const struct endpoint *endpoint = session->endpoint;
    struct reader reader = reader_of(json_string_value(payload) ?: "", json_string_length(payload));
    struct certificate renewed = {0};
    struct error ignored;

    /* Checking a signature is dear, and a certificate is seldom renewed. */
    if (session->renewals++ >= RENEWALS_PER_SECOND)
        return;
    certificate_read(&reader, &renewed);
    if (!reader.failed && certificate_check_successor(&session->certificate, &renewed,
                                                      endpoint->credentials->cluster_key,
                                                      endpoint->time.wall, &ignored) == 0)
        session->certificate = renewed;
}

static int on_request(struct session *session, json_t *message, call_handler *handler, void *owner)
{
    struct caller caller = {session->endpoint, session->terms.local_id, 0, session->terms.peer};
    const char *method;
    json_t *arguments;

    if (json_unpack(message, "{s?I ss so}", "id", &caller.id, "method", &method, "arguments",
                    &arguments) < 0 ||
        !json_is_object(arguments))
        return -EPROTO;
    if (caller.id == 0 && strcmp(method, CERTIFICATE_NOTICE) == 0)
        on_certificate(session, json_object_get(arguments, CALL_PAYLOAD));
    else if (caller.id != 0 && ++session->unanswered > CALLS_MAX)
        CALLER_FAIL(&caller, -ENOSPC, "more than %d calls await an answer: wait for some first",
                    CALLS_MAX);
    else
        handler(owner, &caller, method, arguments);
    return 0;
}

int calls_receive(struct calls *calls, struct session *session, uint8_t type, struct reader *body,
                  call_handler *handler, void *owner)
{
    size_t length = strnlen((const char *)body->at, body->left);

    if (length > CALL_SIZE_MAX)
        return -EMSGSIZE;
    json_t *message = json_loadb((const char *)read_span(body, length), length, 0, NULL);
    int status = message ? 0 : -EPROTO;
    if (read_span(body, 1))
        json_object_set_new(json_object_get(message, contents_key(type)), CALL_PAYLOAD,
                            payload_to_json(body->at, body->left));
    if (message && type == CALL_REQUEST)
        status = on_request(session, message, handler, owner);
    else if (message && type == CALL_ANSWER)
        status = on_answer(calls, session, message);
    json_decref(message);
    return status;
}

void calls_turn(struct calls *calls, uint64_t now)
{
    struct error error;

    if (now < calls->earliest)
        return;
    calls->earliest = NEVER;
    TAILQ_FOREACH_MUTABLE(call, &calls->waiting, link) {
        if (call->deadline > now) {
            calls->earliest = MIN(calls->earliest, call->deadline);
            continue;
        }
        if (call->too_large)
            error_format(&error, -EMSGSIZE, "the request is not UTF-8, or is over %zu bytes",
                         CALL_SIZE_MAX);
        else
            error_format(&error, -ETIMEDOUT, "no answer from %s",
                         address_format(call->session->terms.path.remote).text);
        finish(calls, call, NULL, &error);
    }
}

uint64_t calls_next_deadline(const struct calls *calls)
{
    return TAILQ_EMPTY(&calls->waiting) ? NEVER : calls->earliest;
}

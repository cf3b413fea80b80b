/*
 * The calls subprotocol: JSON requests, their answers, and notices that have none. It runs on the
 * control lane. The endpoint's thread.
 */
#pragma once

#include <jansson.h>

#include "dataplane/transport/endpoint.h"

/*
 * Arguments and results may hold any bytes under this key. Those travel after the JSON and a zero
 * byte, as they are, and may bring the message up to MESSAGE_MAX.
 */
#define CALL_PAYLOAD "payload"

static inline json_t *payload_to_json(const void *data, size_t length)
{
    return json_stringn_nocheck(length ? data : "", length);
}

/* Exactly one of `result` and `error` is set. The result is borrowed. */
typedef void call_done(void *argument, json_t *result, const struct error *error);

/* Enough to answer later. It stays safe to use after its session has ended. */
struct caller {
    struct endpoint *endpoint;
    uint64_t session;
    json_int_t id; /* 0 for a notice */
    struct peer peer;
};

typedef void call_handler(void *owner, const struct caller *caller, const char *method,
                          json_t *arguments);

/* The calls that this side has made and that await an answer. */
struct calls {
    TAILQ_HEAD(, call) waiting;
    json_int_t last_id;
    uint64_t earliest; /* no later than any deadline of theirs */
};

void calls_init(struct calls *calls);

/*
 * Takes over `arguments`. The session may still be opening. `done` may be NULL, and is never called
 * from here. It gets -ETIMEDOUT after `timeout`, which may be NEVER, and -ENOTCONN when the session
 * ends. In both cases the call may or may not have taken effect.
 */
void calls_send(struct calls *calls, struct session *session, const char *method, json_t *arguments,
                uint64_t timeout, call_done *done, void *argument);
/* The calls that were made with `argument` go on, but nobody is told how they end. */
void calls_forget(struct calls *calls, const void *argument);
void calls_forget_all(struct calls *calls);
bool calls_pending_on(const struct calls *calls, const struct session *session);
void calls_notify(struct session *session, const char *method, json_t *arguments);
/* Tells every peer that the endpoint's certificate has been renewed, so their sessions go on. */
void calls_show_certificate(struct endpoint *endpoint);

/* A request is answered exactly once. A reply takes over `result`. */
void caller_reply(const struct caller *caller, json_t *result);
void caller_refuse(const struct caller *caller, const struct error *error);
#define CALLER_FAIL(caller, code, ...)             \
    do {                                           \
        struct error refusal;                      \
        error_format(&refusal, code, __VA_ARGS__); \
        caller_refuse(caller, &refusal);           \
    } while (0)

/* The endpoint's owner forwards its hooks to these. */
void calls_opened(struct calls *calls, struct session *session);
void calls_ended(struct calls *calls, struct session *session);
int calls_receive(struct calls *calls, struct session *session, uint8_t type, struct reader *body,
                  call_handler *handler, void *owner);
/* Fails the calls that are overdue. */
void calls_turn(struct calls *calls, uint64_t now);
uint64_t calls_next_deadline(const struct calls *calls);

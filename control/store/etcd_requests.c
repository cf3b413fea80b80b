/*
 * Queues requests, sends them and hands on their answers. See etcd_state.h.
 *
 * Each request has a connection to itself, so etcd keeps no order among them. A write is therefore
 * sent alone, and only reads overlap. Leases have a lane of their own, so that no queue of writes
 * costs a node its lease.
 */
#include "common/heap.h"
#include "control/store/etcd_state.h"

#define REQUESTS_MAX 4096
#define SENT_MAX 4 /* in each lane */

struct etcd_call {
    struct etcd *etcd;
    enum store_request request;
    json_t *arguments;
    call_done *done;
    void *argument;
    bool writes;
    struct etcd_lane *lane;
    struct etcd_calls *list; /* that it is on */
    struct timer timeout;

    struct http_transfer *transfer;
    uint64_t view;    /* when it was sent */
    int64_t revision; /* of its answer */
    bool conflicted;
    TAILQ_ENTRY(etcd_call) link;
};

static void take_off_list(struct etcd_call *call)
{
    call->lane->sent_count -= call->list == &call->lane->sent;
    TAILQ_REMOVE(call->list, call, link);
    http_cancel(&call->transfer);
}

static void append(struct etcd_call *call, struct etcd_calls *list)
{
    call->list = list;
    TAILQ_INSERT_TAIL(list, call, link);
}

/* Takes over `result`. */
static void finish(struct etcd_call *call, json_t *result, const struct error *error)
{
    take_off_list(call);
    timer_stop(call->etcd->timers, &call->timeout);
    call->etcd->requests.count--;
    if (call->done && (result || error))
        call->done(call->argument, result, error);
    json_decref(result);
    json_decref(call->arguments);
    free(call);
}

/* etcd does not say which condition failed, but the copy is new enough to tell. */
static void finish_conflicted(struct etcd_call *call)
{
    const char *key = "a key";
    struct error error;
    json_t *condition;
    size_t i;

    json_array_foreach(json_object_get(call->arguments, "if"), i, condition) {
        key = json_string_value(json_array_get(condition, 0));
        if (store_revision(&call->etcd->store, key) !=
            json_integer_value(json_array_get(condition, 1)))
            break;
    }
    error_format(&error, -ECANCELED, "%s was changed meanwhile: try again", key);
    finish(call, NULL, &error);
}

/* Only a transaction that writes could do harm if it were sent twice. */
static void retry_if_safe(struct etcd_call *call, const struct error *why)
{
    struct error error;

    if (call->writes && call->request == STORE_COMMIT && why->code != -EAGAIN &&
        why->code != -EHOSTUNREACH) {
        error_format(&error, -ENOTCONN, "etcd may or may not have made the change: %s", why->text);
        finish(call, NULL, &error);
        return;
    }
    take_off_list(call);
    call->list = &call->lane->queued;
    TAILQ_INSERT_HEAD(call->list, call, link);
}

static void await_watch(struct etcd_call *call, int64_t revision)
{
    call->revision = revision;
    take_off_list(call);
    append(call, &call->etcd->requests.answered);
    etcd_watch_reach(call->etcd, revision);
}

static void take_answer(struct etcd_call *call, const json_t *answer)
{
    json_int_t ttl_ms = MIN((uint64_t)etcd_number(answer, "TTL"), INT32_MAX) * 1000;
    struct error error;

    if (call->request == STORE_GRANT) {
        json_int_t lease = etcd_number(answer, "ID");
        finish(call, json_pack("{sI sI}", "lease", lease, "ttl_ms", ttl_ms), NULL);
    } else if (call->request != STORE_RENEW) {
        call->conflicted = json_array_size(json_object_get(call->arguments, "if")) > 0 &&
                           !json_is_true(json_object_get(answer, "succeeded"));
        await_watch(call, etcd_header(answer, "revision"));
    } else if (ttl_ms > 0) {
        finish(call, json_object(), NULL);
    } else {
        error_format(&error, -ENOENT, "the lease has run out");
        finish(call, NULL, &error);
    }
}

static bool is_refusal(int code)
{
    return code == -ENOENT || code == -ENOSPC || code == -EBUSY || code == -EACCES ||
           code == -EINVAL;
}

static void on_answer(void *argument, json_t *object, const struct error *failure)
{
    struct etcd_call *call = argument;
    struct etcd *etcd = call->etcd;
    struct error error;
    const json_t *answer = etcd_decode_answer(object, failure, &error);

    call->transfer = NULL;
    if (answer) {
        take_answer(call, answer);
    } else if (error.code == -ENOENT && call->request == STORE_REVOKE) {
        await_watch(call, etcd->watch.seen.revision);
    } else if (is_refusal(error.code)) {
        finish(call, NULL, &error);
    } else {
        etcd_leave(etcd, &error);
        retry_if_safe(call, &error);
    }
    etcd_requests_advance(etcd);
}

static json_t *encode(const struct etcd_call *call, const char **method)
{
    const char *prefix = call->etcd->prefix;
    json_int_t ttl_ms = json_integer_value(json_object_get(call->arguments, "ttl_ms"));
    json_int_t lease = json_integer_value(json_object_get(call->arguments, "lease"));

    if (call->request == STORE_GRANT) {
        *method = "lease/grant";
        return json_pack("{sI}", "TTL", howmany(ttl_ms, 1000));
    }
    if (call->request != STORE_COMMIT) {
        *method = call->request == STORE_RENEW ? "lease/keepalive" : "lease/revoke";
        return json_pack("{sI}", "ID", lease);
    }
    /* A plain read is served even when etcd is over its quota. */
    bool empty = !call->writes && json_array_size(json_object_get(call->arguments, "if")) == 0;
    *method = empty ? "kv/range" : "kv/txn";
    return empty ? etcd_encode_barrier(prefix) : etcd_encode_transaction(prefix, call->arguments);
}

static void send_queued(struct etcd *etcd, struct etcd_lane *lane)
{
    TAILQ_FOREACH_MUTABLE(call, &lane->queued, link) {
        const struct etcd_call *ahead = TAILQ_FIRST(&lane->sent);
        const char *method;
        if (etcd->state == ETCD_SEEKING || lane->sent_count == SENT_MAX ||
            (ahead && (ahead->writes || call->writes)))
            return;
        take_off_list(call);
        append(call, &lane->sent);
        lane->sent_count++;
        json_t *body = encode(call, &method);
        call->view = etcd->view;
        call->transfer = etcd_post(etcd->member, method, body, on_answer, call);
    }
}

void etcd_requests_advance(struct etcd *etcd)
{
    struct etcd_requests *requests = &etcd->requests;

    TAILQ_FOREACH_MUTABLE(call, &requests->answered, link) {
        if (call->revision > etcd->watch.seen.revision)
            continue;
        if (call->conflicted)
            finish_conflicted(call);
        else
            finish(call, json_pack("{sI}", "revision", (json_int_t)call->revision), NULL);
    }
    for (size_t i = 0; i < ARRAY_LENGTH(requests->lanes); i++)
        send_queued(etcd, &requests->lanes[i]);
}

static void on_timeout(struct timer *timer)
{
    struct etcd_call *call = CONTAINER_OF(timer, struct etcd_call, timeout);
    struct etcd *etcd = call->etcd;
    struct error error;

    if (call->revision == INT64_MAX)
        error_format(&error, -EBUSY, "the store has %d requests waiting: try again", REQUESTS_MAX);
    else
        error_format(&error, -ETIMEDOUT, "no answer from etcd at %s", etcd->member->url);
    finish(call, NULL, &error);
    etcd_requests_advance(etcd);
}

void etcd_request(struct store *store, enum store_request request, json_t *arguments,
                  uint64_t timeout, call_done *done, void *argument)
{
    struct etcd *etcd = CONTAINER_OF(store, struct etcd, store);
    struct etcd_call *call = NEW(struct etcd_call);
    bool keeps_lease = request == STORE_GRANT || request == STORE_RENEW;

    *call = (struct etcd_call){etcd, request, arguments, done, .argument = argument};
    call->writes = request == STORE_REVOKE || json_array_size(json_object_get(arguments, "put")) ||
                   json_array_size(json_object_get(arguments, "delete"));
    call->lane = &etcd->requests.lanes[keeps_lease];
    /* One too many is refused by its timer, since nobody may be called back from here. */
    if (++etcd->requests.count > REQUESTS_MAX && request != STORE_RENEW) {
        call->revision = INT64_MAX;
        append(call, &etcd->requests.answered);
        etcd_after(etcd, &call->timeout, 0, on_timeout);
        return;
    }
    append(call, &call->lane->queued);
    etcd_after(etcd, &call->timeout, timeout, on_timeout);
    send_queued(etcd, call->lane);
}

void etcd_requests_abandon(struct etcd *etcd)
{
    struct error error;

    error_format(&error, -ENOTCONN, "its member or its leader went away before answering");
    for (size_t i = 0; i < ARRAY_LENGTH(etcd->requests.lanes); i++)
        TAILQ_FOREACH_MUTABLE(call, &etcd->requests.lanes[i].sent, link)
            if (call->view != etcd->view)
                retry_if_safe(call, &error);
    etcd_requests_advance(etcd);
}

static void end_list(struct etcd_calls *list, const struct error *error)
{
    TAILQ_FOREACH_MUTABLE(call, list, link)
        finish(call, NULL, error);
}

void etcd_requests_end(struct etcd *etcd, const struct error *error)
{
    end_list(&etcd->requests.answered, error);
    for (size_t i = 0; i < ARRAY_LENGTH(etcd->requests.lanes); i++) {
        end_list(&etcd->requests.lanes[i].sent, error);
        end_list(&etcd->requests.lanes[i].queued, error);
    }
}

void etcd_requests_init(struct etcd *etcd)
{
    TAILQ_INIT(&etcd->requests.answered);
    for (size_t i = 0; i < ARRAY_LENGTH(etcd->requests.lanes); i++) {
        TAILQ_INIT(&etcd->requests.lanes[i].queued);
        TAILQ_INIT(&etcd->requests.lanes[i].sent);
    }
}

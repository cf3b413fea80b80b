#include "client/router.h"

#include "client/balance.h"
#include "common/heap.h"

#define ROUTES_FIRST 256
#define ROUTES_MAX ((uint64_t)1 << 20) /* events from the oldest that is not acknowledged */
#define TEND_INTERVAL (20 * MILLISECOND)

enum route_state {
    ROUTE_SENT,
    ROUTE_ORPHANED, /* its member was removed */
    ROUTE_ACKNOWLEDGED,
};

/* Where one event went. */
struct route {
    uint64_t key;
    uint32_t sequence; /* the low bits of that among its member's events */
    uint8_t member;
    uint8_t state;
};

struct router {
    struct attachment *attachment;
    struct balance balance;
    struct route *routes; /* a ring */
    uint64_t capacity;
    uint64_t acknowledged;
    uint64_t published;
    struct buffer orphans; /* each as the number of its route, and a record */
    bool holds_events;     /* until the orphans have gone, or the keys can be dealt anew */
    uint64_t unstepped;    /* bytes queued since the client last stepped */
    uint64_t tended_at;    /* a count of the client's steps */
    uint64_t stranded_at;  /* since when an event has had no member to go to, or 0 */
    struct error notice;   /* a discontinuity that the caller has yet to hear of */
    struct timer tending;
};

static struct route *route_at(const struct router *router, uint64_t number)
{
    return &router->routes[number & (router->capacity - 1)];
}

static struct route *add_route(struct router *router)
{
    uint64_t old = router->capacity;

    if (router->published - router->acknowledged == old) {
        router->capacity = old ? 2 * old : ROUTES_FIRST;
        router->routes = heap_resize(router->routes, router->capacity * sizeof(struct route));
        memcpy(router->routes + old, router->routes, old * sizeof(struct route));
    }
    return route_at(router, router->published++);
}

/* Its place among its member's unacknowledged events, from 1. Less if it is acknowledged. */
static int32_t place_in_queue(const struct router *router, const struct route *route)
{
    return (int32_t)(route->sequence -
                     (uint32_t)router->balance.outposts[route->member].producer->acknowledged);
}

uint64_t router_acknowledged(struct router *router)
{
    for (; router->acknowledged < router->published; router->acknowledged++) {
        const struct route *route = route_at(router, router->acknowledged);
        if (route->state == ROUTE_ORPHANED ||
            (route->state == ROUTE_SENT && place_in_queue(router, route) > 0))
            break;
    }
    return router->acknowledged;
}

static void send_to(struct router *router, struct outpost *outpost, struct route *route,
                    const void *data, size_t length)
{
    struct mesh_producer *producer = outpost->producer;

    event_log_add(&producer->queue, data, length);
    flow_wake(&producer->attachment.flow);
    route->sequence = (uint32_t)producer->queue.head.sequence;
    route->member = (uint8_t)(outpost - router->balance.outposts);
    route->state = ROUTE_SENT;
    balance_commit(&router->balance, outpost);
}

static void keep_orphans(struct router *router, struct mesh_producer *gone, const uint64_t *numbers)
{
    struct log_cursor cursor = event_log_seek(&gone->queue, gone->acknowledged + 1);
    struct batch batch;
    size_t length;

    while (event_log_next(&gone->queue, &cursor, &batch)) {
        for (uint64_t sequence = batch.first; batch.records.left; sequence++) {
            const uint8_t *data = record_read(&batch.records, &length);
            if (sequence <= gone->acknowledged)
                continue;
            struct writer orphan = buffer_extend(&router->orphans, 12 + length);
            write_u64(&orphan, *numbers++);
            write_u32(&orphan, (uint32_t)length);
            write_bytes(&orphan, data, length);
        }
    }
}

static void close_member(struct router *router, unsigned index)
{
    struct mesh_producer *gone = router->balance.outposts[index].producer;
    uint64_t count = producer_unacknowledged(gone);
    uint64_t *numbers = heap_zeroed((count + 1) * sizeof(*numbers));

    for (uint64_t number = router->acknowledged; number < router->published; number++) {
        struct route *route = route_at(router, number);
        if (route->state != ROUTE_SENT || route->member != index)
            continue;
        int32_t place = place_in_queue(router, route);
        route->state = place > 0 ? ROUTE_ORPHANED : ROUTE_ACKNOWLEDGED;
        if (place > 0)
            numbers[place - 1] = number;
    }
    keep_orphans(router, gone, numbers);
    if (count)
        error_format(&router->notice, MESH_DISCONTINUITY,
                     "discontinuity: '%s' was removed before it acknowledged %" PRIu64
                     " events. They may have taken effect there, and go to other members now",
                     gone->attachment.name, count);
    free(numbers);
    producer_destroy(gone);
    router->balance.outposts[index] = (struct outpost){0};
}

static void place_orphans(struct router *router, uint64_t now)
{
    struct reader rest = reader_of(router->orphans.data, router->orphans.length);
    size_t length;

    while (rest.left) {
        struct reader next = rest;
        struct route *route = route_at(router, read_u64(&next));
        const uint8_t *data = record_read(&next, &length);
        struct outpost *outpost = balance_choose(&router->balance, route->key, now);
        if (!outpost)
            break;
        send_to(router, outpost, route, data, length);
        rest = next;
    }
    router->orphans.length = rest.left;
    if (rest.left)
        memmove(router->orphans.data, rest.at, rest.left);
    else
        buffer_free(&router->orphans);
}

/* Says whether it needs another look soon. */
static bool tend_member(struct router *router, unsigned index)
{
    const struct member_view *listed = &router->attachment->view->members[index];
    struct outpost *outpost = &router->balance.outposts[index];
    bool is_wanted = listed->origin && index < router->balance.count;

    if (!outpost->producer && is_wanted)
        outpost->producer =
            producer_create(router->attachment->client,
                            member_name(router->attachment->name, index).text, listed->origin);
    if (!outpost->producer)
        return false;
    const struct attachment *member = &outpost->producer->attachment;
    int failure = member->state == ATTACHMENT_FAILED ? member->error.code : 0;
    bool is_idle = producer_unacknowledged(outpost->producer) == 0;
    if (member->state == ATTACHMENT_INTERRUPTED)
        producer_resume(outpost->producer, &router->notice);
    if (failure == -ENOENT)
        attachment_refresh(router->attachment);
    if (listed->origin != member->request.origin || failure == -ENOENT ||
        (is_idle && (!is_wanted || failure == -EHOSTUNREACH || failure == -ESTALE))) {
        close_member(router, index);
        return true;
    }
    if (failure)
        attachment_fail(router->attachment, failure, "%s", member->error.text);
    return !is_wanted;
}

/* A key's events stay in order, so none goes to its new member while the old one has any. */
static bool follow_view(struct router *router)
{
    struct balance *balance = &router->balance;
    const struct group_view *view = balance->view;

    if (balance->count == view->count && balance->routing == view->routing)
        return true;
    for (unsigned i = 0; view->routing == ROUTING_CONSISTENT_HASH && i < view->end; i++)
        if (balance->outposts[i].producer && producer_unacknowledged(balance->outposts[i].producer))
            return false;
    balance->count = view->count;
    balance->routing = view->routing;
    return true;
}

static void on_tending(struct timer *timer);

static void tend(struct router *router)
{
    struct mesh_client *client = router->attachment->client;
    bool is_current = follow_view(router);
    bool is_unsettled = !is_current;

    router->tended_at = client->steps;
    if (router->attachment->state == ATTACHMENT_FAILED)
        return;
    for (unsigned index = 0; index < router->balance.view->end; index++)
        is_unsettled |= tend_member(router, index);
    balance_review(&router->balance, client_now(client));
    if (is_current && router->orphans.length)
        place_orphans(router, client_now(client));
    router->holds_events = !is_current || router->orphans.length;
    if (is_unsettled || router->holds_events)
        timer_start(&client->timers, &router->tending, client_now(client) + TEND_INTERVAL,
                    on_tending);
}

/* A program that only polls its client still leaves the members that are retiring. */
static void on_tending(struct timer *timer)
{
    tend(CONTAINER_OF(timer, struct router, tending));
}

void router_on_view(struct router *router)
{
    timer_start(&router->attachment->client->timers, &router->tending, 0, on_tending);
}

struct router *router_create(struct mesh_producer *front)
{
    struct router *router = NEW(struct router);

    router->attachment = &front->attachment;
    router->balance.view = front->attachment.view;
    router->balance.seed = random_id();
    router->balance.turn = router->balance.seed >> 32; /* so that short-lived producers spread */
    router->tended_at = NEVER;
    return router;
}

void router_destroy(struct router *router)
{
    for (unsigned index = 0; index < GROUP_MEMBERS_MAX; index++)
        if (router->balance.outposts[index].producer)
            producer_destroy(router->balance.outposts[index].producer);
    timer_stop(&router->attachment->client->timers, &router->tending);
    buffer_free(&router->orphans);
    free(router->routes);
    free(router);
}

/* Brings the router up to date, and gives what the caller must hear of. */
static int check(struct router *router)
{
    if (router->tended_at != router->attachment->client->steps)
        tend(router);
    if (UNLIKELY(router->notice.code)) {
        client_report(&router->notice);
        router->notice.code = 0;
        return MESH_DISCONTINUITY;
    }
    return router->attachment->state == ATTACHMENT_FAILED
               ? client_report(&router->attachment->error)
               : 0;
}

struct wait {
    int timeout_ms;
    bool has_begun;
    bool is_over;
    uint64_t deadline;
};

/* Says whether there was time left. A member that does not exist has no patience of its own. */
static bool wait_once(struct router *router, struct wait *wait, bool is_stranded)
{
    struct mesh_client *client = router->attachment->client;

    if (wait->is_over)
        return false;
    if (!wait->has_begun)
        wait->deadline = client_deadline(client, wait->timeout_ms);
    wait->has_begun = true;
    wait->is_over = !client_wait(client, wait->deadline);
    router->stranded_at = is_stranded ? router->stranded_at ?: client_now(client) : 0;
    if (is_stranded &&
        client_now(client) - router->stranded_at > client->config.patience_ms * MILLISECOND)
        attachment_fail(router->attachment, -EHOSTUNREACH,
                        "'%s' has had no member for an event for %" PRIu64
                        " ms: `meshctl groups` says why",
                        router->attachment->name, client->config.patience_ms);
    return true;
}

static bool is_any_opening(const struct router *router)
{
    for (unsigned index = 0; index < router->balance.count; index++) {
        const struct mesh_producer *producer = router->balance.outposts[index].producer;
        if (producer && !producer->attachment.was_attached &&
            producer->attachment.state != ATTACHMENT_FAILED &&
            !router->balance.view->members[index].shunned_by)
            return true;
    }
    return false;
}

int router_await_members(struct router *router)
{
    struct wait wait = {.timeout_ms = MEMBERS_AWAITED_MS};
    int status;

    while ((status = check(router)) == 0 && is_any_opening(router) &&
           wait_once(router, &wait, false))
        continue;
    return status;
}

static struct outpost *choose(struct router *router, uint64_t key, bool *is_stranded)
{
    struct outpost *outpost =
        balance_choose(&router->balance, key, client_now(router->attachment->client));

    *is_stranded = !outpost || router->orphans.length;
    if (!outpost || router->holds_events ||
        router->published - router_acknowledged(router) == ROUTES_MAX)
        return NULL;
    return event_log_size(&outpost->producer->queue) < PRODUCER_QUEUE ? outpost : NULL;
}

int router_publish(struct router *router, const void *key, size_t key_length, const void *data,
                   size_t length, unsigned flags, int timeout_ms)
{
    uint64_t hash = XXH3_64bits(key, key_length); /* kept, since the routing may change */
    struct wait wait = {.timeout_ms = timeout_ms};
    struct outpost *outpost;
    bool is_stranded;
    int status;

    while ((status = check(router)) == 0 && !(outpost = choose(router, hash, &is_stranded)))
        if (!wait_once(router, &wait, is_stranded))
            return -EAGAIN;
    if (status < 0)
        return status;
    struct route *route = add_route(router);
    route->key = hash;
    send_to(router, outpost, route, data, length);
    router->stranded_at = 0;
    router->unstepped += RECORD_HEADER_SIZE + length;
    if (!(flags & MESH_MORE) || router->unstepped >= PRODUCER_STEP_BYTES) {
        router->unstepped = 0;
        client_step(router->attachment->client);
    }
    return 0;
}

int router_flush(struct router *router, int timeout_ms)
{
    struct wait wait = {.timeout_ms = timeout_ms};
    int status;

    while ((status = check(router)) == 0 && router_acknowledged(router) < router->published)
        if (!wait_once(router, &wait, router->orphans.length > 0))
            return -EAGAIN;
    return status;
}

bool router_is_throttled(const struct router *router)
{
    for (unsigned index = 0; index < router->balance.view->end; index++)
        if (router->balance.outposts[index].producer &&
            router->balance.outposts[index].producer->is_throttled)
            return true;
    return false;
}

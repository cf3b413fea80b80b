#include "control/store/server.h"

#include "common/heap.h"
#include "common/log.h"
#include "control/store/store.h"

#define QUEUE_MAX 4096
#define GROUP_MAX 128 /* transactions that share a write, and whose news fit a session's queue */
#define REVOKE_RETRY SECOND

struct lease {
    struct store_server *server;
    json_int_t id;
    uint64_t ttl;
    bool expired;
    struct timer timer;
};

struct task {
    struct store_server *server;
    database_call *call;
    json_t *arguments;
    struct buffer callers; /* one for each transaction of a commit, and none for the server's own */
    json_t *result;
    struct error error;
    STAILQ_ENTRY(task) link;
};

struct store_server {
    struct database *database;
    struct endpoint *endpoint;
    struct timers *timers;
    struct offloader offloader;
    STAILQ_HEAD(, task) queue; /* the first is running */
    unsigned queued;           /* requests */
    struct task *group;        /* the last, if it is a commit that is yet to run */
    struct map leases;
    struct buffer watchers; /* session ids */
};

static void work(void *argument)
{
    struct task *task = argument;

    task->result = task->call(task->server->database, task->arguments, &task->error);
}

static void finish(void *argument);

static void run_first(struct store_server *server)
{
    struct task *task = STAILQ_FIRST(&server->queue);

    if (task == server->group)
        server->group = NULL;
    if (task)
        server->offloader.run(server->offloader.driver, work, finish, task);
}

static size_t count_callers(const struct task *task)
{
    return task->callers.length / sizeof(struct caller);
}

/* Commits that come while the disk is busy join one task. */
static void enqueue(struct store_server *server, database_call *call, json_t *arguments,
                    const struct caller *caller)
{
    bool was_idle = STAILQ_EMPTY(&server->queue);
    bool is_commit = call == database_commit;
    struct task *task = is_commit ? server->group : NULL;
    /* A copy, because jansson's reference counts are not for two threads to share. */
    json_t *copy = json_deep_copy(arguments);

    if (!task) {
        task = NEW(struct task);
        task->server = server;
        task->call = call;
        task->arguments = is_commit ? json_array() : copy;
        STAILQ_INSERT_TAIL(&server->queue, task, link);
    }
    if (is_commit)
        json_array_append_new(task->arguments, copy);
    if (caller)
        buffer_append(&task->callers, caller, sizeof(*caller));
    server->queued += caller != NULL;
    server->group = is_commit && count_callers(task) < GROUP_MAX ? task : NULL;
    if (was_idle)
        run_first(server);
}

static void drop_first(struct store_server *server)
{
    struct task *task = STAILQ_FIRST(&server->queue);

    STAILQ_REMOVE_HEAD(&server->queue, link);
    server->queued -= (unsigned)count_callers(task);
    buffer_free(&task->callers);
    json_decref(task->arguments);
    json_decref(task->result);
    free(task);
}

static void on_lease_expired(struct timer *timer)
{
    struct lease *lease = CONTAINER_OF(timer, struct lease, timer);
    struct store_server *server = lease->server;
    json_t *arguments = json_pack("{sI}", "lease", lease->id);

    lease->expired = true;
    enqueue(server, database_revoke, arguments, NULL);
    json_decref(arguments);
    timer_start(server->timers, timer, server->endpoint->time.now + REVOKE_RETRY, on_lease_expired);
}

static void renew(struct lease *lease)
{
    struct store_server *server = lease->server;

    timer_start(server->timers, &lease->timer, server->endpoint->time.now + lease->ttl,
                on_lease_expired);
}

static void track_lease(struct store_server *server, json_t *id, json_t *ttl_ms)
{
    struct lease *lease = NEW(struct lease);

    lease->server = server;
    lease->id = json_integer_value(id);
    lease->ttl = (uint64_t)json_integer_value(ttl_ms) * MILLISECOND;
    map_put(&server->leases, (uint64_t)lease->id, lease);
    renew(lease);
}

static uint64_t lease_id(json_t *arguments)
{
    return (uint64_t)json_integer_value(json_object_get(arguments, "lease"));
}

static void update_leases(struct store_server *server, const struct task *task)
{
    json_t *result = task->result;
    json_t *item;
    size_t i;

    /* Those found at start get their whole time again, since nobody could renew them meanwhile. */
    json_array_foreach(json_object_get(result, "leases"), i, item)
        track_lease(server, json_array_get(item, 0), json_array_get(item, 1));
    if (task->call == database_grant)
        track_lease(server, json_object_get(result, "lease"), json_object_get(result, "ttl_ms"));
    struct lease *lease = task->call == database_revoke
                              ? map_remove(&server->leases, lease_id(task->arguments))
                              : NULL;
    if (lease)
        timer_stop(server->timers, &lease->timer);
    free(lease);
}

static void broadcast(struct store_server *server, json_t *changes)
{
    uint64_t *watchers = (uint64_t *)server->watchers.data;
    size_t kept = 0;

    for (size_t i = 0; i < server->watchers.length / sizeof(*watchers); i++) {
        struct session *session = endpoint_find(server->endpoint, watchers[i]);
        if (!session)
            continue;
        calls_notify(session, "store.changed", json_pack("{sO}", "entries", changes));
        watchers[kept++] = watchers[i];
    }
    server->watchers.length = kept * sizeof(*watchers);
}

static void announce(struct store_server *server, json_t *result, const struct caller *caller)
{
    json_t *changes = json_object_get(result, "changes");
    const char *why = json_string_value(json_object_get(result, "message"));

    if (json_array_size(changes))
        broadcast(server, changes);
    json_object_del(result, "changes");
    if (caller && why)
        CALLER_FAIL(caller, (int)json_integer_value(json_object_get(result, "code")), "%s", why);
    else if (caller)
        caller_reply(caller, json_incref(result));
}

static void finish(void *argument)
{
    struct task *task = argument;
    struct store_server *server = task->server;
    const struct caller *callers = (const struct caller *)task->callers.data;

    if (!task->result) {
        if (task->error.code == -EIO || task->error.code == -ENOSPC)
            log_warning("%s", task->error.text);
        for (size_t i = 0; i < count_callers(task); i++)
            caller_refuse(&callers[i], &task->error);
    } else if (task->call == database_commit) {
        for (size_t i = 0; i < count_callers(task); i++)
            announce(server, json_array_get(task->result, i), &callers[i]);
    } else {
        update_leases(server, task);
        announce(server, task->result, callers);
    }
    drop_first(server);
    run_first(server);
}

struct store_server *store_server_create(struct database *database, struct endpoint *endpoint,
                                         struct timers *timers, struct offloader offloader)
{
    struct store_server *server = NEW(struct store_server);

    server->database = database;
    server->endpoint = endpoint;
    server->timers = timers;
    server->offloader = offloader;
    STAILQ_INIT(&server->queue);
    enqueue(server, database_leases, NULL, NULL);
    return server;
}

void store_server_destroy(struct store_server *server)
{
    while (!STAILQ_EMPTY(&server->queue))
        drop_first(server);
    MAP_FOREACH(struct lease, lease, &server->leases)
        timer_stop(server->timers, &lease->timer);
    map_free_all(&server->leases);
    buffer_free(&server->watchers);
    free(server);
}

/* It skips the queue, so that a slow disk costs no node its lease. */
static void handle_renew(struct store_server *server, const struct caller *caller,
                         json_t *arguments)
{
    struct lease *lease = map_get(&server->leases, lease_id(arguments));

    if (!lease || lease->expired) {
        CALLER_FAIL(caller, -ENOENT, "the lease has run out");
        return;
    }
    renew(lease);
    caller_reply(caller, json_object());
}

static database_call *choose_call(const char *method, json_t *arguments, struct error *error)
{
    json_int_t ttl = json_integer_value(json_object_get(arguments, "ttl_ms"));

    if (strcmp(method, "store.commit") == 0)
        return transaction_check(arguments, error) == 0 ? database_commit : NULL;
    if (strcmp(method, "store.list") == 0 || strcmp(method, "store.watch") == 0)
        return database_list;
    if (strcmp(method, "store.revoke") == 0)
        return database_revoke;
    if (strcmp(method, "store.grant") != 0)
        error_format(error, -ENOSYS, "the store has no method '%s'", method);
    else if (ttl <= 0 || ttl > STORE_LEASE_MAX_MS)
        error_format(error, -EINVAL, "a lease lasts from 1 ms to a day");
    else
        return database_grant;
    return NULL;
}

void store_server_handle(struct store_server *server, const struct caller *caller,
                         const char *method, json_t *arguments)
{
    struct error error;

    if (strcmp(method, "store.renew") == 0) {
        handle_renew(server, caller, arguments);
        return;
    }
    database_call *call = choose_call(method, arguments, &error);
    if (!call) {
        caller_refuse(caller, &error);
    } else if (server->queued >= QUEUE_MAX) {
        CALLER_FAIL(caller, -EBUSY, "the store has %d requests waiting: try again", QUEUE_MAX);
    } else {
        if (strcmp(method, "store.watch") == 0)
            buffer_append(&server->watchers, &caller->session, sizeof(caller->session));
        enqueue(server, call, arguments, caller);
    }
}

#include "control/store/remote.h"

#include "common/heap.h"

#define REDIAL_DELAY (100 * MILLISECOND)

struct remote_store {
    struct store store;
    struct control *control;
    struct session_user user;
    struct session *session;
    struct timer redial;
};

static const char *const methods[] = {
    [STORE_COMMIT] = "store.commit",
    [STORE_GRANT] = "store.grant",
    [STORE_RENEW] = "store.renew",
    [STORE_REVOKE] = "store.revoke",
};

static void request(struct store *store, enum store_request what, json_t *arguments,
                    uint64_t timeout, call_done *done, void *argument)
{
    struct remote_store *remote = CONTAINER_OF(store, struct remote_store, store);

    calls_send(&remote->control->calls, remote->session, methods[what], arguments, timeout, done,
               argument);
}

static void destroy(struct store *store)
{
    struct remote_store *remote = CONTAINER_OF(store, struct remote_store, store);

    timer_stop(&remote->control->timers, &remote->redial);
    if (remote->session)
        remote->session->user = NULL;
    free(remote);
}

static void on_page(void *argument, json_t *result, const struct error *error)
{
    struct remote_store *remote = argument;
    json_t *entries = json_object_get(result, "entries");

    if (!remote->session)
        return;
    if (error) {
        session_end(remote->session, error->code, "%s", error->text);
    } else if (!store_take_entries(&remote->store, entries)) {
        session_fail(remote->session, -EPROTO);
    } else if (json_is_true(json_object_get(result, "more"))) {
        json_t *last = json_array_get(entries, json_array_size(entries) - 1);
        calls_send(&remote->control->calls, remote->session, "store.list",
                   json_pack("{sO}", "after", json_array_get(last, 0)), CALL_TIMEOUT, on_page,
                   remote);
    } else {
        store_end_listing(&remote->store);
    }
}

static void on_opened(struct session_user *user, struct session *session)
{
    struct remote_store *remote = CONTAINER_OF(user, struct remote_store, user);

    store_begin_listing(&remote->store);
    calls_send(&remote->control->calls, session, "store.watch", json_object(), CALL_TIMEOUT,
               on_page, remote);
}

static void dial(struct timer *timer)
{
    struct remote_store *remote = CONTAINER_OF(timer, struct remote_store, redial);
    struct control *control = remote->control;
    const struct control_config *config = control->config;
    struct contacts seeds = {.count = config->seed_count};
    struct path paths[DIAL_PATHS_MAX];

    _Static_assert(SEEDS_MAX <= PORTS_MAX, "the seeds fit a list of contacts");
    for (unsigned i = 0; i < seeds.count; i++)
        seeds.items[i] = (struct contact){config->seeds[i], NETWORK_ANY};
    unsigned count = control_paths(control, config->database ? control->node_id : 0, &seeds, paths);
    remote->session = endpoint_dial(&control->endpoint, paths, count, 0);
    remote->session->user = &remote->user;
}

static void on_ended(struct session_user *user, struct session *session)
{
    struct remote_store *remote = CONTAINER_OF(user, struct remote_store, user);

    remote->session = NULL;
    control_after(remote->control, &remote->redial, REDIAL_DELAY, dial);
    store_lose(&remote->store, &session->reason);
}

struct store *remote_store_create(struct control *control, const struct store_watcher *watcher)
{
    struct remote_store *remote = NEW(struct remote_store);

    remote->store.request = request;
    remote->store.destroy = destroy;
    store_init(&remote->store, watcher);
    remote->control = control;
    remote->user = (struct session_user){on_opened, on_ended};
    control_after(control, &remote->redial, 0, dial);
    return &remote->store;
}

void remote_store_notice(struct store *store, const struct caller *caller, json_t *arguments)
{
    struct remote_store *remote = CONTAINER_OF(store, struct remote_store, store);

    if (remote->session && remote->session->terms.local_id == caller->session &&
        !store_take_entries(store, json_object_get(arguments, "entries")))
        session_fail(remote->session, -EPROTO);
}

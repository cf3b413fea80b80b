#include "control/store/remote.h"

#include "common/heap.h"
#include "dataplane/transport/json_fields.h"

#define REDIAL_DELAY (100 * MILLISECOND)

struct remote_store {
    struct store store;
    struct control *control;
    struct session_user user;
    struct session *session;
    struct timer redial;
    unsigned next_seed;
    struct contacts host; /* of the node that embeds the store, once a seed has named it */
    bool try_host;        /* it and the seeds take turns */
    bool referred;        /* this session was with a seed, so its end is no outage */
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
    } else if (contacts_from_json(json_object_get(result, "refer"), &remote->host)) {
        remote->try_host = remote->referred = true;
        session_end(remote->session, -ENOTCONN, "it is not the node that embeds the store");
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
    struct contacts contacts = remote->host;
    struct path paths[DIAL_PATHS_MAX];

    if (!remote->try_host && config->seed_count)
        contacts = (struct contacts){
            1, {{config->seeds[remote->next_seed++ % config->seed_count], NETWORK_ANY}}};
    remote->try_host = !remote->try_host && remote->host.count;
    unsigned count =
        control_paths(control, config->database ? control->node_id : 0, &contacts, paths);
    remote->session = endpoint_dial(&control->endpoint, paths, count, 0);
    remote->session->user = &remote->user;
}

static void on_ended(struct session_user *user, struct session *session)
{
    struct remote_store *remote = CONTAINER_OF(user, struct remote_store, user);

    remote->session = NULL;
    control_after(remote->control, &remote->redial, remote->referred ? 0 : REDIAL_DELAY, dial);
    if (!remote->referred)
        store_lose(&remote->store, &session->reason);
    remote->referred = false;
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

/* NULL for another back end. */
static struct remote_store *remote_of(struct store *store)
{
    return store->request == request ? CONTAINER_OF(store, struct remote_store, store) : NULL;
}

uint64_t remote_store_host(struct store *store)
{
    const struct remote_store *remote = remote_of(store);

    return remote && store->available ? remote->session->terms.peer.node_id : 0;
}

void remote_store_refer(struct control *control, const struct caller *caller, const char *method)
{
    const struct node_record *host =
        directory_node(&control->directory, remote_store_host(control->store));

    if (host && strcmp(method, "store.watch") == 0)
        caller_reply(caller, json_pack("{so}", "refer", contacts_to_json(&host->contacts)));
    else if (remote_of(control->store))
        CALLER_FAIL(caller, -ENOTCONN,
                    "node '%s' does not embed the store, and is not in touch with it",
                    control_name(control));
    else
        CALLER_FAIL(caller, -ENOSYS,
                    "node '%s' keeps its store in etcd: give this node the same [store]",
                    control_name(control));
}

void remote_store_notice(struct store *store, const struct caller *caller, json_t *arguments)
{
    struct remote_store *remote = remote_of(store);

    if (remote && remote->session && remote->session->terms.local_id == caller->session &&
        !store_take_entries(store, json_object_get(arguments, "entries")))
        session_fail(remote->session, -EPROTO);
}

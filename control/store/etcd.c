/* Makes the etcd back end from its parts. See etcd_state.h. */
#include <stdio.h>

#include "common/heap.h"
#include "control/store/etcd_state.h"

void etcd_after(struct etcd *etcd, struct timer *timer, uint64_t delay, timer_fired *fired)
{
    timer_start(etcd->timers, timer, delay == NEVER ? NEVER : etcd->time->now + delay, fired);
}

struct http_transfer *etcd_post(const struct etcd_member *member, const char *method, json_t *body,
                                http_done *done, void *argument)
{
    char url[ETCD_URL_SIZE + 32];

    snprintf(url, sizeof(url), "%s/v3/%s", member->url, method);
    struct http_transfer *transfer =
        http_post(member->etcd->http, url, body, strcmp(method, "watch") == 0, done, argument);
    json_decref(body);
    return transfer;
}

static void destroy(struct store *store)
{
    struct etcd *etcd = CONTAINER_OF(store, struct etcd, store);

    etcd_requests_end(etcd, NULL);
    etcd_watch_stop(etcd);
    etcd_members_stop(etcd);
    timer_stop(etcd->timers, &etcd->outage);
    free(etcd);
}

struct store *etcd_store_create(const struct etcd_options *options, struct http *http,
                                struct timers *timers, const struct moment *time,
                                const struct store_watcher *watcher)
{
    struct etcd *etcd = NEW(struct etcd);

    etcd->store.request = etcd_request;
    etcd->store.destroy = destroy;
    store_init(&etcd->store, watcher);
    etcd->prefix = options->prefix[0] ? options->prefix : ETCD_PREFIX_DEFAULT;
    etcd->http = http;
    etcd->timers = timers;
    etcd->time = time;
    etcd->member_count = options->url_count;
    for (unsigned i = 0; i < options->url_count; i++)
        etcd->members[i] = (struct etcd_member){.etcd = etcd, .url = options->urls[i]};
    etcd_requests_init(etcd);
    etcd_seek(etcd);
    return &etcd->store;
}

bool etcd_store_is_busy(struct store *store)
{
    return CONTAINER_OF(store, struct etcd, store)->requests.count > 0;
}

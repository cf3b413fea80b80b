#include "apps/meshplane/loop.h"

#include <signal.h>
#include <stdio.h>
#include <uv.h>

#include "apps/meshplane/gauges.h"
#include "apps/meshplane/memory.h"
#include "apps/meshplane/notify.h"
#include "apps/meshplane/observer.h"
#include "apps/meshplane/reload.h"
#include "apps/meshplane/threads.h"
#include "common/heap.h"
#include "control/lifecycle/lifecycle.h"
#include "control/store/etcd_http.h"
#include "dataplane/transport/json_fields.h"
#include "dataplane/worker.h"

#define MAINTENANCE_MS 50
#define DEPARTURE_MS 20         /* for the store to hear that the node is leaving */
#define DEPARTURE_ROUNDS_MAX 25 /* of that, while etcd has not answered */

struct loop {
    uv_loop_t uv;
    uv_async_t wake;
    uv_prepare_t before_sleep;
    uv_timer_t due;
    uv_timer_t maintenance;
    uv_timer_t departure;
    uv_signal_t signals[3];

    const struct control_config *config;
    struct net *net;
    struct workers *workers;
    struct threads threads;
    struct control *control;
    const struct etcd_options *etcd;
    struct http *http; /* if the store is etcd */
    struct web *web;
    struct reloader reloader;
    struct notifier notifier;
    unsigned departure_rounds;
    bool has_joined;
    bool has_left;
    bool stopping;
    struct error failure;
};

struct offloaded {
    uv_work_t request;
    void (*work)(void *);
    void (*done)(void *);
    void *argument;
};

static void close_handle(uv_handle_t *handle, void *argument)
{
    if (!uv_is_closing(handle))
        uv_close(handle, NULL);
}

/* Only once its lifecycle daemons have stopped, since they are then started elsewhere. */
static void leave(struct loop *loop)
{
    control_set_time(loop->control, clock_moment());
    loop->has_left = lifecycles_wind_down(loop->control);
    if (loop->has_left)
        control_leave(loop->control, clock_moment());
}

static void stop(uv_timer_t *timer)
{
    struct loop *loop = timer->loop->data;

    if (!loop->has_left)
        leave(loop);
    else if (!loop->http || !etcd_store_is_busy(loop->control->store) ||
             ++loop->departure_rounds == DEPARTURE_ROUNDS_MAX)
        uv_stop(timer->loop);
}

static bool is_departing(const struct loop *loop)
{
    return uv_is_active((const uv_handle_t *)&loop->departure);
}

static void on_signal(uv_signal_t *handle, int number)
{
    struct loop *loop = handle->loop->data;

    loop->reloader.is_wanted |= number == SIGHUP;
    if (number == SIGHUP || is_departing(loop))
        return;
    log_info("stopping on %s", number == SIGTERM ? "SIGTERM" : "SIGINT");
    notify_stopping(&loop->notifier);
    leave(loop);
    uv_timer_start(&loop->departure, stop, DEPARTURE_MS, DEPARTURE_MS);
}

static void on_fatal(void *driver, const struct error *error)
{
    struct loop *loop = driver;

    loop->failure = *error;
    uv_stop(&loop->uv);
}

static void on_ready(void *driver)
{
    struct loop *loop = driver;
    const struct contacts *contacts = &loop->config->contacts;
    const uint8_t *key = loop->config->credentials->identity.public_key;
    unsigned bound = 0;

    /* The address to give a client: the first that is not on a private network. */
    while (bound + 1 < contacts->count && contacts->items[bound].network)
        bound++;
    json_t *line =
        json_pack("{so ss so ss ss*}", "node_id", id_to_json(identity_node_id(key)), "bound_addr",
                  address_format(contacts->items[bound].address).text, "public_key_hex",
                  bytes_to_json(key, PUBLIC_KEY_SIZE), "name", control_name(loop->control),
                  "metrics_addr", loop->config->metrics_address);
    loop->has_joined = true;
    observer_tick(loop->has_joined, is_departing(loop));
    json_dumpf(line, stdout, 0);
    json_decref(line);
    putchar('\n');
    fflush(stdout);
    notify_ready(&loop->notifier, control_name(loop->control), loop->config->workers);
    log_info("node '%s' is ready, with %u workers", control_name(loop->control),
             loop->config->workers);
}

static void run_offloaded(uv_work_t *request)
{
    struct offloaded *offloaded = CONTAINER_OF(request, struct offloaded, request);

    offloaded->work(offloaded->argument);
}

static void finish_offloaded(uv_work_t *request, int status)
{
    struct offloaded *offloaded = CONTAINER_OF(request, struct offloaded, request);
    struct loop *loop = request->loop->data;

    if (!loop->stopping) {
        control_set_time(loop->control, clock_moment());
        offloaded->done(offloaded->argument);
    }
    free(offloaded);
}

static void offload(void *driver, void (*work)(void *), void (*done)(void *), void *argument)
{
    struct offloaded *offloaded = NEW(struct offloaded);

    *offloaded = (struct offloaded){.work = work, .done = done, .argument = argument};
    INVARIANT(uv_queue_work(&((struct loop *)driver)->uv, &offloaded->request, run_offloaded,
                            finish_offloaded) == 0);
}

static bool enter_control(void *argument)
{
    struct loop *loop = argument;

    control_set_time(loop->control, clock_moment());
    return !loop->stopping;
}

static struct store *open_etcd(void *driver, struct control *control,
                               const struct store_watcher *watcher)
{
    const struct loop *loop = driver;

    return etcd_store_create(loop->etcd, loop->http, &control->timers, &control->endpoint.time,
                             watcher);
}

static void send_order(void *driver, struct order *order)
{
    workers_send(((struct loop *)driver)->workers, order);
}

static bool takes_packets(void *driver)
{
    return workers_take_packets(((struct loop *)driver)->workers);
}

static bool route(void *driver, const struct contact *contact, struct path *path)
{
    return net_route(((struct loop *)driver)->net, contact, path);
}

static size_t packet_max(void *driver, unsigned port)
{
    return net_packet_max(((struct loop *)driver)->net, port);
}

static uint64_t free_memory(void *driver)
{
    return memory_available();
}

static void measure(void *driver, struct sheet *sheet)
{
    measure_process(((struct loop *)driver)->net, sheet);
}

static void wake(void *argument)
{
    uv_async_send(&((struct loop *)argument)->wake);
}

/* Waking is all that this is for: the work is done before the loop sleeps again. */
static void on_due(uv_timer_t *timer)
{
}

static void before_sleep(uv_prepare_t *handle)
{
    struct loop *loop = handle->loop->data;
    struct order *report;

    control_set_time(loop->control, clock_moment());
    for (unsigned i = 0; i < BURST_MAX && (report = workers_receive(loop->workers)); i++)
        control_take(loop->control, report);
    threads_serve(&loop->threads);
    observer_serve();
    uint64_t due = control_turn(loop->control);
    uint64_t now = control_now(loop->control);
    bool idle = workers_may_sleep(loop->workers) && due > now;
    uv_update_time(&loop->uv);
    uv_timer_start(&loop->due, on_due, idle ? howmany(due - now, MILLISECOND) : 0, 0);
}

static void maintain(uv_timer_t *timer)
{
    struct loop *loop = timer->loop->data;

    control_set_time(loop->control, clock_moment());
    net_maintain(loop->net, control_now(loop->control));
    observer_tick(loop->has_joined, is_departing(loop));
    notify_tick(&loop->notifier, observer_stuck_workers(), control_now(loop->control));
    reloader_tick(&loop->reloader);
}

static void start_handles(struct loop *loop)
{
    static const int numbers[ARRAY_LENGTH(loop->signals)] = {SIGTERM, SIGINT, SIGHUP};

    INVARIANT(uv_loop_init(&loop->uv) == 0);
    loop->uv.data = loop;
    INVARIANT(uv_async_init(&loop->uv, &loop->wake, NULL) == 0);
    uv_prepare_init(&loop->uv, &loop->before_sleep);
    uv_timer_init(&loop->uv, &loop->due);
    uv_timer_init(&loop->uv, &loop->maintenance);
    uv_timer_init(&loop->uv, &loop->departure);
    uv_timer_start(&loop->maintenance, maintain, 0, MAINTENANCE_MS);
    for (size_t i = 0; i < ARRAY_LENGTH(numbers); i++) {
        uv_signal_init(&loop->uv, &loop->signals[i]);
        uv_signal_start(&loop->signals[i], on_signal, numbers[i]);
    }
}

/* Waits for the pool's work, but starts no more. The workers may still use `wake` meanwhile. */
static void quiesce(struct loop *loop)
{
    loop->stopping = true;
    uv_prepare_stop(&loop->before_sleep);
    uv_timer_stop(&loop->due);
    uv_timer_stop(&loop->maintenance);
    uv_timer_stop(&loop->departure);
    uv_unref((uv_handle_t *)&loop->wake);
    for (size_t i = 0; i < ARRAY_LENGTH(loop->signals); i++)
        uv_signal_stop(&loop->signals[i]);
    signal(SIGHUP, SIG_IGN);
    uv_run(&loop->uv, UV_RUN_DEFAULT);
}

static void serve(struct loop *loop)
{
    struct control_driver driver = {
        .driver = loop,
        .send = send_order,
        .takes_packets = takes_packets,
        .route = route,
        .packet_max = packet_max,
        .offloader = {offload, loop},
        .threads = threads_open(&loop->threads, wake, loop),
        .free_memory = free_memory,
        .measure = measure,
        .ready = on_ready,
        .fatal = on_fatal,
        .open_store = loop->http ? open_etcd : NULL,
    };

    notify_start(&loop->notifier);
    loop->control = control_create(loop->config, &driver, clock_moment());
    uv_prepare_start(&loop->before_sleep, before_sleep);
    loop->reloader.control = loop->control;
    observer_open(&(struct observed){loop->control, loop->net, loop->workers, wake, loop});
    if (web_start(loop->web, &loop->failure) == 0)
        uv_run(&loop->uv, UV_RUN_DEFAULT);
    observer_close();
    quiesce(loop);
    threads_close(&loop->threads);
    control_destroy(loop->control);
    workers_stop(loop->workers);
}

int loop_run(struct node_config *node, const struct control_config *config, struct net *net,
             struct web *web, struct error *error)
{
    struct loop loop = {
        .config = config, .net = net, .etcd = &node->etcd, .web = web, .reloader.node = node};
    struct workers_config workers = {
        .net = net,
        .count = node->net.workers,
        .lcores = node->net.lcores,
        .spin = node->spin,
        .node_id = identity_node_id(node->credentials.identity.public_key),
        .transport = &node->transport,
        .daemons = &node->daemons,
        .trails = config->trails,
        .wake = wake,
        .argument = &loop,
    };

    start_handles(&loop);
    if (node->etcd.url_count)
        loop.http = http_open(&loop.uv, &node->etcd, enter_control, &loop, &loop.failure);
    if (!loop.failure.code && workers_start(&workers, &loop.workers, &loop.failure) == 0)
        serve(&loop);
    if (loop.http)
        http_close(loop.http);
    uv_walk(&loop.uv, close_handle, NULL);
    uv_run(&loop.uv, UV_RUN_DEFAULT);
    INVARIANT(uv_loop_close(&loop.uv) == 0);
    *error = loop.failure;
    return error->code;
}

/* The worker loop: the driver that joins a host to its queue and to the control core. */
#include "dataplane/worker.h"

#include <rte_launch.h>
#include <rte_pause.h>
#include <stdatomic.h>
#include <sys/prctl.h>

#include "common/guard.h"
#include "common/log.h"
#include "dataplane/daemon/host.h"
#include "dataplane/daemon/ingest.h"
#include "dataplane/worker_mailbox.h"
#include "drivers/net.h"
#include "drivers/tap.h"

/* Strangers get less of the control core's ring than sessions, and they less than reports. */
#define STRANGER_SLOTS (MAILBOX_SLOTS / 4)
#define PACKET_SLOTS (MAILBOX_SLOTS * 3 / 4)

/* An adaptive worker spins this long after its last work, and then naps for ever longer. */
#define SPIN_TIME (30 * MICROSECOND)
#define NAP_SHORTEST (20 * MICROSECOND)
#define NAP_LONGEST_POLLED MILLISECOND /* bounds the delay that a quiet ethdev's packet sees */
#define NAP_LONGEST (100 * MILLISECOND)

struct worker {
    struct host host;
    struct workers *all;
    struct net_queue *queue;
    struct wall_clock wall;
    uint64_t worked_at;
    bool has_reported;
    struct tap tap;
    struct timer tap_lapse;

    _Alignas(64) _Atomic uint64_t turns;
    _Alignas(64) struct mailbox orders;
    _Alignas(64) struct mailbox reports;
};

struct workers {
    struct workers_config config;
    atomic_bool stopping;
    _Alignas(64) atomic_bool control_sleeps;
    unsigned next; /* whose report the control core takes next */
    struct worker items[];
};

static uint8_t *reserve(void *driver, const struct path *path)
{
    return net_reserve(((struct worker *)driver)->queue, path, false);
}

static void send_packet(void *driver, const struct path *path, size_t length)
{
    net_send(((struct worker *)driver)->queue, path, length);
}

static void report(void *driver, struct order *order)
{
    struct worker *worker = driver;

    mailbox_put(&worker->reports, order);
    worker->has_reported = true;
}

static void report_log(void *driver, enum log_level level, const char *text)
{
    struct worker *worker = driver;

    if (!mailbox_is_below(&worker->reports, PACKET_SLOTS))
        return;
    struct order *order = order_create(REPORT_LOG, worker->host.worker);
    order->level = (int)level;
    buffer_append(&order->data, text, strlen(text) + 1);
    report(worker, order);
}

static void pass_to_control(struct worker *worker, const struct datagram *datagram)
{
    bool of_session = lane_knows_session(&worker->host.lane, datagram->data, datagram->length);

    if (!mailbox_is_below(&worker->reports, of_session ? PACKET_SLOTS : STRANGER_SLOTS)) {
        worker->host.counters.drop_control_queue++;
        return;
    }
    struct order *order = order_create(REPORT_PACKET, worker->host.worker);
    order->path = datagram->from;
    buffer_append(&order->data, datagram->data, datagram->length);
    report(worker, order);
}

static void send_for_control(struct worker *worker, struct order *order)
{
    uint8_t *packet = net_reserve(worker->queue, &order->path, true);

    if (packet) {
        memcpy(packet, order->data.data, order->data.length);
        net_send(worker->queue, &order->path, order->data.length);
    }
    order_destroy(order);
}

static void stop_capture(struct timer *timer)
{
    struct worker *worker = CONTAINER_OF(timer, struct worker, tap_lapse);

    timer_stop(&worker->host.timers, timer);
    net_set_tap(worker->queue, NULL);
    buffer_free(&worker->tap.records);
    worker->tap.missed = 0;
}

static void read_capture(struct worker *worker, struct order *order)
{
    struct buffer empty = order->data;

    if (order->capture.is_new)
        stop_capture(&worker->tap_lapse);
    order->data = worker->tap.records;
    order->capture.missed = worker->tap.missed;
    worker->tap = (struct tap){order->capture.options, empty, 0};
    net_set_tap(worker->queue, &worker->tap);
    timer_start(&worker->host.timers, &worker->tap_lapse, worker->host.time.now + CAPTURE_LAPSE,
                stop_capture);
    if (!order->capture.options.snaplen)
        stop_capture(&worker->tap_lapse);
    report(worker, order);
}

static unsigned take_orders(struct worker *worker)
{
    unsigned count = 0;

    for (struct order *order; count < BURST_MAX && (order = mailbox_take(&worker->orders));
         count++) {
        if (order->type == ORDER_PACKET)
            send_for_control(worker, order);
        else if (order->type == ORDER_CAPTURE)
            read_capture(worker, order);
        else
            host_obey(&worker->host, order);
    }
    return count;
}

static unsigned take_packets(struct worker *worker)
{
    struct datagram datagrams[BURST_MAX];
    unsigned count = net_receive(worker->queue, datagrams, worker->host.time.now);

    if (count == 0)
        return 0;
    lane_begin_burst(&worker->host.lane);
    for (const struct datagram *datagram = datagrams; datagram < datagrams + count; datagram++) {
        if (datagram->from.port >= PORT_INGEST)
            ingest_take(&worker->host, datagram->from.port - PORT_INGEST, datagram->data,
                        datagram->length);
        else if (UNLIKELY(!host_receive(&worker->host, datagram->data, datagram->length)))
            pass_to_control(worker, datagram);
    }
    lane_end_burst(&worker->host.lane);
    return count;
}

static void wake_control(struct worker *worker)
{
    struct workers *all = worker->all;

    worker->has_reported = !mailbox_flush(&worker->reports);
    /* Pairs with workers_may_sleep(): either it sees the report, or this sees it sleep. */
    atomic_thread_fence(memory_order_seq_cst);
    if (atomic_exchange(&all->control_sleeps, false))
        all->config.wake(all->config.argument);
}

static void idle(struct worker *worker, uint64_t due)
{
    const struct workers_config *config = &worker->all->config;
    uint64_t now = worker->host.time.now;
    uint64_t quiet = now - worker->worked_at;

    if (config->spin || quiet < SPIN_TIME || due <= now) {
        rte_pause();
        return;
    }
    uint64_t nap = NAP_LONGEST;
    if (net_has_ethdev(config->net) || worker->has_reported)
        nap = MIN(MAX(quiet / 4, NAP_SHORTEST), NAP_LONGEST_POLLED);
    net_sleep(worker->queue, MIN(nap, due - now));
}

/* Says whether there was work. */
static bool turn(struct worker *worker, uint64_t *due)
{
    uint64_t last = worker->host.time.now;
    uint64_t inputs = worker->host.inputs;

    worker->host.time = clock_moment_by(&worker->wall);
    if (worker->worked_at == last && last)
        worker->host.counters.busy_ns += worker->host.time.now - last;
    unsigned work = take_orders(worker);
    work += take_packets(worker);
    *due = host_turn(&worker->host);
    net_flush(worker->queue, worker->host.time.now);
    if (UNLIKELY(worker->has_reported))
        wake_control(worker);
    return work > 0 || worker->host.inputs != inputs;
}

static int run(void *argument)
{
    struct worker *worker = argument;
    struct workers *all = worker->all;
    uint64_t due;

    prctl(PR_SET_TIMERSLACK, MICROSECOND); /* or the kernel adds 50 µs to every nap */
    log_redirect(report_log, worker);
    worker->queue = net_queue_claim(all->config.net, worker->host.worker, &worker->host.counters);
    host_init(&worker->host);
    if (all->config.daemons->contain_crashes)
        guard_enable();
    for (uint64_t turns = 1; !atomic_load_explicit(&all->stopping, memory_order_acquire); turns++) {
        atomic_store_explicit(&worker->turns, turns, memory_order_relaxed);
        if (turn(worker, &due))
            worker->worked_at = worker->host.time.now;
        else
            idle(worker, due);
    }
    /* The last orders hold the goodbyes to the peers. */
    while (!mailbox_is_below(&worker->orders, 1))
        turn(worker, &due);
    stop_capture(&worker->tap_lapse);
    host_free(&worker->host);
    guard_disable();
    log_redirect(NULL, NULL);
    return 0;
}

int workers_start(const struct workers_config *config, struct workers **result, struct error *error)
{
    struct workers *all = heap_aligned(sizeof(*all) + config->count * sizeof(all->items[0]));

    all->config = *config;
    for (unsigned i = 0; i < config->count; i++) {
        struct worker *worker = &all->items[i];
        worker->all = all;
        worker->host = (struct host){
            .node_id = config->node_id,
            .worker = i,
            .transport = config->transport,
            .options = config->daemons,
            .output = {reserve, send_packet, worker},
            .report = report,
            .stopwatch = clock_now,
            .trail = config->trails ? &config->trails[i] : NULL,
        };
        mailbox_init(&worker->orders);
        mailbox_init(&worker->reports);
        if (rte_eal_remote_launch(run, worker, config->lcores[i]) != 0) {
            all->config.count = i + 1;
            workers_stop(all);
            return FAIL(error, -EBUSY, "cannot start a worker on lcore %u", config->lcores[i]);
        }
    }
    *result = all;
    return 0;
}

void workers_stop(struct workers *all)
{
    atomic_store(&all->stopping, true);
    for (unsigned i = 0; i < all->config.count; i++)
        net_wake(all->config.net, i);
    rte_eal_mp_wait_lcore();
    for (unsigned i = 0; i < all->config.count; i++) {
        mailbox_free(&all->items[i].orders);
        mailbox_free(&all->items[i].reports);
    }
    free(all);
}

void workers_send(struct workers *all, struct order *order)
{
    unsigned worker = order->worker;

    INVARIANT(worker < all->config.count);
    mailbox_put(&all->items[worker].orders, order);
    net_wake(all->config.net, worker);
}

uint64_t workers_turns(const struct workers *all, unsigned worker)
{
    return atomic_load_explicit(&all->items[worker].turns, memory_order_relaxed);
}

bool workers_take_packets(const struct workers *all)
{
    return mailbox_is_below(&all->items[0].orders, PACKET_SLOTS);
}

struct order *workers_receive(struct workers *all)
{
    for (unsigned i = 0; i < all->config.count; i++) {
        struct order *order = mailbox_take(&all->items[all->next++ % all->config.count].reports);
        if (order)
            return order;
    }
    return NULL;
}

bool workers_may_sleep(struct workers *all)
{
    bool idle = true;

    atomic_store(&all->control_sleeps, true);
    atomic_thread_fence(memory_order_seq_cst);
    for (unsigned i = 0; i < all->config.count; i++) {
        struct worker *worker = &all->items[i];
        /* A ring that is still full holds orders that will come back, and wake this thread. */
        if (!STAILQ_EMPTY(&worker->orders.overflow)) {
            mailbox_flush(&worker->orders);
            net_wake(all->config.net, i);
        }
        idle &= mailbox_is_below(&worker->reports, 1);
    }
    return idle;
}

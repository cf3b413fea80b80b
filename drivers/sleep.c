/* Puts a worker to sleep, and wakes it from any thread. */
#include <poll.h>
#include <sys/eventfd.h>

#include "drivers/port.h"
#include "drivers/socket.h"

enum {
    AWAKE,
    WOKEN, /* so the next sleep does not begin. A worker that never sleeps stays here */
    ASLEEP,
};

void net_wake(struct net *net, unsigned worker)
{
    struct doorway *doorway = &net->queues[worker]->doorway;

    /* What the caller queued must be visible before we rely on an earlier wake to cover it. */
    atomic_thread_fence(memory_order_seq_cst);
    if (atomic_load_explicit(&doorway->sleep, memory_order_relaxed) != WOKEN &&
        atomic_exchange(&doorway->sleep, WOKEN) == ASLEEP)
        eventfd_write(doorway->bell, 1);
}

/* Nothing tells a worker that a port has room again, so it must come back and look. */
static bool has_backlog(const struct net_queue *queue)
{
    for (unsigned i = 0; i < queue->net->port_count; i++) {
        const struct lane *lane = &queue->lanes[i];

        if (lane->outbox.count || lane->relayed.count ||
            (lane->relay && !rte_ring_empty(lane->relay)))
            return true;
    }
    return queue->loops_waiting != 0;
}

static void wait_for_packets(struct net_queue *queue, uint64_t timeout)
{
    struct pollfd files[1 + PORTS_MAX + INGESTS_MAX] = {
        {.fd = queue->doorway.bell, .events = POLLIN}};
    struct timespec time = {.tv_sec = (time_t)(timeout / SECOND),
                            .tv_nsec = (long)(timeout % SECOND)};
    nfds_t count = 1;
    eventfd_t rings;

    for (unsigned i = 0; i < queue->net->port_count; i++)
        if (queue->lanes[i].socket)
            files[count++] =
                (struct pollfd){.fd = socket_watch(queue->lanes[i].socket), .events = POLLIN};
    for (unsigned i = 0; i < queue->ingest_count; i++)
        files[count++] = (struct pollfd){.fd = socket_watch(queue->ingests[i]), .events = POLLIN};
    if (ppoll(files, count, &time, NULL) > 0 && files[0].revents)
        eventfd_read(queue->doorway.bell, &rings);
}

void net_sleep(struct net_queue *queue, uint64_t timeout)
{
    struct doorway *doorway = &queue->doorway;

    if (atomic_exchange(&doorway->sleep, ASLEEP) != WOKEN && rte_ring_empty(doorway->loop) &&
        rte_ring_empty(doorway->crossing))
        wait_for_packets(queue, has_backlog(queue) ? MIN(timeout, BACKLOG_SLEEP) : timeout);
    atomic_store(&doorway->sleep, AWAKE);
    /* Pairs with net_wake(): the turn that follows sees what any wake up to here was for. */
    atomic_thread_fence(memory_order_seq_cst);
}

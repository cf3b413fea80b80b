/*
 * A bare node for the tests to start and kill:
 *
 *     drivers_peer [EAL arguments] -- [DEVICE ADDRESS MTU SECONDS [TARGET SIZE]]
 *
 * Each worker lcore echoes what it receives. Given a target, it also sends there as fast as it can
 * and echoes nothing. It prints "ready", and when its time is up or on SIGTERM, what it received.
 */
#include <rte_launch.h>
#include <rte_lcore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/text.h"
#include "drivers/eal.h"
#include "drivers/net.h"

#define MAINTAIN_US 10000

static struct net *net;
static struct counters counters[WORKERS_MAX];
static atomic_bool stopping;
static struct path target;
static uint64_t flood_size;

static void stop(int signal_number)
{
    stopping = true;
}

static void echo(struct net_queue *queue, const struct datagram *datagram)
{
    uint8_t *payload = net_reserve(queue, &datagram->from, false);

    if (payload) {
        memcpy(payload, datagram->data, datagram->length);
        net_send(queue, &datagram->from, datagram->length);
    }
}

static void flood(struct net_queue *queue)
{
    for (unsigned i = 0; i < BURST_MAX / 2 && net_reserve(queue, &target, false); i++)
        net_send(queue, &target, flood_size);
}

static int work(void *argument)
{
    struct counters *own = argument;
    struct net_queue *queue = net_queue_claim(net, (unsigned)(own - counters), own);
    struct datagram datagrams[BURST_MAX];
    uint64_t busy_at = 0;

    while (!stopping) {
        uint64_t now = clock_now();
        unsigned count = net_receive(queue, datagrams, now);

        for (unsigned i = 0; i < count && !flood_size; i++)
            echo(queue, &datagrams[i]);
        if (flood_size)
            flood(queue);
        net_flush(queue, now);
        if (count)
            busy_at = now;
        else if (now - busy_at > 200 * MICROSECOND)
            net_sleep(queue, 100 * MICROSECOND);
    }
    return 0;
}

static int open_net(int argc, char **argv, struct error *error)
{
    struct net_config config = {.port_count = 1, .ports[0] = {.prefix = 24, .flow_steering = true}};
    uint64_t mtu;
    unsigned lcore;

    RTE_LCORE_FOREACH_WORKER(lcore)
        config.lcores[config.workers++] = lcore;
    TEXT_COPY(config.ports[0].device, argv[1]);
    if (address_parse(argv[2], &config.ports[0].address, error) < 0 ||
        !text_to_u64(argv[3], &mtu) ||
        (argc > 6 &&
         (address_parse(argv[5], &target.remote, error) < 0 || !text_to_u64(argv[6], &flood_size))))
        return FAIL(error, -EINVAL, "wrong usage");
    config.ports[0].mtu = (unsigned)mtu;
    return net_open(&config, &net, error);
}

static void report(void)
{
#define X(name, help)                              \
    {                                              \
        uint64_t sum = 0;                          \
        for (unsigned i = 0; i < WORKERS_MAX; i++) \
            sum += counters[i].name;               \
        if (sum)                                   \
            printf(#name "=%" PRIu64 " ", sum);    \
    }
    PORT_COUNTERS(X)
#undef X
    puts("done");
}

static int run(int argc, char **argv, struct error *error)
{
    uint64_t seconds;
    unsigned workers = 0;
    unsigned lcore;

    if (argc < 5 || !text_to_u64(argv[4], &seconds))
        return FAIL(error, -EINVAL, "wrong usage");
    int result = open_net(argc, argv, error);
    if (result < 0)
        return result;
    RTE_LCORE_FOREACH_WORKER(lcore)
        rte_eal_remote_launch(work, &counters[workers++], lcore);
    puts("ready");
    for (uint64_t end = clock_now() + seconds * SECOND; !stopping && clock_now() < end;) {
        net_maintain(net, clock_now());
        usleep(MAINTAIN_US);
    }
    stopping = true;
    rte_eal_mp_wait_lcore();
    net_close(net);
    report();
    return 0;
}

int main(int argc, char **argv)
{
    struct error error;

    prctl(PR_SET_PDEATHSIG, SIGKILL);
    (void)signal(SIGTERM, stop);
    (void)setvbuf(stdout, NULL, _IOLBF, 0);
    log_set_level(LOG_LEVEL_INFO);

    int result = eal_start(argc, argv, &error);
    if (result >= 0) {
        if (argc - result > 1)
            result = run(argc - result, argv + result, &error);
        else
            printf("%s has no arguments of its own\n", basename(argv[result]));
        eal_stop();
    }
    if (result < 0)
        log_error("%s", error.text);
    return result < 0;
}

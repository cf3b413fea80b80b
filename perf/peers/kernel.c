/*
 * The kernel's side of `./run bench packets`: a bare echo of 64-byte datagrams over loopback, in
 * bursts, with recvmmsg() and sendmmsg(). Nothing is encrypted. Both sides spin.
 *
 * usage: kernel_echo WARMUP_MS DURATION_MS GENERATOR_CPU SERVER_CPU
 */
#include <netinet/in.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "common/bounds.h"
#include "common/clock.h"
#include "common/text.h"

#define DATAGRAM_SIZE 64
#define IN_FLIGHT 128 /* few enough for a socket's default buffer, so that none is dropped */
#define PATIENCE (10 * SECOND)

struct end {
    int socket;
    uint64_t cpu;
    uint8_t data[BURST_MAX][DATAGRAM_SIZE];
    struct iovec vectors[BURST_MAX];
    struct mmsghdr messages[BURST_MAX];
};

static atomic_bool is_over;

static struct sockaddr_in open_end(struct end *end)
{
    struct sockaddr_in address = {AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};

    end->socket = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK, 0);
    INVARIANT(bind(end->socket, (struct sockaddr *)&address, sizeof(address)) == 0);
    getsockname(end->socket, (struct sockaddr *)&address, &(socklen_t){sizeof(address)});
    for (unsigned i = 0; i < BURST_MAX; i++) {
        end->vectors[i] = (struct iovec){end->data[i], DATAGRAM_SIZE};
        end->messages[i].msg_hdr = (struct msghdr){.msg_iov = &end->vectors[i], .msg_iovlen = 1};
    }
    return address;
}

static void pin(const struct end *end)
{
    cpu_set_t cpus;

    CPU_ZERO(&cpus);
    CPU_SET(end->cpu, &cpus);
    INVARIANT(sched_setaffinity(0, sizeof(cpus), &cpus) == 0);
}

static unsigned receive(struct end *end)
{
    int count = recvmmsg(end->socket, end->messages, BURST_MAX, 0, NULL);

    return count < 0 ? 0 : (unsigned)count;
}

static unsigned transmit(struct end *end, unsigned count)
{
    INVARIANT(!count || sendmmsg(end->socket, end->messages, count, 0) == (int)count);
    return count;
}

static void *serve(void *end)
{
    pin(end);
    while (!is_over)
        transmit(end, receive(end));
    return NULL;
}

static void generate(struct end *end, uint64_t warmup, uint64_t duration)
{
    uint64_t warm_at = clock_now() + warmup;
    uint64_t sent = 0;
    uint64_t warm = 0;
    uint64_t echoed = 0;
    uint64_t now = 0;

    pin(end);
    while (now < warm_at + duration || echoed < sent) {
        if (now < warm_at + duration && sent - echoed + BURST_MAX <= IN_FLIGHT)
            sent += transmit(end, BURST_MAX);
        echoed += receive(end);
        warm = now < warm_at ? sent : warm;
        now = clock_now();
        INVARIANT(now < warm_at + duration + PATIENCE);
    }
    printf("{\"events\": %" PRIu64 ", \"outputs\": %" PRIu64 ", \"events_per_s\": %.0f}\n", sent,
           echoed, (double)(sent - warm) * SECOND / (double)(now - warm_at));
}

int main(int argc, char **argv)
{
    static struct end near, far;
    uint64_t warmup_ms;
    uint64_t duration_ms;
    pthread_t server;

    INVARIANT(argc == 5 && text_to_u64(argv[1], &warmup_ms) && text_to_u64(argv[2], &duration_ms) &&
              text_to_u64(argv[3], &near.cpu) && text_to_u64(argv[4], &far.cpu));
    struct sockaddr_in addresses[] = {open_end(&near), open_end(&far)};
    INVARIANT(connect(near.socket, (struct sockaddr *)&addresses[1], sizeof(addresses[1])) == 0);
    INVARIANT(connect(far.socket, (struct sockaddr *)&addresses[0], sizeof(addresses[0])) == 0);
    INVARIANT(pthread_create(&server, NULL, serve, &far) == 0);
    generate(&near, warmup_ms * MILLISECOND, duration_ms * MILLISECOND);
    is_over = true;
    pthread_join(server, NULL);
    return EXIT_SUCCESS;
}

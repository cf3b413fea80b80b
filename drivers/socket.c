#include "drivers/socket.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/heap.h"
#include "common/log.h"
#include "drivers/tap.h"

#define RANGE_TRIES 64

struct messages {
    struct mmsghdr headers[BURST_MAX];
    struct iovec vectors[BURST_MAX];
    struct sockaddr_in addresses[BURST_MAX];
};

struct socket_lane {
    int file;
    uint16_t index; /* of its port */
    struct address address;
    uint64_t next_poll;
    uint64_t heard_at;
    struct rte_mbuf *buffers[BURST_MAX]; /* that `in` points into, or NULL where one is needed */
    struct messages in;
    struct messages out;
};

static struct sockaddr_in to_kernel(struct address address)
{
    return (struct sockaddr_in){
        .sin_family = AF_INET,
        .sin_port = htons(address.port),
        .sin_addr.s_addr = htonl(address.ip),
    };
}

static struct address from_kernel(const struct sockaddr_in *address)
{
    return (struct address){.ip = ntohl(address->sin_addr.s_addr),
                            .port = ntohs(address->sin_port)};
}

static void messages_link(struct messages *messages)
{
    for (unsigned i = 0; i < BURST_MAX; i++)
        messages->headers[i].msg_hdr = (struct msghdr){
            .msg_name = &messages->addresses[i],
            .msg_namelen = sizeof(messages->addresses[i]),
            .msg_iov = &messages->vectors[i],
            .msg_iovlen = 1,
        };
}

static unsigned socket_transmit(struct net_queue *queue, void *target, struct rte_mbuf **packets,
                                unsigned count)
{
    struct socket_lane *socket = target;
    unsigned taken = 0;

    while (taken < count) {
        unsigned batch = MIN(count - taken, BURST_MAX);

        for (unsigned i = 0; i < batch; i++) {
            struct rte_mbuf *packet = packets[taken + i];

            socket->out.addresses[i] = to_kernel(packet_path(packet).remote);
            socket->out.vectors[i].iov_base = rte_pktmbuf_mtod(packet, void *);
            socket->out.vectors[i].iov_len = packet->data_len;
        }
        int sent = sendmmsg(socket->file, socket->out.headers, batch, 0);
        for (int i = 0; UNLIKELY(queue->tap) && i < sent; i++)
            tap_datagram(queue->tap, socket->index, CAPTURE_SENT, socket->address,
                         packet_path(packets[taken + i]).remote, packets[taken + i]);
        if (sent > 0) {
            queue->counters->tx_packets += (unsigned)sent;
            taken += (unsigned)sent;
        } else if (errno == EAGAIN || errno == ENOBUFS || errno == EINTR) {
            break;
        } else {
            /* The error is the first packet's own, and must not hold up those behind it. */
            queue->counters->drop_send_error++;
            taken++;
        }
    }
    rte_pktmbuf_free_bulk(packets, taken);
    return taken;
}

/* Gives how many of the first `wanted` messages have a buffer. */
static unsigned refill(struct net_queue *queue, struct socket_lane *socket, unsigned wanted)
{
    for (unsigned i = 0; i < wanted; i++) {
        if (socket->buffers[i])
            continue;
        socket->buffers[i] = rte_pktmbuf_alloc(queue->pools.receive);
        if (!socket->buffers[i])
            return i;
        socket->in.vectors[i].iov_base = rte_pktmbuf_mtod(socket->buffers[i], void *);
        socket->in.vectors[i].iov_len = PACKET_MAX;
    }
    return wanted;
}

unsigned socket_receive(struct net_queue *queue, struct socket_lane *socket,
                        struct rte_mbuf **packets, unsigned room)
{
    unsigned count = 0;

    if (queue->now < socket->next_poll)
        return 0;
    int got = recvmmsg(socket->file, socket->in.headers, refill(queue, socket, room), 0, NULL);
    /* A system call on every turn would cost the ethdev most of its speed. */
    if (got > 0)
        socket->heard_at = queue->now;
    else if (queue->net->has_ethdev)
        socket->next_poll =
            queue->now +
            MIN(MAX((queue->now - socket->heard_at) / 64, SOCKET_IDLE_POLL), SOCKET_SILENT_POLL);

    for (int i = 0; i < got; i++) {
        struct rte_mbuf *packet = socket->buffers[i];

        if (socket->in.headers[i].msg_hdr.msg_flags & MSG_TRUNC) {
            queue->counters->drop_oversized_packet++;
            continue;
        }
        socket->buffers[i] = NULL;
        packet_set_length(packet, socket->in.headers[i].msg_len);
        packet_set_path(packet, (struct path){.remote = from_kernel(&socket->in.addresses[i]),
                                              .port = socket->index});
        if (UNLIKELY(queue->tap))
            tap_datagram(queue->tap, socket->index, 0, packet_path(packet).remote, socket->address,
                         packet);
        packets[count++] = packet;
    }
    return count;
}

int socket_watch(struct socket_lane *socket)
{
    socket->next_poll = 0;
    return socket->file;
}

static void grow_buffer(int file, int forced, int capped)
{
    const int size = SOCKET_BUFFER_SIZE;

    if (setsockopt(file, SOL_SOCKET, forced, &size, sizeof(size)) != 0)
        setsockopt(file, SOL_SOCKET, capped, &size, sizeof(size));
}

/* Gives the file, and fills in a port of 0. */
static int bind_socket(struct address *address)
{
    /* Don't fragment, and ignore the kernel's idea of the path's MTU: the transport probes it. */
    const int probe = IP_PMTUDISC_PROBE;
    struct sockaddr_in local = to_kernel(*address);
    socklen_t size = sizeof(local);
    int file = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (file < 0)
        return -errno;
    if (setsockopt(file, IPPROTO_IP, IP_MTU_DISCOVER, &probe, sizeof(probe)) != 0 ||
        bind(file, (struct sockaddr *)&local, size) != 0 ||
        getsockname(file, (struct sockaddr *)&local, &size) != 0) {
        int code = -errno;
        close(file);
        return code;
    }
    grow_buffer(file, SO_RCVBUFFORCE, SO_RCVBUF);
    grow_buffer(file, SO_SNDBUFFORCE, SO_SNDBUF);
    *address = from_kernel(&local);
    return file;
}

static struct socket_lane *socket_create(int file, struct address address, uint16_t index)
{
    struct socket_lane *socket = NEW(struct socket_lane);

    socket->file = file;
    socket->address = address;
    socket->index = index;
    messages_link(&socket->in);
    messages_link(&socket->out);
    return socket;
}

void socket_destroy(struct socket_lane *socket)
{
    if (!socket)
        return;
    close(socket->file);
    rte_pktmbuf_free_bulk(socket->buffers, BURST_MAX);
    free(socket);
}

/* Binds one socket for each worker, from `base` up, or none. */
static int bind_range(struct net *net, const struct port *port, struct address *base)
{
    for (unsigned worker = 0; worker < net->workers; worker++) {
        struct lane *lane = &net->queues[worker]->lanes[port->index];
        struct address address = {.ip = base->ip, .port = (uint16_t)(base->port + worker)};
        int file = address.port < base->port ? -EADDRINUSE : bind_socket(&address);

        if (file < 0) {
            socket_close(net, port);
            return file;
        }
        if (worker == 0)
            *base = address;
        lane->socket = socket_create(file, address, port->index);
        lane->outbox.sink = socket_transmit;
        lane->outbox.target = lane->socket;
    }
    return 0;
}

static const char *cure_for(int code)
{
    if (code == -EADDRNOTAVAIL)
        return "Use an address that this machine has";
    return code == -EMFILE ? "Raise ulimit -n" : "Choose another UDP port";
}

int socket_listen(struct address address, uint16_t index, struct socket_lane **socket,
                  struct error *error)
{
    int file = bind_socket(&address);

    if (file < 0)
        return FAIL(error, file, "cannot listen on %s: %s. %s", address_format(address).text,
                    strerror(-file), cure_for(file));
    *socket = socket_create(file, address, index);
    return 0;
}

int socket_open(struct net *net, struct port *port, struct error *error)
{
    unsigned tries = port->config.address.port ? 1 : RANGE_TRIES;
    struct address base;
    int result;

    do {
        base = port->config.address;
        result = bind_range(net, port, &base);
    } while (result == -EADDRINUSE && --tries > 0);

    if (result < 0)
        return FAIL(error, result, "cannot listen on %u UDP port%s from %s: %s. %s", net->workers,
                    net->workers == 1 ? "" : "s", address_format(base).text, strerror(-result),
                    cure_for(result));
    port->config.address = base;
    log_info("port %s: a kernel socket for each worker", address_format(base).text);
    return 0;
}

void socket_close(struct net *net, const struct port *port)
{
    for (unsigned worker = 0; worker < net->workers; worker++) {
        struct lane *lane = &net->queues[worker]->lanes[port->index];

        socket_destroy(lane->socket);
        lane->socket = NULL;
    }
}

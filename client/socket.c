/* The driver that libmeshplane uses: one kernel UDP socket. */
#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "client/client.h"
#include "common/heap.h"

#define SOCKET_BUFFER_BYTES (4 << 20) /* or as much of that as the system allows */

struct datagrams {
    struct mmsghdr headers[BURST_MAX];
    struct iovec pieces[BURST_MAX];
    struct sockaddr_in addresses[BURST_MAX];
    uint8_t packets[BURST_MAX][PACKET_MAX];
};

struct socket_driver {
    int fd;
    bool local;  /* every seed is on this machine, so the socket is bound to loopback */
    bool remote; /* none is, so a node's loopback address would be the wrong machine's */
    unsigned queued;
    struct datagrams in;
    struct datagrams out;
};

static void prepare(struct datagrams *datagrams, unsigned index, size_t length)
{
    datagrams->pieces[index] = (struct iovec){datagrams->packets[index], length};
    datagrams->headers[index].msg_hdr = (struct msghdr){
        .msg_name = &datagrams->addresses[index],
        .msg_namelen = sizeof(datagrams->addresses[index]),
        .msg_iov = &datagrams->pieces[index],
        .msg_iovlen = 1,
    };
}

/* A packet that the kernel refuses, such as a probe over the MTU, is as good as lost. */
static void flush(void *driver)
{
    struct socket_driver *socket = driver;

    for (unsigned done = 0; done < socket->queued;) {
        int sent = sendmmsg(socket->fd, socket->out.headers + done, socket->queued - done, 0);
        done += sent > 0 ? (unsigned)sent : errno != EINTR;
    }
    socket->queued = 0;
}

static uint8_t *reserve(void *driver, const struct path *path)
{
    struct socket_driver *socket = driver;

    if (socket->queued == BURST_MAX)
        flush(socket);
    return socket->out.packets[socket->queued];
}

static void queue(void *driver, const struct path *path, size_t length)
{
    struct socket_driver *socket = driver;

    socket->out.addresses[socket->queued] = (struct sockaddr_in){
        .sin_family = AF_INET,
        .sin_port = htons(path->remote.port),
        .sin_addr.s_addr = htonl(path->remote.ip),
    };
    prepare(&socket->out, socket->queued++, length);
}

static unsigned receive(void *driver, struct mesh_client *client)
{
    struct socket_driver *socket = driver;
    struct datagrams *in = &socket->in;
    int count = recvmmsg(socket->fd, in->headers, BURST_MAX, 0, NULL);

    for (int i = 0; i < count; i++) {
        struct path from = {
            .remote = {ntohl(in->addresses[i].sin_addr.s_addr), ntohs(in->addresses[i].sin_port)}};
        client_receive(client, in->packets[i], in->headers[i].msg_len, &from);
    }
    return (unsigned)MAX(count, 0);
}

static void await_packet(void *driver, uint64_t timeout)
{
    struct pollfd watched = {((struct socket_driver *)driver)->fd, POLLIN, 0};

    ppoll(&watched, 1, &(struct timespec){(time_t)(timeout / SECOND), (long)(timeout % SECOND)},
          NULL);
}

static struct moment read_time(void *driver)
{
    return clock_moment();
}

static bool route(void *driver, const struct contact *contact, struct path *path)
{
    const struct socket_driver *socket = driver;

    *path = (struct path){.remote = contact->address};
    return (contact->network == 0 || contact->network == NETWORK_ANY) &&
           !(ip_is_loopback(contact->address.ip) ? socket->remote : socket->local);
}

static size_t packet_max(void *driver, unsigned port)
{
    return PACKET_MAX; /* probing finds what the route allows */
}

static int open_socket(struct socket_driver *driver, const struct client_config *config,
                       struct error *error)
{
    const int size = SOCKET_BUFFER_BYTES;
    const int never_fragment = IP_PMTUDISC_PROBE;
    unsigned on_loopback = 0;

    for (unsigned i = 0; i < config->seed_count; i++)
        on_loopback += ip_is_loopback(config->seeds[i].ip);
    driver->local = on_loopback == config->seed_count;
    driver->remote = on_loopback == 0;
    struct sockaddr_in address = {
        .sin_family = AF_INET,
        .sin_addr.s_addr = htonl(driver->local ? INADDR_LOOPBACK : INADDR_ANY),
    };
    driver->fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (driver->fd < 0 || bind(driver->fd, (struct sockaddr *)&address, sizeof(address)) < 0 ||
        setsockopt(driver->fd, IPPROTO_IP, IP_MTU_DISCOVER, &never_fragment, sizeof(int)) < 0)
        return FAIL(error, -errno, "cannot open a UDP socket: %s", strerror(errno));
    setsockopt(driver->fd, SOL_SOCKET, SO_RCVBUF, &size, sizeof(size));
    setsockopt(driver->fd, SOL_SOCKET, SO_SNDBUF, &size, sizeof(size));
    for (unsigned i = 0; i < BURST_MAX; i++)
        prepare(&driver->in, i, PACKET_MAX);
    return 0;
}

static void close_socket(struct socket_driver *driver)
{
    if (driver->fd >= 0)
        close(driver->fd);
    free(driver);
}

/* The handshake compares only the id, which is 64 bits of the key's hash. */
static int connect_to(struct mesh_client *client, const uint8_t *public_key, struct error *error)
{
    int status = client_connect(client, error);

    if (public_key && status == -ENOTCONN)
        return FAIL(
            error, -EACCES,
            "the node does not have the key that was given: %s. Check the address and the key",
            error->text);
    if (public_key && status == 0 &&
        memcmp(client_gateway(client)->certificate.public_key, public_key, PUBLIC_KEY_SIZE) != 0)
        return FAIL(error, -EACCES, "the node does not have the key that was given");
    return status;
}

int client_open_at(const char *config_path, const struct address *seed, const uint8_t *public_key,
                   struct mesh_client **result)
{
    struct client_config config;
    struct error error;

    *result = NULL;
    identity_setup();
    if (client_config_load(config_path, &config, &error) < 0)
        return client_report(&error);
    if (seed) {
        config.seeds[0] = *seed;
        config.seed_count = 1;
        config.seed_id = public_key ? identity_node_id(public_key) : 0;
    }
    struct socket_driver *socket = NEW(struct socket_driver);
    struct client_driver driver = {
        {reserve, queue, socket}, read_time, receive, flush, await_packet, route, packet_max,
        .is_punctual = false};
    struct mesh_client *client =
        open_socket(socket, &config, &error) == 0 ? client_create(&config, &driver) : NULL;
    identity_wipe(&config.credentials.identity);
    if (client && connect_to(client, public_key, &error) == 0) {
        *result = client;
        return 0;
    }
    if (client)
        client_destroy(client);
    close_socket(socket);
    return client_report(&error);
}

int mesh_client_open(const char *config_path, struct mesh_client **result)
{
    return client_open_at(config_path, NULL, NULL, result);
}

void mesh_client_close(struct mesh_client *client)
{
    if (!client)
        return;
    struct socket_driver *socket = client->driver.output.driver;
    client_drain(client);
    client_destroy(client);
    close_socket(socket);
}

int mesh_client_fd(const struct mesh_client *client)
{
    return ((const struct socket_driver *)client->driver.output.driver)->fd;
}

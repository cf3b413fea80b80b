#include "apps/meshgen/port.h"

#include <rte_lcore.h>
#include <rte_pause.h>
#include <xxhash.h>

#define MAINTENANCE_INTERVAL (50 * MILLISECOND)

static uint8_t *reserve(void *driver, const struct path *path)
{
    return net_reserve(((struct port_driver *)driver)->queue, path, false);
}

static bool is_lost(struct port_driver *port)
{
    if (LIKELY(!port->loss_percent))
        return false;
    port->lots++;
    bool loses = XXH3_64bits(&port->lots, sizeof(port->lots)) % 100 < port->loss_percent;
    port->dropped += loses;
    return loses;
}

static void send_packet(void *driver, const struct path *path, size_t length)
{
    if (!is_lost(driver))
        net_send(((struct port_driver *)driver)->queue, path, length);
}

static struct moment read_time(void *driver)
{
    struct port_driver *port = driver;
    struct moment time = clock_moment_by(&port->wall);

    port->now = time.now;
    return time;
}

static unsigned receive(void *driver, struct mesh_client *client)
{
    struct port_driver *port = driver;
    struct datagram datagrams[BURST_MAX];

    if (UNLIKELY(port->now >= port->maintain_at)) {
        port->maintain_at = port->now + MAINTENANCE_INTERVAL;
        net_maintain(port->net, port->now);
    }
    unsigned count = net_receive(port->queue, datagrams, port->now);
    for (unsigned i = 0; i < count; i++)
        if (!is_lost(port))
            client_receive(client, datagrams[i].data, datagrams[i].length, &datagrams[i].from);
    return count;
}

static void flush(void *driver)
{
    struct port_driver *port = driver;

    net_flush(port->queue, port->now);
}

static void spin(void *driver, uint64_t timeout)
{
    rte_pause();
}

static bool route(void *driver, const struct contact *contact, struct path *path)
{
    return net_route(((struct port_driver *)driver)->net, contact, path);
}

static size_t packet_max(void *driver, unsigned port)
{
    return net_packet_max(((struct port_driver *)driver)->net, port);
}

int port_driver_open(struct port_driver *port, const struct port_config *config,
                     struct client_driver *driver, struct error *error)
{
    struct net_config net = {
        .workers = 1, .lcores = {rte_lcore_id()}, .port_count = 1, .ports = {*config}};

    *port = (struct port_driver){0};
    if (net_open(&net, &port->net, error) < 0)
        return error->code;
    port->queue = net_queue_claim(port->net, 0, &port->counters);
    *driver = (struct client_driver){
        {reserve, send_packet, port}, read_time, receive, flush, spin, route, packet_max,
        .is_punctual = true};
    return 0;
}

void port_driver_close(struct port_driver *port)
{
    net_close(port->net);
}

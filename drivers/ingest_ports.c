#include "drivers/ingest_ports.h"

#include "common/log.h"
#include "drivers/socket.h"

static const struct port *ethdev_with(const struct net *net, uint32_t ip)
{
    for (unsigned i = 0; i < net->port_count; i++)
        if (net->ports[i].ethdev && net->ports[i].config.address.ip == ip)
            return &net->ports[i];
    return NULL;
}

int ingest_ports_open(struct net *net, const struct net_config *config, struct error *error)
{
    for (unsigned index = 0; index < config->ingest_count; index++) {
        const struct ingest_options *ingest = &config->ingests[index];
        const struct port *port = ethdev_with(net, ingest->address.ip);
        struct address_text name = address_format(ingest->address);
        struct net_queue *queue = net->queues[index % net->workers];

        if (port && (unsigned)(ingest->address.port - port->config.address.port) < net->workers)
            return FAIL(error, -EADDRINUSE,
                        "the ingest %s is on a worker's UDP port: choose another", name.text);
        if (!port) {
            int status = socket_listen(ingest->address, (uint16_t)(PORT_INGEST + index),
                                       &queue->ingests[queue->ingest_count], error);
            if (status < 0)
                return status;
            queue->ingest_count++;
        }
        net->ingests[net->ingest_count++] = ingest->address;
        log_info("ingest %s: unauthenticated datagrams for '%s', from %s", name.text,
                 ingest->daemon, port ? port->config.device : "a kernel socket");
    }
    return 0;
}

void ingest_ports_close(struct net *net)
{
    for (unsigned worker = 0; worker < net->workers && net->queues[worker]; worker++)
        while (net->queues[worker]->ingest_count)
            socket_destroy(net->queues[worker]->ingests[--net->queues[worker]->ingest_count]);
}

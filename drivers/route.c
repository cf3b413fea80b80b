/* Which addresses a net has, and which of its ports reaches another's. */
#include "drivers/frame.h"
#include "drivers/port.h"

/* Higher is better. Among subnets, the prefix is added, so that the narrowest wins. */
enum reach {
    REACH_NONE,
    REACH_UNLIKELY,
    REACH_SOCKET,
    REACH_GATEWAY,
    REACH_SUBNET,
};

void net_contacts(const struct net *net, struct contacts *contacts)
{
    contacts->count = net->port_count;
    for (unsigned i = 0; i < net->port_count; i++)
        contacts->items[i] = (struct contact){
            .address = net->ports[i].config.address,
            .network = net->ports[i].network,
        };
}

static unsigned reach_of_socket(const struct port *port, const struct contact *contact)
{
    bool to_loopback = ip_is_loopback(contact->address.ip);

    if (to_loopback == ip_is_loopback(port->config.address.ip))
        return REACH_SOCKET;
    /* An operator who types a loopback address means this machine. A peer may mean its own. */
    return to_loopback && contact->network == NETWORK_ANY ? REACH_UNLIKELY : REACH_NONE;
}

static unsigned reach_of(const struct port *port, const struct contact *contact)
{
    uint32_t ip = contact->address.ip;

    if (contact->network != NETWORK_ANY && contact->network != port->network)
        return REACH_NONE;
    if (!port->ethdev)
        return reach_of_socket(port, contact);
    if (ip_is_loopback(ip) || ip == port->config.address.ip)
        return REACH_NONE;
    if (port_has_on_subnet(port, ip))
        return REACH_SUBNET + port->config.prefix;
    return port->config.gateway ? REACH_GATEWAY : REACH_NONE;
}

bool net_route(const struct net *net, const struct contact *contact, struct path *path)
{
    unsigned best = REACH_NONE;

    if (!ip_is_unicast(contact->address.ip))
        return false;
    for (unsigned i = 0; i < net->port_count; i++) {
        unsigned reach = reach_of(&net->ports[i], contact);

        if (reach > best) {
            best = reach;
            *path = (struct path){.remote = contact->address, .port = (uint16_t)i};
        }
    }
    return best != REACH_NONE;
}

size_t net_packet_max(const struct net *net, unsigned port)
{
    if (port == PORT_LOOP)
        return PACKET_MAX;
    INVARIANT(port < net->port_count);
    return net->ports[port].packet_max;
}

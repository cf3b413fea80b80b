#include "flow.h"

#include <linux/if_ether.h>
#include <netinet/in.h>
#include <string.h>

#define IPV4_HEADER_SIZE 20
#define IPV6_HEADER_SIZE 40

/* What is left of the frame. Every byte is reached through take(). */
struct rest {
    const uint8_t *at;
    size_t length;
};

static const uint8_t *take(struct rest *rest, size_t length)
{
    const uint8_t *taken = rest->at;

    if (length > rest->length)
        return NULL;
    rest->at += length;
    rest->length -= length;
    return taken;
}

static size_t be16_at(const uint8_t *bytes)
{
    return (size_t)bytes[0] << 8 | bytes[1];
}

/* Ethernet pads short packets, and padding must not be read as ports. */
static void end_after(struct rest *rest, size_t length)
{
    if (length < rest->length)
        rest->length = length;
}

static void read_ports(struct rest *rest, struct flow *flow)
{
    bool has_ports = flow->protocol == IPPROTO_TCP || flow->protocol == IPPROTO_UDP ||
                     flow->protocol == IPPROTO_SCTP;
    const uint8_t *ports = has_ports ? take(rest, 4) : NULL;

    if (ports) {
        memcpy(flow->source_port, ports, 2);
        memcpy(flow->destination_port, ports + 2, 2);
    }
}

static bool read_ipv4(struct rest *rest, struct flow *flow)
{
    const uint8_t *header = take(rest, IPV4_HEADER_SIZE);

    if (!header || header[0] >> 4 != 4)
        return false;
    size_t header_length = (size_t)(header[0] & 0x0f) * 4;
    size_t total_length = be16_at(header + 2);
    bool later_fragment = (be16_at(header + 6) & 0x1fff) != 0;
    /* A capture taken before segmentation offload may have a total length of 0. */
    if (header_length < IPV4_HEADER_SIZE || (total_length != 0 && total_length < header_length))
        return false;
    if (total_length != 0)
        end_after(rest, total_length - IPV4_HEADER_SIZE);
    flow->version = 4;
    flow->protocol = header[9];
    memcpy(flow->source, header + 12, 4);
    memcpy(flow->destination, header + 16, 4);
    if (!later_fragment && take(rest, header_length - IPV4_HEADER_SIZE))
        read_ports(rest, flow);
    return true;
}

static bool is_extension(uint8_t protocol)
{
    return protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_ROUTING ||
           protocol == IPPROTO_FRAGMENT || protocol == IPPROTO_AH || protocol == IPPROTO_DSTOPTS;
}

/* Follows the chain as far as the frame has it. Says whether the protocol's own header is next. */
static bool skip_extensions(struct rest *rest, struct flow *flow)
{
    while (is_extension(flow->protocol)) {
        uint8_t type = flow->protocol;
        const uint8_t *header = take(rest, 8);
        if (!header)
            return false;
        flow->protocol = header[0];
        if (type == IPPROTO_FRAGMENT) {
            if (be16_at(header + 2) >> 3 != 0)
                return false;
        } else if (!take(rest, (size_t)header[1] * (type == IPPROTO_AH ? 4 : 8))) {
            return false;
        }
    }
    return true;
}

static bool read_ipv6(struct rest *rest, struct flow *flow)
{
    const uint8_t *header = take(rest, IPV6_HEADER_SIZE);

    if (!header || header[0] >> 4 != 6)
        return false;
    if (be16_at(header + 4) != 0) /* a jumbogram's length is elsewhere */
        end_after(rest, be16_at(header + 4));
    flow->version = 6;
    flow->protocol = header[6];
    memcpy(flow->source, header + 8, 16);
    memcpy(flow->destination, header + 24, 16);
    if (skip_extensions(rest, flow))
        read_ports(rest, flow);
    return true;
}

static bool is_vlan_tag(size_t type)
{
    return type == ETH_P_8021Q || type == ETH_P_8021AD || type == ETH_P_QINQ1;
}

bool flow_of_frame(const void *frame, size_t length, struct flow *flow)
{
    struct rest rest = {frame, length};
    const uint8_t *type = take(&rest, ETH_HLEN - 2) ? take(&rest, 2) : NULL;

    while (type && is_vlan_tag(be16_at(type)))
        type = take(&rest, 2) ? take(&rest, 2) : NULL;
    *flow = (struct flow){0};
    if (type && be16_at(type) == ETH_P_IP)
        return read_ipv4(&rest, flow);
    return type && be16_at(type) == ETH_P_IPV6 && read_ipv6(&rest, flow);
}

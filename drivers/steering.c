#include "drivers/steering.h"

#include <rte_flow.h>

#include "common/log.h"
#include "drivers/frame.h"

static bool add_rule(uint16_t device, unsigned vlan, struct address address, unsigned queue)
{
    const struct rte_flow_attr attributes = {.ingress = 1};
    const struct rte_flow_item_vlan tag = {.hdr.vlan_tci = rte_cpu_to_be_16((uint16_t)vlan)};
    const struct rte_flow_item_vlan tag_mask = {.hdr.vlan_tci = RTE_BE16(VLAN_ID_MASK)};
    const struct rte_flow_item_ipv4 ip = {.hdr.dst_addr = rte_cpu_to_be_32(address.ip)};
    const struct rte_flow_item_ipv4 ip_mask = {.hdr.dst_addr = UINT32_MAX};
    const struct rte_flow_item_udp udp = {.hdr.dst_port = rte_cpu_to_be_16(address.port)};
    const struct rte_flow_item_udp udp_mask = {.hdr.dst_port = UINT16_MAX};
    const struct rte_flow_item ethernet = {.type = RTE_FLOW_ITEM_TYPE_ETH};
    const struct rte_flow_item tagged = {
        .type = RTE_FLOW_ITEM_TYPE_VLAN, .spec = &tag, .mask = &tag_mask};
    /* An untagged rule starts at the second item. */
    const struct rte_flow_item pattern[] = {
        ethernet,
        vlan ? tagged : ethernet,
        {.type = RTE_FLOW_ITEM_TYPE_IPV4, .spec = &ip, .mask = &ip_mask},
        {.type = RTE_FLOW_ITEM_TYPE_UDP, .spec = &udp, .mask = &udp_mask},
        {.type = RTE_FLOW_ITEM_TYPE_END},
    };
    const struct rte_flow_action_queue target = {.index = (uint16_t)queue};
    const struct rte_flow_action actions[] = {
        {.type = RTE_FLOW_ACTION_TYPE_QUEUE, .conf = &target},
        {.type = RTE_FLOW_ACTION_TYPE_END},
    };
    struct rte_flow_error error = {0};

    if (rte_flow_create(device, &attributes, vlan ? pattern : pattern + 1, actions, &error))
        return true;
    log_debug("no rte_flow rule for %s: %s", address_format(address).text,
              error.message ? error.message : "the driver gave no reason");
    return false;
}

bool steering_install(uint16_t device, unsigned vlan, struct address base, unsigned workers,
                      unsigned queues)
{
    for (unsigned worker = 0; worker < workers; worker++) {
        struct address address = {.ip = base.ip, .port = (uint16_t)(base.port + worker)};

        if (!add_rule(device, vlan, address, worker % queues)) {
            steering_remove(device);
            return false;
        }
    }
    return true;
}

void steering_remove(uint16_t device)
{
    struct rte_flow_error error;

    rte_flow_flush(device, &error);
}

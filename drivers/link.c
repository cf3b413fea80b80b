#include "drivers/link.h"

#include <rte_ethdev.h>

#include "common/log.h"
#include "drivers/ethdev.h"
#include "drivers/memif.h"

/* Gives whether the link is up, and notes its speed. */
static bool read_link(struct ethdev *ethdev)
{
    struct rte_eth_link link = {0};
    uint32_t *speed = &ethdev->status.speed_mbps;

    /* These drivers report 10 Gb/s and a link that is up, whatever the interface has. */
    if (ethdev->is_borrowed) {
        bool up = interface_is_up(&ethdev->interface);

        if (up != atomic_load(&ethdev->link_up))
            *speed = up ? interface_speed(&ethdev->interface) : 0;
        return up;
    }
    /* A driver that cannot tell is given the benefit of the doubt. */
    bool up = rte_eth_link_get_nowait(ethdev->id, &link) != 0 || link.link_status;
    *speed = up && link.link_speed != RTE_ETH_SPEED_NUM_UNKNOWN ? link.link_speed : 0;
    return up;
}

void link_follow(const struct port *port)
{
    struct ethdev *ethdev = port->ethdev;
    bool up = read_link(ethdev);

    if (!up && ethdev->is_memif)
        memif_reconnect(ethdev->id);
    if (atomic_exchange(&ethdev->link_up, up) == up)
        return;
    atomic_fetch_add(up ? &ethdev->link_ups : &ethdev->link_losses, 1);
    log_at(up ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING, "the link of %s is %s", port->config.device,
           up ? "up" : "down");
}

#include "drivers/interface.h"

#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/text.h"

static bool ask(const struct interface *interface, unsigned long what, struct ifreq *request)
{
    TEXT_COPY(request->ifr_name, interface->name);
    return interface->name[0] && ioctl(interface->socket, what, request) == 0;
}

static bool ask_ethtool(const struct interface *interface, void *command)
{
    return ask(interface, SIOCETHTOOL, &(struct ifreq){.ifr_data = command});
}

/* By its index, since an interface may be renamed, or deleted and its name used again. */
static bool find_name(struct interface *interface)
{
    struct ifreq request = {.ifr_ifindex = (int)interface->index};

    return ioctl(interface->socket, SIOCGIFNAME, &request) == 0 &&
           TEXT_COPY(interface->name, request.ifr_name);
}

void interface_open(struct interface *interface, unsigned index)
{
    *interface = (struct interface){
        .index = index,
        .socket = index ? socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0) : -1,
    };
    if (interface->socket >= 0)
        find_name(interface);
}

void interface_close(struct interface *interface)
{
    if (interface->socket >= 0)
        close(interface->socket);
}

bool interface_is_up(struct interface *interface)
{
    struct ifreq request = {0};

    if (!interface->name[0])
        return true;
    return find_name(interface) && ask(interface, SIOCGIFFLAGS, &request) &&
           (request.ifr_flags & IFF_RUNNING);
}

bool interface_strips_vlans(const struct interface *interface)
{
    struct ethtool_value flags = {.cmd = ETHTOOL_GFLAGS};

    return ask_ethtool(interface, &flags) && (flags.data & ETH_FLAG_RXVLAN);
}

uint32_t interface_speed(const struct interface *interface)
{
    struct ethtool_cmd settings = {.cmd = ETHTOOL_GSET};

    if (!ask_ethtool(interface, &settings))
        return 0;
    uint32_t speed = (uint32_t)settings.speed_hi << 16 | settings.speed;
    return speed == (uint32_t)SPEED_UNKNOWN ? 0 : speed;
}

unsigned interface_mtu(const struct interface *interface)
{
    struct ifreq request = {0};

    return ask(interface, SIOCGIFMTU, &request) ? (unsigned)request.ifr_mtu : 0;
}

unsigned interface_rx_queues(const struct interface *interface)
{
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};

    return ask_ethtool(interface, &channels) ? channels.rx_count + channels.combined_count : 0;
}

int interface_numa_node(const struct interface *interface)
{
    char path[64];
    char line[16];

    (void)snprintf(path, sizeof(path), "/sys/class/net/%s/device/numa_node", interface->name);
    FILE *file = fopen(path, "re");
    if (!file)
        return -1;
    int node = fgets(line, sizeof(line), file) ? (int)strtol(line, NULL, 10) : -1;
    (void)fclose(file);
    return node;
}

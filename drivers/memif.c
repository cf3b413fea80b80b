#include "drivers/memif.h"

#include <rte_alarm.h>
#include <rte_ethdev.h>
#include <rte_kvargs.h>
#include <rte_version.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "drivers/devargs.h"
#include "drivers/memif_guard.h"

#define DRIVER "net_memif"

struct memif {
    struct memif_guard *guard;
    bool client;
    atomic_bool trying; /* the interrupt thread has been asked to connect, and is not done */
    int result;
};

static struct memif memifs[RTE_MAX_ETHPORTS];

static bool is_server(const char *arguments)
{
    return devargs_has(arguments, "role", "server") || devargs_has(arguments, "role", "master");
}

/* Connects with the wrong type of socket, which a live server refuses without ever noticing. */
static bool is_stale(const struct sockaddr_un *address)
{
    struct stat status;

    if (lstat(address->sun_path, &status) != 0 || !S_ISSOCK(status.st_mode))
        return false;
    int file = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (file < 0)
        return false;
    bool stale = connect(file, (const struct sockaddr *)address, sizeof(*address)) != 0 &&
                 errno == ECONNREFUSED;
    close(file);
    return stale;
}

/* Given one key that it does not know, the driver silently ignores them all. */
static bool keys_are_known(const char *arguments)
{
    static const char *const keys[] = {
#if RTE_VERSION >= RTE_VERSION_NUM(23, 3, 0, 0)
        "owner-uid",
        "owner-gid",
#endif
        "id",
        "role",
        "bsize",
        "rsize",
        "socket",
        "socket-abstract",
        "mac",
        "zero-copy",
        "secret",
        NULL,
    };
    struct rte_kvargs *list = rte_kvargs_parse(arguments, keys);
    bool known = list != NULL;

    rte_kvargs_free(list);
    return known;
}

int memif_prepare(const char *vdev, struct error *error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const char *comma = strchr(vdev, ',');

    if (strncmp(vdev, DRIVER, strlen(DRIVER)) != 0 || !comma)
        return 0;
    const char *arguments = comma + 1;
    if (!keys_are_known(arguments))
        return FAIL(error, -EINVAL,
                    "--vdev %.200s has an unknown argument. A memif takes role, id, socket, "
                    "socket-abstract, bsize, rsize, mac and secret",
                    vdev);
    if (devargs_has(arguments, "zero-copy", "yes"))
        return FAIL(error, -ENOTSUP,
                    "a zero-copy memif loses its mbufs on each reconnection. Remove zero-copy=yes");
    if (is_server(arguments) && devargs_has(arguments, "socket-abstract", "no") &&
        devargs_text(arguments, "socket", address.sun_path, sizeof(address.sun_path)) &&
        is_stale(&address))
        unlink(address.sun_path);
    return 0;
}

static void start_server(void *argument)
{
    struct memif *memif = argument;

    memif->result = memif_guard_start(memif->guard);
}

/* The driver connects only when it is started, and logs an error whenever no server is there. */
static void connect_client(void *argument)
{
    struct memif *memif = argument;

    if (!memif->guard->channel) {
        uint32_t log = (uint32_t)rte_log_register("pmd.net.memif");
        int level = rte_log_get_level(log);

        memif_guard_stop(memif->guard);
        if (level < (int)RTE_LOG_INFO)
            rte_log_set_level(log, RTE_LOG_CRIT);
        memif_guard_start(memif->guard);
        rte_log_set_level(log, (uint32_t)level);
    }
    atomic_store(&memif->trying, false);
}

int memif_start(uint16_t device, const char *arguments, struct memif_guard **guard,
                struct error *error)
{
    struct memif *memif = &memifs[device];

    *memif = (struct memif){.guard = memif_guard_of(device), .client = !is_server(arguments)};
    *guard = memif->guard;
    if (!memif_guard_works())
        return FAIL(error, -ENOTSUP,
                    "this build cannot survive the loss of a memif's peer. Link it to DPDK's "
                    "shared libraries, and do not hide its symbols from them");
    if (!memif->client)
        memif_guard_call(start_server, memif);
    if (memif->result != 0)
        return FAIL(error, -EIO, "cannot start a memif. Its driver's log line above may say why");
    return 0;
}

void memif_reconnect(uint16_t device)
{
    struct memif *memif = &memifs[device];

    if (memif->client && !atomic_exchange(&memif->trying, true) &&
        rte_eal_alarm_set(1, connect_client, memif) != 0)
        atomic_store(&memif->trying, false);
}

/* In one step, since a server that is only stopped still accepts clients. */
static void stop_and_close(void *argument)
{
    struct memif_guard *guard = argument;

    memif_guard_stop(guard);
    rte_eth_dev_close(guard->device);
}

void memif_close(uint16_t device)
{
    rte_eal_alarm_cancel(connect_client, &memifs[device]);
    memif_guard_call(stop_and_close, memif_guard_of(device));
}

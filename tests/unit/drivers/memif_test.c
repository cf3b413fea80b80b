/* The net under test is one end of a memif, and the other is a process that gets killed. */
#include <rte_dev.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/text.h"
#include "drivers/memif_guard.h"
#include "tests/unit/drivers/child.h"
#include "tests/unit/drivers/rig.h"

#define DEVICE "net_memif0"
#define ARGUMENTS "role=%s,id=0,socket=%s,socket-abstract=no,bsize=16384,rsize=8"
#define KILLS 8
#define ECHOES 1000

static char folder[32];
static struct sockaddr_un address = {.sun_family = AF_UNIX};
static struct child peer;

static void make_folder(void)
{
    TEXT_COPY(folder, "/tmp/memif-test-XXXXXX");
    CHECK(mkdtemp(folder));
    (void)snprintf(address.sun_path, sizeof(address.sun_path), "%s/socket", folder);
}

static void remove_folder(void)
{
    unlink(address.sun_path);
    CHECK_EQUAL(rmdir(folder), 0);
}

static void start_peer(struct child *child, const char *role, unsigned workers)
{
    child_start(child,
                "--no-huge -m 128 --no-pci --no-shconf --no-telemetry --lcores %s --vdev " DEVICE
                "," ARGUMENTS " -- " DEVICE " 10.0.0.2:9000 9000 60",
                child_lcores(workers), role, address.sun_path);
}

static void open_memif(const char *role, unsigned workers)
{
    static bool plugged; /* the bus remembers a device that was closed */
    char arguments[256];

    rig_begin(workers);
    (void)snprintf(arguments, sizeof(arguments), ARGUMENTS, role, address.sun_path);
    if (plugged)
        rte_eal_hotplug_remove("vdev", DEVICE);
    plugged = true;
    CHECK_EQUAL(rte_eal_hotplug_add("vdev", DEVICE, arguments), 0);
    rig.config.ports[rig.config.port_count++] = (struct port_config){
        .device = DEVICE, .address = {OUR_IP, OUR_PORT}, .prefix = 24, .mtu = MTU_MAX};
    rig.now = clock_now();
    rig_open();
}

/* Sends jumbo packets from the last worker, and gives how many came back. */
static unsigned push_traffic(unsigned to_worker)
{
    static uint64_t next_maintenance;
    const struct path path = {.remote = {PEER_IP, (uint16_t)(PEER_PORT + to_worker)}};
    unsigned echoes = 0;

    rig.now = clock_now();
    if (rig.now >= next_maintenance) {
        net_maintain(rig.net, rig.now);
        next_maintenance = rig.now + 10 * MILLISECOND;
    }
    for (unsigned i = 0; i < BURST_MAX; i++)
        rig_send(rig.config.workers - 1, &path, PACKET_MAX, 0x5a, false);
    for (unsigned worker = 0; worker < rig.config.workers; worker++)
        for (unsigned i = rig_turn(worker); i-- > 0; echoes++)
            CHECK(rig.got[i].length == PACKET_MAX && rig.got[i].data[PACKET_MAX - 1] == 0x5a);
    return echoes;
}

static void await_echoes(unsigned from_worker)
{
    unsigned echoes = 0;

    UNTIL(echoes >= ECHOES)
    echoes += push_traffic(from_worker);
}

static bool link_is_up(void)
{
    return atomic_load(&rig.net->ports[0].ethdev->link_up);
}

/* Each peer has a new Ethernet address, and one or two workers whatever this end has. */
static void kill_loop(const char *role, const char *peer_role, unsigned workers)
{
    uint64_t kills = KILLS;
    const char *more = getenv("MEMIF_KILLS");

    CHECK(!more || text_to_u64(more, &kills));
    make_folder();
    open_memif(role, workers);
    for (unsigned round = 0; round < kills; round++) {
        start_peer(&peer, peer_role, 1 + round % 2);
        await_echoes(round % 2);
        CHECK_EQUAL(kill(peer.id, SIGKILL), 0);
        UNTIL(!link_is_up())
        push_traffic(0);
        CHECK_EQUAL(child_end(&peer, 0), 128 + SIGKILL);
    }
    rig_end();
    remove_folder();
}

TEST(a_memif_server_survives_its_clients_deaths_under_traffic)
{
    kill_loop("server", "client", 1);
}

TEST(a_memif_client_reconnects_to_a_server_that_left_a_stale_socket)
{
    kill_loop("client", "server", 2);
}

TEST(a_memif_client_may_start_first_and_stop_cleanly)
{
    make_folder();
    start_peer(&peer, "client", 1);
    UNTIL(child_said(&peer, "ready"))
    sched_yield();
    open_memif("server", 2);
    await_echoes(0);
    CHECK_EQUAL(child_end(&peer, SIGTERM), 0);
    UNTIL(!link_is_up())
    push_traffic(0);
    rig_end();
    remove_folder();
}

static bool rings_are_mapped(void)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    bool found = false;
    char line[512];

    CHECK(maps);
    while (fgets(line, sizeof(line), maps))
        found |= strstr(line, "memif_region") != NULL;
    (void)fclose(maps);
    return found;
}

TEST(a_dead_peers_rings_stay_mapped_until_the_worker_leaves_its_burst)
{
    make_folder();
    open_memif("server", 1);
    start_peer(&peer, "client", 1);
    await_echoes(0);
    struct memif_guard *guard = rig.net->ports[0].ethdev->guard;

    CHECK(memif_guard_enter(guard));
    child_end(&peer, SIGKILL);
    UNTIL(atomic_load(&guard->changes) != guard->checked)
    sched_yield();
    bool kept = true;
    for (unsigned i = 0; i < 20; i++)
        kept &= rings_are_mapped();
    memif_guard_leave(guard);
    CHECK(kept);

    UNTIL(!rings_are_mapped())
    sched_yield();
    CHECK(!memif_guard_enter(guard));
    rig_end();
    remove_folder();
}

/* Runs on the interrupt thread, so that the client is gone before the driver can greet it. */
static void connect_and_leave(void *result)
{
    int file = socket(AF_UNIX, SOCK_SEQPACKET, 0);

    *(int *)result = connect(file, (const struct sockaddr *)&address, sizeof(address));
    close(file);
}

TEST(a_memif_server_survives_a_client_that_dies_before_the_greeting)
{
    int result;

    make_folder();
    open_memif("server", 1);
    memif_guard_call(connect_and_leave, &result);
    CHECK_EQUAL(result, 0);
    start_peer(&peer, "client", 1);
    await_echoes(0);
    CHECK_EQUAL(child_end(&peer, SIGTERM), 0);
    rig_end();
    remove_folder();
}

TEST(a_live_servers_socket_is_not_taken_for_stale)
{
    struct child rival;

    make_folder();
    open_memif("server", 1);
    start_peer(&rival, "server", 1);
    CHECK_EQUAL(child_end(&rival, 0), 1);
    CHECK_CONTAINS(rival.errors, "already in use");
    CHECK_EQUAL(access(address.sun_path, F_OK), 0);
    rig_end();
    remove_folder();
}

/* A network that loses, doubles, delays and reorders packets, and that can be cut either way. */
#include <xxhash.h>

#include "common/heap.h"
#include "tests/sim/sim.h"

#define INBOX_MAX 1024
#define UDP_OVERHEAD 42 /* Ethernet, IPv4 and UDP */

static void arrive(struct timer *arrival)
{
    struct packet *packet = CONTAINER_OF(arrival, struct packet, arrival);
    struct process *process = packet->machine->listeners[packet->listener];

    TAILQ_REMOVE(&world.in_flight, packet, link);
    if (!process || process->inbox_count >= INBOX_MAX) {
        free(packet);
        return;
    }
    TAILQ_INSERT_TAIL(&process->inbox, packet, link);
    process->inbox_count++;
    process_wake(process);
}

static void launch(const struct process *sender, const struct path *path, size_t length,
                   uint64_t delay)
{
    bool looped = path->port == PORT_LOOP;
    uint16_t base = looped ? LOOP_BASE_PORT : BASE_PORT;
    struct packet *packet = heap_resize(NULL, sizeof(*packet) + length);

    *packet = (struct packet){
        .machine = looped ? sender->machine : world.machines[path->remote.ip % MACHINES_MAX],
        .listener = path->remote.port - base,
        .from = {{looped ? 0 : machine_address(sender->machine).ip,
                  (uint16_t)(base + sender->number)},
                 path->port},
        .length = length,
    };
    memcpy(packet->data, sender->outgoing, length);
    TAILQ_INSERT_TAIL(&world.in_flight, packet, link);
    world_after(&packet->arrival, delay, arrive);
}

/* Some packets are held for long enough to arrive after their session has ended. */
static uint64_t latency(void)
{
    if (!chance(world.weather.delay_percent))
        return draw(40, 60) * MICROSECOND;
    return draw(100, chance(2) ? 3000000 : 20000) * MICROSECOND;
}

uint8_t *network_reserve(void *driver, const struct path *path)
{
    /* A port that is backed up. */
    return world.weather.loss_percent && chance(2) ? NULL : ((struct process *)driver)->outgoing;
}

void network_send(void *driver, const struct path *path, size_t length)
{
    const struct weather *weather = &world.weather;
    const struct process *sender = driver;
    struct machine *machine = sender->machine;

    if (!machine->up)
        return;
    world.digest = XXH3_64bits_withSeed(sender->outgoing + length - CIPHER_TAG_SIZE,
                                        CIPHER_TAG_SIZE, world.digest + world.now);
    if (path->port == PORT_LOOP) {
        launch(sender, path, length, MICROSECOND);
        return;
    }
    machine->packets_sent++;
    machine->bytes_sent += length + UDP_OVERHEAD;
    if (weather->cut[machine->index][path->remote.ip % MACHINES_MAX] ||
        length > weather->packet_max || chance(weather->loss_percent))
        return;
    launch(sender, path, length, latency());
    if (chance(weather->double_percent))
        launch(sender, path, length, latency());
}

bool network_route(void *driver, const struct contact *contact, struct path *path)
{
    *path = (struct path){.remote = contact->address};
    return true;
}

size_t network_packet_max(void *driver, unsigned port)
{
    return PACKET_MAX;
}

void network_free(void)
{
    TAILQ_FOREACH_MUTABLE(packet, &world.in_flight, link) {
        timer_stop(&world.timers, &packet->arrival);
        free(packet);
    }
}

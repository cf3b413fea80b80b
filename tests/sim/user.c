#include "tests/sim/user.h"

#include <stdlib.h>

#include "tests/sim/node.h"

static struct moment read_time(void *driver)
{
    return machine_time(((struct process *)driver)->machine);
}

static unsigned receive(void *driver, struct mesh_client *client)
{
    unsigned count = 0;

    for (struct packet *packet; count < BURST_MAX && (packet = process_take_packet(driver));
         count++) {
        client_receive(client, packet->data, packet->length, &packet->from);
        free(packet);
    }
    return count;
}

static void flush(void *driver)
{
}

static void never_wait(void *driver, uint64_t timeout)
{
    violation("a call with a timeout of 0 tried to wait");
}

static uint64_t turn(struct process *process)
{
    struct user *user = CONTAINER_OF(process, struct user, process);

    client_step(user->client);
    if (client_now(user->client) >= user->act_at) {
        user->act_at = client_now(user->client) + user->act(user);
        client_step(user->client);
    }
    return MIN(user->act_at, user->client->due);
}

void user_start(struct user *user, const char *prefix, unsigned number, enum role role,
                uint64_t (*act)(struct user *))
{
    const struct client_driver driver = {{network_reserve, network_send, &user->process},
                                         read_time,
                                         receive,
                                         flush,
                                         never_wait,
                                         network_route,
                                         network_packet_max,
                                         .is_punctual = number % 2};
    struct client_config config = {.patience_ms = 3600000, .transport = world.transport};

    machine_init(&user->machine, prefix, number, role);
    user->machine.up = true;
    user->act = act;
    config.credentials = user->machine.credentials;
    config.seed_count = MIN(node_count, SEEDS_MAX);
    for (uint64_t i = 0, first = draw(0, node_count); i < config.seed_count; i++)
        config.seeds[i] = machine_address(&nodes[(first + i) % node_count].machine);
    process_start(&user->process, &user->machine, 0, turn);
    user->client = client_create(&config, &driver);
}

void user_stop(struct user *user)
{
    user->machine.up = false;
    client_destroy(user->client);
    process_stop(&user->process);
}

/* Machines with clocks that disagree, and the scheduling of their threads. */
#include <stdio.h>
#include <stdlib.h>

#include "common/credentials.h"
#include "common/text.h"
#include "tests/sim/sim.h"

#define WALL_START (UINT64_C(1800000000) * SECOND)
#define DRIFT_MAX_PER_MILLE 50

void machine_init(struct machine *machine, const char *prefix, unsigned number, enum role role)
{
    struct certificate *certificate = &machine->credentials.certificate;

    snprintf(machine->name, sizeof(machine->name), "%s%u", prefix, number);
    INVARIANT(world.machine_count < MACHINES_MAX);
    machine->index = world.machine_count;
    world.machines[world.machine_count++] = machine;
    *certificate = (struct certificate){.role = role, .not_after = 2 * WALL_START / SECOND};
    TEXT_COPY(certificate->name, machine->name);
    credentials_issue(&machine->credentials, &world.cluster_key);
    machine->clock_base = draw(SECOND, 100000 * SECOND);
    machine->drift_per_mille = (int)draw(0, 2 * DRIFT_MAX_PER_MILLE) - DRIFT_MAX_PER_MILLE;
}

struct moment machine_time(const struct machine *machine)
{
    uint64_t elapsed = world.now * (uint64_t)(1000 + machine->drift_per_mille) / 1000;

    return (struct moment){machine->clock_base + elapsed,
                           WALL_START + elapsed + (uint64_t)machine->wall_error};
}

/* From the range that is set aside for benchmarks, though nothing here leaves the process. */
struct address machine_address(const struct machine *machine)
{
    return (struct address){0xc6120000 + machine->index, BASE_PORT};
}

static void take_turn(struct timer *wakeup);

static void wake_within(struct process *process, uint64_t delay)
{
    if (!timer_is_running(&process->wakeup) || world.now + delay < process->wakeup.deadline)
        world_after(&process->wakeup, delay, take_turn);
}

static void take_turn(struct timer *wakeup)
{
    struct process *process = CONTAINER_OF(wakeup, struct process, wakeup);
    struct machine *machine = process->machine;

    if (machine->paused_until > world.now) {
        wake_within(process, machine->paused_until - world.now);
        return;
    }
    world.actor = machine->name;
    uint64_t due = process->turn(process);
    uint64_t now = machine_time(machine).now;
    if (process->inbox_count || due <= now)
        process_wake(process);
    else if (due != NEVER)
        wake_within(process, (due - now) * 1000 / (uint64_t)(1000 + machine->drift_per_mille) + 2);
    if (world.observer)
        world.observer();
}

void process_start(struct process *process, struct machine *machine, unsigned number,
                   uint64_t (*turn)(struct process *))
{
    process->machine = machine;
    process->number = number;
    process->turn = turn;
    TAILQ_INIT(&process->inbox);
    if (number != LANE_CONTROL)
        machine->listeners[number] = process;
    process_wake(process);
}

void process_stop(struct process *process)
{
    if (process->number != LANE_CONTROL)
        process->machine->listeners[process->number] = NULL;
    timer_stop(&world.timers, &process->wakeup);
    while (process->inbox_count)
        free(process_take_packet(process));
}

void process_wake(struct process *process)
{
    /* Now and then a thread is left waiting, so that the threads of one node race too. */
    wake_within(process, draw(1, draw(0, 199) ? 30 : 3000) * MICROSECOND);
}

struct packet *process_take_packet(struct process *process)
{
    struct packet *packet = TAILQ_FIRST(&process->inbox);

    if (packet) {
        TAILQ_REMOVE(&process->inbox, packet, link);
        process->inbox_count--;
    }
    return packet;
}

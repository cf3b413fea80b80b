#include "tests/sim/faults.h"

#include "tests/sim/node.h"

#define REPAIRS_MAX 16

/* What undoes a fault, or is its second half. */
struct repair {
    struct timer timer;
    void (*apply)(struct node *node);
    struct node *node;
};

static struct {
    bool active;
    uint64_t enabled; /* bits, by index into `faults` */
    struct timer next;
    unsigned ambush_percent; /* of cutovers */
    uint64_t cutover_seen_at;
    struct repair repairs[REPAIRS_MAX];
} storm;

static void on_repair(struct timer *timer)
{
    struct repair *repair = CONTAINER_OF(timer, struct repair, timer);

    world.actor = "fault";
    repair->apply(repair->node);
}

/* With no room to note it, the fault simply lasts until the end. */
static void later(uint64_t delay, void (*apply)(struct node *), struct node *node)
{
    for (unsigned i = 0; i < REPAIRS_MAX; i++) {
        struct repair *repair = &storm.repairs[i];
        if (!timer_is_running(&repair->timer)) {
            *repair = (struct repair){.apply = apply, .node = node};
            world_after(&repair->timer, delay, on_repair);
            return;
        }
    }
}

/* Short, or around the time at which a node is given up, or past every timeout. */
static uint64_t duration(void)
{
    static const uint64_t longest_ms[] = {50, 1500, 4000};

    return draw(1, longest_ms[draw(0, 2)]) * MILLISECOND;
}

static void restart(struct node *node)
{
    if (node->machine.up)
        return;
    trace("%s starts", node->machine.name);
    node_start(node);
}

static void crash(struct node *node)
{
    if (!node->machine.up)
        return;
    trace("%s crashes", node->machine.name);
    node_crash(node);
    later(duration(), restart, node);
}

static void crash_all(struct node *node)
{
    for (unsigned i = 0; i < node_count; i++)
        crash(&nodes[i]);
}

static void leave(struct node *node)
{
    if (!node->machine.up)
        return;
    trace("%s leaves", node->machine.name);
    node_leave(node);
    later(20 * MILLISECOND, crash, node);
}

static struct machine *node_or_client(struct node *node)
{
    return chance(75) ? &node->machine : world.machines[draw(0, world.machine_count - 1)];
}

static void pause_machine(struct node *node)
{
    struct machine *machine = node_or_client(node);

    machine->paused_until = world.now + duration();
    trace("%s pauses for %" PRIu64 " ms", machine->name,
          (machine->paused_until - world.now) / MILLISECOND);
}

static void heal(struct node *node)
{
    trace("the partition heals");
    memset(world.weather.cut, 0, world.machine_count * sizeof(world.weather.cut[0]));
}

static void cut(const struct machine *from, const struct machine *to, bool both_ways)
{
    trace("%s %s %s is cut", from->name, both_ways ? "<->" : "->", to->name);
    world.weather.cut[from->index][to->index] = true;
    world.weather.cut[to->index][from->index] |= both_ways;
}

/* Clients are often left in reach, so that they keep using a node that the others have given up. */
static void partition(struct node *node)
{
    const struct machine *machine = node_or_client(node);
    unsigned reach = chance(50) ? node_count : world.machine_count;
    unsigned percent = chance(50) ? 100 : 50;
    uint64_t way = draw(0, 3);

    for (unsigned i = 0; i < reach; i++) {
        const struct machine *other = world.machines[i];
        if (other != machine && chance(percent))
            cut(way ? machine : other, way ? other : machine, way > 1);
    }
    later(duration(), heal, NULL);
}

static void calm(struct node *node)
{
    world.weather.loss_percent = 0;
    world.weather.double_percent = 0;
    world.weather.delay_percent = 0;
    world.weather.disk_stall = 0;
    world.weather.disk_full_percent = 0;
    world.weather.packet_max = PACKET_MAX;
}

static void degrade_network(struct node *node)
{
    struct weather *weather = &world.weather;

    weather->loss_percent = (unsigned)draw(0, 30);
    weather->double_percent = (unsigned)draw(0, 20);
    weather->delay_percent = (unsigned)draw(0, 30);
    trace("the network loses %u%%, doubles %u%% and delays %u%%", weather->loss_percent,
          weather->double_percent, weather->delay_percent);
    later(2 * duration(), calm, NULL);
}

static void shrink_paths(struct node *node)
{
    world.weather.packet_max = draw(PACKET_BASE, 4000);
    trace("packets over %zu bytes vanish", world.weather.packet_max);
    later(duration(), calm, NULL);
}

static void stall_disk(struct node *node)
{
    world.weather.disk_stall = duration() / 4;
    trace("disks take up to %" PRIu64 " ms", world.weather.disk_stall / MILLISECOND);
    later(duration(), calm, NULL);
}

static void fill_disks(struct node *node)
{
    world.weather.disk_full_percent = (unsigned)draw(20, 100);
    trace("disks are full for %u%% of writes", world.weather.disk_full_percent);
    later(duration(), calm, NULL);
}

static void set_clock(struct node *node)
{
    node->machine.wall_error = (int64_t)draw(0, 7200 * SECOND) - (int64_t)(3600 * SECOND);
    trace("%s's clock is now off by %" PRId64 " s", node->machine.name,
          node->machine.wall_error / (int64_t)SECOND);
}

static void (*const faults[])(struct node *) = {
    crash,     crash,           crash_all,       leave,        pause_machine, partition, partition,
    partition, degrade_network, degrade_network, shrink_paths, stall_disk,    set_clock, fill_disks,
};

static void strike(struct timer *timer)
{
    uint64_t index = draw(0, ARRAY_LENGTH(faults) - 1);

    world.actor = "fault";
    if (storm.enabled >> index & 1 && (faults[index] != crash_all || chance(25)))
        faults[index](&nodes[draw(0, node_count - 1)]);
    world_after(timer, draw(1, 1000) * MILLISECOND, strike);
}

void faults_on_cutover(unsigned node)
{
    static void (*const ambushes[])(struct node *) = {partition, partition, partition,
                                                      pause_machine, crash};
    bool is_new = world.now >= storm.cutover_seen_at + 20 * MILLISECOND;

    storm.cutover_seen_at = world.now;
    if (storm.active && is_new && chance(storm.ambush_percent))
        later(draw(0, 120) * MICROSECOND, ambushes[draw(0, ARRAY_LENGTH(ambushes) - 1)],
              &nodes[chance(60) ? node : draw(0, node_count - 1)]);
}

void faults_start(void)
{
    memset(&storm, 0, sizeof(storm));
    storm.active = true;
    storm.enabled = draw(0, UINT16_MAX);
    storm.ambush_percent = (unsigned)draw(0, 30);
    world_after(&storm.next, draw(1, 300) * MILLISECOND, strike);
}

void faults_stop(void)
{
    storm.active = false;
    timer_stop(&world.timers, &storm.next);
    for (unsigned i = 0; i < REPAIRS_MAX; i++) {
        struct repair *repair = &storm.repairs[i];
        if (timer_is_running(&repair->timer) && repair->apply == crash)
            node_crash(repair->node); /* it has left already */
        timer_stop(&world.timers, &repair->timer);
    }
    trace("the faults stop");
    heal(NULL);
    calm(NULL);
    for (unsigned i = 0; i < world.machine_count; i++)
        world.machines[i]->paused_until = 0;
    for (unsigned i = 0; i < node_count; i++)
        restart(&nodes[i]);
}

#include "tests/sim/node.h"

#include "common/heap.h"
#include "control/migration/policies.h"

struct node *nodes;
unsigned node_count;

static const struct node_plan *plan;
static struct kinds kinds;

static struct order *take(struct order_list *list)
{
    struct order *order = STAILQ_FIRST(list);

    if (order)
        STAILQ_REMOVE_HEAD(list, link);
    return order;
}

static void report(void *driver, struct order *order)
{
    struct worker *worker = driver;

    STAILQ_INSERT_TAIL(&worker->reports, order, link);
    if (worker->node->machine.up)
        process_wake(&worker->node->control_process);
}

static void obey(struct worker *worker, struct order *order)
{
    if (order->type != ORDER_PACKET) {
        host_obey(&worker->host, order);
        return;
    }
    memcpy(worker->process.outgoing, order->data.data, order->data.length);
    network_send(&worker->process, &order->path, order->data.length);
    order_destroy(order);
}

static uint64_t worker_turn(struct process *process)
{
    struct worker *worker = CONTAINER_OF(process, struct worker, process);
    struct packet *packet;
    struct order *order;

    worker->host.time = machine_time(process->machine);
    for (uint64_t left = draw(1, BURST_MAX); left > 0 && (order = take(&worker->orders)); left--)
        obey(worker, order);
    lane_begin_burst(&worker->host.lane);
    for (unsigned i = 0; i < BURST_MAX && (packet = process_take_packet(process)); i++) {
        if (!host_receive(&worker->host, packet->data, packet->length)) {
            order = order_create(REPORT_PACKET, process->number);
            order->path = packet->from;
            buffer_append(&order->data, packet->data, packet->length);
            report(worker, order);
        }
        free(packet);
    }
    lane_end_burst(&worker->host.lane);
    uint64_t due = host_turn(&worker->host);
    if (plan->after_worker_turn)
        plan->after_worker_turn(worker);
    return STAILQ_EMPTY(&worker->orders) ? due : 0;
}

static uint64_t control_process_turn(struct process *process)
{
    struct node *node = CONTAINER_OF(process, struct node, control_process);
    bool more = false;
    struct order *order;

    control_set_time(node->control, machine_time(&node->machine));
    disk_collect(&node->disk);
    for (unsigned i = 0; i < node->config.workers; i++) {
        struct order_list *reports = &node->workers[i].reports;
        for (uint64_t left = draw(1, BURST_MAX); left > 0 && (order = take(reports)); left--)
            control_take(node->control, order);
        more |= !STAILQ_EMPTY(reports);
    }
    uint64_t due = control_turn(node->control);
    if (plan->after_control_turn)
        plan->after_control_turn(node);
    return more ? 0 : due;
}

static void send_order(void *driver, struct order *order)
{
    struct worker *worker = &((struct node *)driver)->workers[order->worker];

    STAILQ_INSERT_TAIL(&worker->orders, order, link);
    if (worker->node->machine.up)
        process_wake(&worker->process);
}

static bool takes_packets(void *driver)
{
    return true;
}

static void on_ready(void *driver)
{
    ((struct node *)driver)->ready = true;
    trace("has joined");
}

static void start_worker(struct node *node, unsigned number)
{
    struct worker *worker = &node->workers[number];

    _Static_assert(offsetof(struct worker, process) == 0, "one pointer serves as both");
    worker->node = node;
    worker->host = (struct host){
        .node_id = identity_node_id(node->machine.credentials.identity.public_key),
        .worker = number,
        .transport = &world.transport,
        .options = &world.daemons,
        .output = {network_reserve, network_send, worker},
        .report = report,
    };
    host_init(&worker->host);
    STAILQ_INIT(&worker->orders);
    STAILQ_INIT(&worker->reports);
    process_start(&worker->process, &node->machine, number, worker_turn);
}

void node_start(struct node *node)
{
    const struct control_driver driver = {
        .driver = node,
        .send = send_order,
        .takes_packets = takes_packets,
        .route = network_route,
        .packet_max = network_packet_max,
        .offloader = {disk_submit, &node->disk},
        .ready = on_ready,
        .fatal = plan->gave_up,
    };

    node->machine.up = true;
    node->machine.paused_until = 0;
    node->machine.clock_base = draw(SECOND, 100000 * SECOND);
    for (unsigned i = 0; i < node->config.workers; i++)
        start_worker(node, i);
    process_start(&node->control_process, &node->machine, LANE_CONTROL, control_process_turn);
    node->control = control_create(&node->config, &driver, machine_time(&node->machine));
}

void node_crash(struct node *node)
{
    if (!node->machine.up)
        return;
    node->machine.up = false;
    node->ready = false;
    disk_crash(&node->disk);
    control_destroy(node->control);
    process_stop(&node->control_process);
    for (unsigned i = 0; i < node->config.workers; i++) {
        struct worker *worker = &node->workers[i];
        host_free(&worker->host);
        process_stop(&worker->process);
        STAILQ_CONCAT(&worker->orders, &worker->reports);
        for (struct order *order; (order = take(&worker->orders));)
            order_destroy(order);
    }
}

void node_leave(struct node *node)
{
    control_leave(node->control, machine_time(&node->machine));
    process_wake(&node->control_process);
}

static void configure(struct node *node, unsigned number, unsigned workers)
{
    static const struct placement_options placement = PLACEMENT_DEFAULTS;
    static const struct migration_options migration = MIGRATION_DEFAULTS;
    struct error error;

    disk_init(&node->disk, &node->control_process);
    machine_init(&node->machine, "n", number + 1, ROLE_NODE);
    node->config = (struct control_config){
        .credentials = &node->machine.credentials,
        .transport = &world.transport,
        .daemons = &world.daemons,
        .cluster = &world.cluster,
        .placement = &placement,
        .migration = &migration,
        .policy = policy_find(&kinds, migration.policy, &error),
        .shelf = &node->disk.shelf,
        .journal_disk = &node->disk.journals.disk,
        .action_disk = &node->disk.actions.disk,
        .meshos = &world.meshos,
        .kinds = &kinds,
        .workers = workers,
        .contacts = {1, {{machine_address(&node->machine), 0}}},
        .seeds = node->seeds,
    };
    if (number == 0) {
        INVARIANT(database_open(":memory:", &node->config.database, &error) == 0);
        return;
    }
    /* Any earlier node will do as a seed, whether it embeds the store or not. */
    node->config.seed_count = ARRAY_LENGTH(node->seeds);
    for (unsigned i = 0; i < ARRAY_LENGTH(node->seeds); i++)
        node->seeds[i] = machine_address(&nodes[draw(0, number - 1)].machine);
}

void nodes_create(const struct node_plan *chosen, unsigned count, unsigned workers)
{
    struct error error;

    plan = chosen;
    kinds.count = 0;
    for (const struct mesh_kind *const *kind = plan->kinds; *kind; kind++)
        INVARIANT(kinds_add(&kinds, *kind, "", &error) == 0);
    nodes = heap_zeroed(count * sizeof(*nodes));
    node_count = count;
    for (unsigned i = 0; i < count; i++) {
        configure(&nodes[i], i, workers);
        node_start(&nodes[i]);
    }
}

void nodes_destroy(void)
{
    for (unsigned i = 0; i < node_count; i++) {
        node_crash(&nodes[i]);
        disk_free(&nodes[i].disk);
    }
    database_close(nodes[0].config.database);
    free(nodes);
}

bool nodes_are_ready(void)
{
    for (unsigned i = 0; i < node_count; i++)
        if (!nodes[i].ready)
            return false;
    return true;
}

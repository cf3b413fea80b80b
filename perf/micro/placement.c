/* The costs of queries and placements. Arguments are the numbers of nodes in the fleet. */
#include <stdio.h>

#include "control/placement/fleet.h"
#include "perf/micro/shim.h"

#define RARE_NODES 10

static const struct placement_options options = PLACEMENT_DEFAULTS;

/* About as much as a real node announces, with values that differ from one node to the next. */
static json_t *announcement_of(size_t i, bool rare)
{
    json_t *announcement = json_pack(
        "{sisis[ii]s[ssssss]s{sssssososososo}s{s{}s{}s{}s{}}}", "workers", 2, "max_daemons", 100000,
        "load_percent", (int)(i * 7 % 60), (int)(i * 13 % 60), "tags", "subprotocol:0x0500",
        "tier:production", "hardware.aes", "hardware.avx2", "hardware.hugepages",
        rare ? "hardware.fpga" : "hardware.gpu", "metadata", "hardware.arch", "x86_64",
        "software.kernel", "6.1.0-13-amd64", "hardware.cpus", json_sprintf("%zu", 16 + i % 5 * 16),
        "hardware.memory_mb", json_sprintf("%zu", 64000 + i * 31 % 1000), "software.cuda",
        json_sprintf("12.%zu", i * 5 % 11), "topology.zone", json_sprintf("z%zu", i % 3),
        "topology.rack", json_sprintf("r%zu", i / 40), "kinds", "counter", "flowmeter", "tally",
        "window");

    INVARIANT(announcement);
    return announcement;
}

static struct fleet *fleet_of(size_t nodes)
{
    struct fleet *fleet = fleet_create(&options, NULL);
    struct error error;
    char name[NAME_SIZE];

    for (size_t i = 0; i < nodes; i++) {
        json_t *announcement = announcement_of(i, i % (nodes / RARE_NODES) == 7);
        snprintf(name, sizeof(name), "n%05zu", i);
        int status = fleet_put(fleet, i + 1, name, announcement, &error);
        INVARIANT(status == 0);
        json_decref(announcement);
        fleet_set_health(fleet, i + 1, HEALTH_HEALTHY, (50 + i * 17 % 400) * MICROSECOND);
        fleet_count(fleet, i + 1, 0, "tally", 1 + (int)(i * 11 % 20));
    }
    return fleet;
}

static void query(struct bench *bench, size_t nodes, const char *predicate)
{
    struct fleet *fleet = fleet_of(nodes);
    struct error error;

    while (bench_next(bench, 1)) {
        json_t *names = fleet_query(fleet, predicate, &error);
        INVARIANT(json_array_size(names) == RARE_NODES);
        json_decref(names);
    }
    fleet_destroy(fleet);
}

BENCH(query_rare_tag_among_nodes, 1000, 50000)
{
    query(bench, argument, "hardware.fpga");
}

BENCH(query_common_and_rare_tag_among_nodes, 1000, 50000)
{
    query(bench, argument, "tier:production and hardware.fpga");
}

/* Every node is eligible and has daemons of the group, which is the worst case. */
static void place(struct bench *bench, size_t nodes, struct placement_request request)
{
    struct fleet *fleet = fleet_of(nodes);
    struct placement placement;
    struct error error;

    request.kind = request.group = "tally";
    request.worker = WORKER_ANY;
    while (bench_next(bench, 1)) {
        int status = fleet_place(fleet, &request, &placement, &error);
        INVARIANT(status == 0);
    }
    fleet_destroy(fleet);
}

BENCH(place_among_nodes, 10000)
{
    place(bench, argument, (struct placement_request){0});
}

BENCH(place_with_comparison_among_nodes, 10000)
{
    place(bench, argument,
          (struct placement_request){.require = "tier:production and software.cuda >= 12"});
}

BENCH(place_on_every_axis_among_nodes, 10000)
{
    const uint64_t near[] = {17, 4242};

    place(bench, argument,
          (struct placement_request){.require = "tier:production and software.cuda >= 12",
                                     .prefer = "hardware.cpus >= 48",
                                     .near = near,
                                     .near_count = ARRAY_LENGTH(near)});
}

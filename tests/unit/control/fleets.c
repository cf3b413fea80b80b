#include "tests/unit/control/fleets.h"

#include <stdio.h>

#include "common/text.h"

struct fleet *fleet;
struct placement_options weights;
struct kinds plugins;
struct placement placed;
struct error error;

void fleet_reset(unsigned count)
{
    fleet_destroy(fleet);
    weights = (struct placement_options)PLACEMENT_DEFAULTS;
    plugins = (struct kinds){0};
    fleet = fleet_create(&weights, &plugins);
    /* Backwards, so that the order of arrival cannot pass for the order of names. */
    for (unsigned node = count; node > 0; node--)
        ANNOUNCE(node, "{}");
}

int try_announce(uint64_t node, const char *changes)
{
    json_t *announcement = json_pack("{sisis[s]s{s{}}}", "workers", 1, "max_daemons", 100000,
                                     "tags", "subprotocol:0x0500", "kinds", "tally");
    char name[NAME_SIZE];
    char text[1024];

    CHECK(TEXT_COPY(text, changes));
    for (char *quote; (quote = strchr(text, '\''));)
        *quote = '"';
    CHECK_EQUAL(json_object_update_new(announcement, json_loads(text, 0, NULL)), 0);
    snprintf(name, sizeof(name), "n%" PRIu64, node);
    int result = fleet_put(fleet, node, name, announcement, &error);
    json_decref(announcement);
    return result;
}

struct placement_request request_from(struct placement_request request)
{
    if (!request.kind) {
        request.kind = "tally";
        request.worker = WORKER_ANY;
    }
    return request;
}

int place(struct placement_request request)
{
    return fleet_place(fleet, &request, &placed, &error) ?: (int)placed.node_id;
}

int spawn(struct placement_request request)
{
    int node = place(request);

    CHECK(node > 0);
    fleet_count(fleet, placed.node_id, placed.worker, request.group, 1);
    return node;
}

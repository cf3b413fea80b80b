#include "control/cluster/ingests.h"

#include "common/heap.h"
#include "common/member_name.h"
#include "control/cluster/seating.h"

/* The member on that very worker if there is one. Otherwise the workers share the members out. */
static const struct daemon_record *choose_member(struct control *control,
                                                 const struct group_record *group, unsigned worker)
{
    const struct daemon_record *members[GROUP_MEMBERS_MAX];
    const struct daemon_record *lost = NULL;
    unsigned count = 0;

    for (unsigned index = 0; index < MIN(group->count, GROUP_MEMBERS_MAX); index++) {
        const struct daemon_record *member =
            directory_daemon_named(&control->directory, member_name(group->name, index).text);
        if (member && member->seat.node_id == control->node_id && member->seat.worker == worker)
            return member;
        if (member && seating_is_lost(control, member))
            lost = member;
        else if (member)
            members[count++] = member;
    }
    return count ? members[(control->node_id % count + worker) % count] : lost;
}

static struct edge_route route_to(struct control *control, const char *name, unsigned worker)
{
    const struct group_record *group = directory_group(&control->directory, name);
    const struct daemon_record *record = group ? choose_member(control, group, worker)
                                               : directory_daemon_named(&control->directory, name);

    return record ? (struct edge_route){.origin = record->origin,
                                        .epoch = record->epoch,
                                        .life = record->life,
                                        .node_id = record->seat.node_id,
                                        .worker = record->seat.worker}
                  : (struct edge_route){0};
}

void ingests_reconcile(struct control *control)
{
    const struct control_config *config = control->config;

    if (config->ingest_count && !control->ingest_routes)
        control->ingest_routes =
            heap_zeroed((size_t)config->ingest_count * config->workers * sizeof(struct edge_route));
    for (unsigned i = 0; i < config->ingest_count * config->workers; i++) {
        unsigned index = i / config->workers;
        unsigned worker = i % config->workers;
        struct edge_route route = route_to(control, config->ingests[index].daemon, worker);
        struct edge_route *told = &control->ingest_routes[i];
        if (route.origin == told->origin && route.epoch == told->epoch)
            continue;
        route.id = random_id();
        *told = route;
        struct order *order = order_create(ORDER_INGEST, worker);
        order->ingest.index = index;
        order->ingest.route = route;
        control_order(control, order);
    }
}

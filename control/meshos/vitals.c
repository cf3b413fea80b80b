/* The probe that asks daemons for their health and saturation. */
#include "common/log.h"
#include "control/meshos/meshos.h"

#define PROBED_PER_TICK 1024

static void on_vitals(struct order *order)
{
    struct meshos *meshos = order->argument;

    meshos->probes_out--;
    for (size_t i = 0; i < ORDER_ITEM_COUNT(order, struct daemon_vitals); i++) {
        const struct daemon_vitals *vitals = &ORDER_ITEMS(order, struct daemon_vitals)[i];
        const struct daemon_state *known = map_get(&meshos->executor.state.daemons, vitals->origin);
        if (!vitals->found || !known || known->facts.epoch != vitals->epoch)
            continue;
        if (known->vitals.health != vitals->health)
            log_at(vitals->health == MESH_HEALTHY ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING,
                   "'%s' is %s%s%s", known->name, daemon_health_name(vitals->health),
                   vitals->reason[0] ? ": " : "", vitals->reason);
        meshos_publish(meshos, (struct event){EVENT_DAEMON_HEALTH, .subject = vitals->origin,
                                              .name = vitals->reason,
                                              .vitals = {vitals->health, vitals->saturation}});
    }
}

/* A worker that has yet to answer is not asked again, and holds up no tick. */
void meshos_poll_daemons(struct meshos *meshos)
{
    struct control *control = meshos->control;
    const struct map *probed = &meshos->probed;
    struct order *orders[WORKERS_MAX] = {0};
    unsigned count = 0;

    for (uint32_t i = 0; !meshos->probes_out && i < probed->capacity && count < PROBED_PER_TICK;
         i++) {
        const struct map_slot *slot = &probed->slots[meshos->next_probed++ % probed->capacity];
        const struct tenant *tenant = slot->value ? map_get(&control->tenants, slot->key) : NULL;
        if (!tenant || tenant->starting)
            continue;
        struct order **order = &orders[tenant->worker];
        *order = *order ?: order_create(ORDER_VITALS, tenant->worker);
        buffer_append(&(*order)->data,
                      &(struct daemon_vitals){.origin = tenant->origin, .epoch = tenant->epoch},
                      sizeof(struct daemon_vitals));
        count++;
    }
    for (unsigned worker = 0; worker < control->config->workers; worker++) {
        if (!orders[worker])
            continue;
        orders[worker]->done = on_vitals;
        orders[worker]->argument = meshos;
        meshos->probes_out++;
        control_order(control, orders[worker]);
    }
}

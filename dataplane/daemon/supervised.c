#include "dataplane/daemon/supervised.h"

#include "common/heap.h"
#include "common/text.h"
#include "dataplane/daemon/inlet.h"
#include "dataplane/daemon/outlet.h"
#include "dataplane/daemon/protection.h"

#define QUIET_POLL (2 * MILLISECOND)

struct quieting {
    struct resident *resident;
    struct order *order; /* NULL once it has gone back */
    uint64_t deadline;
    bool must_be_told;
    struct timer poll;
};

static void signal_daemon(struct resident *resident, struct mesh_control control)
{
    daemon_control(resident->daemon, &control, resident->host->time.wall);
    if (resident->daemon->crash.signal)
        resident_freeze(resident);
    resident_stir(resident);
}

static uint64_t ms_until(const struct host *host, uint64_t time)
{
    return time == NEVER ? UINT64_MAX : (MAX(time, host->time.now) - host->time.now) / MILLISECOND;
}

void supervised_take_signals(struct host *host, const struct signals *signals)
{
    host->signals = *signals;
    MAP_FOREACH(struct resident, resident, &host->residents) {
        inlets_wake(resident);
        if (resident->daemon->spec.kind->on_control)
            resident_stir(resident);
    }
}

void supervised_review(struct resident *resident)
{
    const struct signals *signals = &resident->host->signals;
    unsigned told = resident->daemon->told;

    if (resident->state != RESIDENT_SERVING)
        return;
    if (!signals->drain_ends != !(told & TOLD_DRAIN))
        signal_daemon(
            resident,
            signals->drain_ends
                ? (struct mesh_control){.type = MESH_CONTROL_DRAIN_START,
                                        .grace_ms = ms_until(resident->host, signals->drain_ends)}
                : (struct mesh_control){.type = MESH_CONTROL_DRAIN_FINISH});
    else if ((signals->backpressure > 0) != !!(told & TOLD_BACKPRESSURE))
        signal_daemon(resident, (struct mesh_control){.type = signals->backpressure > 0
                                                                  ? MESH_CONTROL_BACKPRESSURE_ON
                                                                  : MESH_CONTROL_BACKPRESSURE_OFF,
                                                      .level = signals->backpressure});
}

static int call_probes(struct daemon *daemon, void *argument)
{
    const struct mesh_kind *kind = daemon->spec.kind;
    struct daemon_vitals *vitals = argument;
    const char *reason = NULL;

    if (kind->health)
        vitals->health = kind->health(&daemon->context, daemon->state, &reason);
    TEXT_COPY(vitals->reason, reason ?: "");
    if (kind->saturation)
        vitals->saturation = kind->saturation(&daemon->context, daemon->state);
    return 0;
}

static void probe(struct resident *resident, struct daemon_vitals *vitals)
{
    struct daemon *daemon = resident->daemon;

    vitals->found = daemon_consult(daemon, call_probes, vitals, NULL) == 0;
    text_make_printable(vitals->reason);
    vitals->health = MIN((unsigned)vitals->health, MESH_UNHEALTHY);
    vitals->saturation = vitals->saturation > 0 ? MIN(vitals->saturation, 1) : 0;
    if (daemon->crash.signal) {
        resident_freeze(resident);
        resident_stir(resident);
    }
}

void supervised_probe(struct host *host, struct order *order)
{
    for (size_t i = 0; i < ORDER_ITEM_COUNT(order, struct daemon_vitals); i++) {
        struct daemon_vitals *vitals = &ORDER_ITEMS(order, struct daemon_vitals)[i];
        struct resident *resident = map_get(&host->residents, vitals->origin);
        if (resident && resident->epoch == vitals->epoch && resident->state == RESIDENT_SERVING)
            probe(resident, vitals);
    }
}

static void answer(struct quieting *quieting)
{
    struct host *host = quieting->resident->host;

    timer_stop(&host->timers, &quieting->poll);
    host_report(host, quieting->order);
    quieting->order = NULL;
}

static bool has_finished(const struct quieting *quieting)
{
    const struct resident *resident = quieting->resident;
    const struct daemon *daemon = resident->daemon;
    unsigned timer;

    return resident->state == RESIDENT_SERVING && !quieting->must_be_told &&
           outlets_count_unread(resident) == 0 &&
           (!resident->protection || protection_is_drained(resident->protection)) &&
           (!quieting->order->quiet.is_for_good || !daemon->spec.kind->on_control ||
            daemon_next_timer(daemon, &timer) == NEVER);
}

static void look_again(struct timer *timer)
{
    struct quieting *quieting = CONTAINER_OF(timer, struct quieting, poll);
    struct resident *resident = quieting->resident;
    struct host *host = resident->host;

    if (quieting->must_be_told && resident->state == RESIDENT_SERVING) {
        quieting->must_be_told = false;
        signal_daemon(resident,
                      (struct mesh_control){.type = MESH_CONTROL_SHUTDOWN,
                                            .grace_ms = ms_until(host, quieting->deadline)});
    }
    quieting->order->quiet.is_overdue = !has_finished(quieting);
    if (!quieting->order->quiet.is_overdue || host->time.now >= quieting->deadline)
        answer(quieting);
    else
        timer_start(&host->timers, timer, host->time.now + QUIET_POLL, look_again);
}

void supervised_quiet(struct resident *resident, struct order *order)
{
    /* The order is repeated if the stop could not be recorded, but the signal is not. */
    bool was_told = resident->quieting && !resident->quieting->must_be_told;

    supervised_resume(resident);
    struct quieting *quieting = resident->quieting = NEW(struct quieting);
    quieting->resident = resident;
    quieting->order = order;
    quieting->deadline = resident->host->time.now + order->quiet.grace;
    quieting->must_be_told =
        order->quiet.is_for_good && resident->daemon->spec.kind->on_control && !was_told;
    inlets_close(resident, FLOW_END_BUSY, NULL);
    look_again(&quieting->poll);
}

void supervised_resume(struct resident *resident)
{
    struct quieting *quieting = resident->quieting;

    if (quieting && quieting->order) {
        error_format(&quieting->order->error, -ECANCELED, "it has moved or crashed");
        answer(quieting);
    }
    free(quieting);
    resident->quieting = NULL;
}

#include "dataplane/daemon/resident.h"

#include "common/heap.h"
#include "dataplane/daemon/checkpoint.h"
#include "dataplane/daemon/departure.h"
#include "dataplane/daemon/inlet.h"
#include "dataplane/daemon/outlet.h"
#include "dataplane/daemon/poison.h"
#include "dataplane/daemon/protection.h"
#include "dataplane/daemon/supervised.h"

/* What a ring may hold beyond its size, so that events sent on credit are seldom refused. */
#define RING_OVERDRAFT (4 * MIB)
#define ALARM_DISTANCE_MAX (60 * SECOND) /* the wall clock may be set meanwhile */

struct resident *resident_create(struct host *host, struct daemon *daemon, uint64_t epoch)
{
    struct resident *resident = NEW(struct resident);

    resident->host = host;
    resident->daemon = daemon;
    resident->epoch = epoch;
    resident->state = RESIDENT_WAITING;
    resident->pressure = resident->feedback_pressure = PRESSURE_FULL;
    TAILQ_INIT(&resident->inlets);
    TAILQ_INIT(&resident->idle);
    TAILQ_INIT(&resident->outlets);
    resident->released = UINT64_MAX;
    daemon->on_failure = poison_on_failure;
    daemon->owner = resident;
    buffer_free(&daemon->readers);
    if (daemon->spec.is_protected)
        protection_create(resident);
    inlets_adopt_producers(resident);
    map_put(&host->residents, resident_origin(resident), resident);
    return resident;
}

void resident_destroy(struct resident *resident)
{
    struct host *host = resident->host;

    supervised_resume(resident);
    departure_discard(resident);
    checkpoint_discard(resident);
    resident_dismiss(resident, NULL);
    protection_destroy(resident->protection);
    buffer_free(&resident->set_aside);
    timer_stop(&host->timers, &resident->alarm);
    timer_stop(&host->timers, &resident->expiry);
    if (resident->stirred)
        TAILQ_REMOVE(&host->stirred, resident, stirred_link);
    map_remove(&host->residents, resident_origin(resident));
    host_bury(host, resident->daemon);
    free(resident);
}

void resident_serve(struct resident *resident)
{
    if (resident->daemon->crash.signal)
        return;
    resident->state = RESIDENT_SERVING;
    resident_review(resident);
    inlets_watch_expiry(resident);
    outlets_connect_edges(resident);
    resident_stir(resident);
}

void resident_freeze(struct resident *resident)
{
    resident->state = RESIDENT_FROZEN;
    resident->pressure = resident->feedback_pressure = PRESSURE_FULL;
}

void resident_dismiss(struct resident *resident, const struct location *location)
{
    enum flow_end reason = location ? FLOW_END_MOVED : FLOW_END_UNKNOWN;

    inlets_close(resident, reason, location);
    outlets_close(resident, reason, location);
    resident->is_dismissed = true;
}

enum pressure pressure_of_backlog(size_t bytes, size_t allowed)
{
    if (bytes >= MAX(INPUT_LOG_MAX, allowed + INPUT_LOG_MAX / 2))
        return PRESSURE_FULL;
    return bytes > allowed ? PRESSURE_HIGH : PRESSURE_NONE;
}

/* A snapshot keeps old outputs too, but only briefly, so that is no reason to wait at once. */
static enum pressure trim_ring(struct resident *resident)
{
    struct event_log *outputs = &resident->daemon->outputs;
    size_t ring_bytes = resident->daemon->spec.ring_bytes;
    uint64_t for_readers = outlets_oldest_needed(resident);
    uint64_t for_followers =
        resident->departure ? departure_oldest_needed(resident->departure) : UINT64_MAX;

    if (UNLIKELY(resident->protection))
        for_followers = MIN(for_followers, protection_oldest_needed(resident->protection));
    if (!event_log_trim(outputs, MIN(for_readers, for_followers), ring_bytes))
        return PRESSURE_NONE;
    size_t excess = event_log_size(outputs) - ring_bytes;
    if (for_followers < for_readers)
        return pressure_of_backlog(excess, INPUT_LOG_MAX / 2);
    return excess > RING_OVERDRAFT ? PRESSURE_FULL : PRESSURE_HIGH;
}

void resident_review(struct resident *resident)
{
    resident->reviewed = resident->daemon->outputs.end;
    if (resident->state != RESIDENT_SERVING)
        return;
    enum pressure of_ring = trim_ring(resident);
    enum pressure pressure = PRESSURE_NONE;
    if (UNLIKELY(resident->departure))
        pressure = MAX(pressure, departure_pressure(resident->departure));
    if (UNLIKELY(resident->checkpoint))
        pressure = MAX(pressure, pressure_of_backlog(snapshot_backlog(resident->checkpoint),
                                                     INPUT_LOG_MAX / 2));
    if (UNLIKELY(resident->protection))
        pressure = MAX(pressure, protection_pressure(resident->protection));
    bool has_eased = resident->daemon->has_let_go ||
                     (pressure == PRESSURE_NONE && resident->feedback_pressure != PRESSURE_NONE);
    resident->daemon->has_let_go = false;
    resident->feedback_pressure = pressure;
    pressure = MAX(pressure, of_ring);
    if (has_eased || (pressure == PRESSURE_NONE && resident->pressure != PRESSURE_NONE))
        inlets_wake(resident);
    resident->pressure = pressure;
}

static void on_alarm(struct timer *alarm)
{
    struct resident *resident = CONTAINER_OF(alarm, struct resident, alarm);
    struct daemon *daemon = resident->daemon;
    uint64_t wall = resident->host->time.wall;
    unsigned timer;

    if (resident->pressure == PRESSURE_NONE &&
        daemon_next_timer(daemon, &timer) <= MAX(wall, daemon->time) &&
        !poison_skip_timer(resident, timer)) {
        uint64_t started_at = resident_start_timing(resident);
        daemon_fire(daemon, timer, wall);
        resident_stop_timing(resident, started_at);
    }
    if (daemon->crash.signal)
        resident_freeze(resident);
    resident_stir(resident);
}

static void set_alarm(struct resident *resident)
{
    struct host *host = resident->host;
    uint64_t wall = MAX(host->time.wall, resident->daemon->time);
    unsigned timer;
    uint64_t deadline = daemon_next_timer(resident->daemon, &timer);

    if (deadline == NEVER || resident->pressure != PRESSURE_NONE) {
        timer_stop(&host->timers, &resident->alarm);
        return;
    }
    uint64_t distance = MIN(MAX(deadline, wall) - wall, ALARM_DISTANCE_MAX);
    timer_start(&host->timers, &resident->alarm, host->time.now + distance, on_alarm);
}

void resident_settle(struct resident *resident)
{
    struct daemon *daemon = resident->daemon;

    if (UNLIKELY(daemon->spec.kind->on_control))
        supervised_review(resident);
    /* Before the lane's turn, so nothing that the kind did in its last call ever leaves. */
    if (UNLIKELY(daemon->crash.signal)) {
        poison_on_crash(resident);
        return;
    }
    if (UNLIKELY(daemon->trail) && resident->host->time.now >= resident->probation_ends)
        daemon->trail = NULL;
    if (UNLIKELY(resident->protection)) {
        protection_release(resident->protection);
        protection_wake(resident->protection);
    }
    resident_review(resident);
    outlets_wake(resident);
    if (daemon->spec.kind->on_timer)
        set_alarm(resident);
    if (UNLIKELY(resident->departure))
        departure_wake(resident->departure);
}

void resident_inspect(const struct resident *resident, struct daemon_status *status)
{
    const struct daemon *daemon = resident->daemon;

    status->found = true;
    status->events = daemon->events;
    status->outputs = daemon->outputs.head.sequence;
    status->errors = daemon->errors;
    status->timers_fired = daemon->timers_fired;
    status->input_position = daemon->position;
    status->oldest_seq = event_log_oldest(&daemon->outputs);
    status->ring_used_bytes = event_log_size(&daemon->outputs);
    status->producers = daemon->producers.count;
    status->producers_attached = resident->inlet_count;
    status->subscribers = outlets_count_subscribers(resident);
    status->state_entries = daemon->managed ? daemon->managed->count : 0;
    status->state_bytes = daemon->managed ? daemon->managed->bytes : 0;
    status->state_charged_bytes = managed_charge(daemon->managed);
    status->snapshot_bytes = daemon_snapshot_size(daemon, true);
    status->unread_outputs = outlets_count_unread(resident);
    if (resident->protection)
        protection_inspect(resident->protection, status);
    status->held_back = resident->state == RESIDENT_SERVING &&
                        resident_pressure_on(resident, false) != PRESSURE_NONE;
}

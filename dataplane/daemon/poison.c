#include "dataplane/daemon/poison.h"

#include "common/guard.h"

#define REPORTS_PER_SECOND 64 /* of one worker, about events that did not crash anything */
#define PROBATION (60 * SECOND)

void poison_obey(struct resident *resident, const struct order *order)
{
    buffer_free(&resident->set_aside);
    buffer_append(&resident->set_aside, order->data.data, order->data.length);
    if (!order->on_probation)
        return;
    resident->daemon->trail = resident->host->trail;
    resident->probation_ends = resident->host->time.now + PROBATION;
}

static struct order *create_report(const struct resident *resident, enum order_type type,
                                   const struct suspect *suspect)
{
    struct order *report = order_create(type, resident->host->worker);

    report->key = (struct move_key){resident_origin(resident), resident->epoch, 0};
    report->poison.suspect = *suspect;
    return report;
}

static void report_poison(const struct resident *resident, const struct suspect *suspect,
                          const void *data, size_t length, const char *reason)
{
    struct order *report = create_report(resident, REPORT_POISON, suspect);

    report->poison.bytes = length;
    buffer_append(&report->data, data, MIN(length, POISON_KEPT_BYTES));
    if (reason)
        error_format(&report->error, -EINVAL, "%s", reason);
    else if (suspect->signal)
        error_format(&report->error, -EFAULT, "it crashed the daemon with %s",
                     guard_signal_name(suspect->signal));
    else
        error_format(&report->error, -EFAULT, "its node's process ended on it");
    host_report(resident->host, report);
}

void poison_on_failure(void *owner, const struct mesh_event *event, unsigned tries,
                       const char *reason)
{
    const struct resident *resident = owner;
    struct host *host = resident->host;

    host->counters.events_set_aside++;
    if (host->time.now >= host->poison_second_ends) {
        host->poison_second_ends = host->time.now + SECOND;
        host->poison_reports = 0;
    }
    if (host->poison_reports++ < REPORTS_PER_SECOND)
        report_poison(resident, &(struct suspect){event->producer, event->sequence, tries, 0},
                      event->data, event->length, reason);
}

/* The producer's first from `sequence` on, or NULL. */
static const struct suspect *find(const struct resident *resident, uint64_t producer,
                                  uint64_t sequence)
{
    const struct suspect *suspects = (const struct suspect *)resident->set_aside.data;
    const struct suspect *first = NULL;

    for (size_t i = 0; i < resident->set_aside.length / sizeof(*suspects); i++)
        if (suspects[i].producer == producer && suspects[i].sequence >= sequence &&
            (!first || suspects[i].sequence < first->sequence))
            first = &suspects[i];
    return first;
}

size_t poison_clear_bytes(const struct resident *resident, const struct producer *producer,
                          struct reader records)
{
    const struct suspect *suspect =
        find(resident, producer_suspect_id(producer), producer->position + 1);
    size_t all = records.left;
    size_t length;

    if (!suspect)
        return all;
    for (uint64_t at = producer->position + 1; at < suspect->sequence && records.left; at++)
        record_read(&records, &length);
    return all - records.left;
}

void poison_skip_event(struct resident *resident, struct producer *producer, struct reader *records)
{
    size_t length;
    const uint8_t *data = record_read(records, &length);

    report_poison(resident, find(resident, producer_suspect_id(producer), producer->position + 1),
                  data, data ? length : 0, NULL);
    resident->host->counters.events_set_aside++;
    daemon_skip_event(resident->daemon, producer);
}

bool poison_skip_timer(struct resident *resident, unsigned timer)
{
    uint64_t deadline = resident->daemon->timers[timer];
    const struct suspect *suspect = find(resident, 0, deadline);

    if (!suspect || suspect->sequence != deadline)
        return false;
    report_poison(resident, suspect, NULL, 0, NULL);
    daemon_skip_timer(resident->daemon, timer);
    return true;
}

void poison_on_crash(struct resident *resident)
{
    struct host *host = resident->host;

    host->counters.daemons_crashed++;
    host_report(host, create_report(resident, REPORT_CRASH, &resident->daemon->crash));
    resident_destroy(resident);
}

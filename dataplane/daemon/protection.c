#include "dataplane/daemon/protection.h"

#include "common/heap.h"
#include "dataplane/daemon/backer.h"
#include "dataplane/daemon/inlet.h"
#include "dataplane/daemon/outlet.h"

struct mark {
    uint64_t record;
    uint64_t producer;
    uint64_t sequence; /* of that producer's events, or of the outputs */
    uint64_t place;    /* in the outputs, or 0 if it is a producer's */
};

void protection_create(struct resident *resident)
{
    struct protection *protection = resident->protection = NEW(struct protection);
    struct daemon *daemon = resident->daemon;

    protection->resident = resident;
    protection->holds = daemon->spec.ack != ACK_PROCESSED;
    resident->released = protection->holds ? 0 : UINT64_MAX;
    TAILQ_INIT(&protection->backers);
    STAILQ_INIT(&protection->waiting);
    /* Record 1 stands for the state that it starts with, so a follower that has it has that. */
    input_log_join(daemon, &protection->pin)->head.sequence = 1;
}

void protection_inherit(struct protection *protection, uint64_t epoch, struct event_log *log,
                        struct scribe *scribe)
{
    *protection_log(protection) = *log;
    *log = (struct event_log){0};
    protection->inherited_epoch = epoch;
    protection->inherited_record = protection_last_record(protection);
    if (scribe)
        backer_adopt_journal(protection, scribe);
}

static void answer(struct protection *protection, uint64_t through, const struct error *error)
{
    struct host *host = protection->resident->host;

    for (struct order *order;
         (order = STAILQ_FIRST(&protection->waiting)) && order->awaited <= through;) {
        STAILQ_REMOVE_HEAD(&protection->waiting, link);
        if (error)
            order->error = *error;
        host_report(host, order);
    }
}

void protection_destroy(struct protection *protection)
{
    if (!protection)
        return;
    answer(protection, UINT64_MAX, &(struct error){-ECANCELED, "it has moved or was stopped"});
    TAILQ_FOREACH_MUTABLE(backer, &protection->backers, link)
        backer_destroy(backer);
    input_log_leave(protection->resident->daemon, &protection->pin);
    buffer_free(&protection->marks);
    protection->resident->protection = NULL;
    free(protection);
}

void protection_await(struct protection *protection, struct order *order)
{
    order->awaited = protection_last_record(protection);
    STAILQ_INSERT_TAIL(&protection->waiting, order, link);
    resident_stir(protection->resident);
}

struct backer *protection_find(const struct protection *protection, uint64_t id)
{
    struct backer *backer;

    TAILQ_FOREACH(backer, &protection->backers, link)
        if (backer->route.id == id)
            break;
    return backer;
}

static void add_mark(struct protection *protection, struct mark mark)
{
    mark.record = protection_last_record(protection);
    buffer_append(&protection->marks, &mark, sizeof(mark));
}

void protection_mark(struct protection *protection, const struct producer *producer)
{
    add_mark(protection, (struct mark){.producer = producer->id, .sequence = producer->position});
}

static void mark_outputs(struct protection *protection)
{
    struct event_log *outputs = &protection->resident->daemon->outputs;

    if (outputs->end == protection->marked_place)
        return;
    event_log_seal(outputs);
    protection->marked_place = outputs->end;
    add_mark(protection, (struct mark){.sequence = outputs->head.sequence, .place = outputs->end});
}

static void release_through(struct protection *protection, uint64_t record)
{
    struct resident *resident = protection->resident;
    struct mark *marks = (struct mark *)protection->marks.data;
    size_t count = protection->marks.length / sizeof(*marks);
    size_t next = protection->marks_released;

    for (; next < count && marks[next].record <= record; next++) {
        if (!marks[next].place) {
            inlet_release(resident, marks[next].producer, marks[next].record, marks[next].sequence);
            continue;
        }
        resident->released = marks[next].place;
        protection->released_output = marks[next].sequence;
    }
    if (next > count / 2) {
        memmove(marks, marks + next, (count - next) * sizeof(*marks));
        protection->marks.length = (count - next) * sizeof(*marks);
        next = 0;
    }
    protection->marks_released = next;
    if (protection->has_newcomers) {
        bool inlets_wait = inlets_greet(resident, record);
        protection->has_newcomers = outlets_greet(resident, record) || inlets_wait;
    }
}

void protection_release(struct protection *protection)
{
    uint64_t committed = protection_last_record(protection);
    const struct backer *backer;

    if (!protection->told)
        return;
    TAILQ_FOREACH(backer, &protection->backers, link)
        if (backer->counted)
            committed = MIN(committed, backer->confirmed);
    /* Until it is armed nothing is released, and standbys may be added that must catch up first. */
    protection->committed = protection->armed ? MAX(protection->committed, committed) : committed;
    input_log_keep(protection->resident->daemon, &protection->pin, UINT64_MAX);
    if (protection->holds)
        mark_outputs(protection);
    if (protection->holds && protection->armed)
        release_through(protection, protection->committed);
    answer(protection, protection->committed, NULL);
}

void protection_wake(struct protection *protection)
{
    struct backer *backer;

    if (protection->told)
        TAILQ_FOREACH(backer, &protection->backers, link)
            backer_wake(backer);
}

/* At the level `processed` it holds only for a planned promotion, which must lose nothing. */
static void set_holding(struct protection *protection, bool holds)
{
    struct resident *resident = protection->resident;
    struct event_log *outputs = &resident->daemon->outputs;

    if (holds == protection->holds)
        return;
    protection->holds = holds;
    if (!holds)
        release_through(protection, UINT64_MAX);
    event_log_seal(outputs);
    protection->marked_place = outputs->end;
    protection->released_output = outputs->head.sequence;
    resident->released = holds ? outputs->end : UINT64_MAX;
}

static bool is_listed(const struct backer *backer, const struct order *order)
{
    for (size_t i = 0; i < ORDER_ITEM_COUNT(order, struct backer_route); i++)
        if (ORDER_ITEMS(order, struct backer_route)[i].id == backer->route.id)
            return true;
    return backer->scribe != NULL;
}

void protection_obey(struct protection *protection, const struct order *order)
{
    struct resident *resident = protection->resident;
    bool is_first = !protection->told;

    protection->told = true;
    protection->armed = order->protect.armed;
    set_holding(protection, order->protect.holds);
    TAILQ_FOREACH_MUTABLE(backer, &protection->backers, link)
        if (!is_listed(backer, order))
            backer_destroy(backer);
    for (size_t i = 0; i < ORDER_ITEM_COUNT(order, struct backer_route); i++) {
        const struct backer_route *route = &ORDER_ITEMS(order, struct backer_route)[i];
        if (!protection_find(protection, route->id))
            backer_create(protection, route);
    }
    if (is_first && resident->daemon->spec.ack == ACK_DURABLE && !protection_find(protection, 0))
        backer_adopt_journal(protection, scribe_create(resident->host, resident_origin(resident)));
    /* Only now, since one that attaches lets go of the log that another may need. */
    TAILQ_FOREACH_MUTABLE(backer, &protection->backers, link)
        if (backer->state == BACKER_DETACHED && !timer_is_running(&backer->retry))
            backer_attach(backer);
    resident_stir(resident);
}

enum pressure protection_pressure(const struct protection *protection)
{
    const struct daemon *daemon = protection->resident->daemon;
    enum pressure pressure =
        pressure_of_backlog(event_log_size(protection_log(protection)),
                            MAX(INPUT_LOG_MAX / 2, daemon_snapshot_size(daemon, false) / 8));
    const struct backer *backer;

    TAILQ_FOREACH(backer, &protection->backers, link)
        pressure = MAX(pressure, backer_pressure(backer));
    return pressure;
}

/* The last released output stays too, or a reader that fell behind would land beyond it. */
uint64_t protection_oldest_needed(const struct protection *protection)
{
    uint64_t oldest = protection->holds ? protection->released_output : UINT64_MAX;
    const struct backer *backer;

    TAILQ_FOREACH(backer, &protection->backers, link)
        oldest = MIN(oldest, backer->snapshot.ring_next);
    return oldest;
}

void protection_on_checkpoint(struct protection *protection)
{
    struct backer *backer;

    TAILQ_FOREACH(backer, &protection->backers, link)
        backer_trim_journal(backer);
}

void protection_inspect(const struct protection *protection, struct daemon_status *status)
{
    const struct backer *journal = protection_find(protection, 0);

    status->log_bytes = event_log_size(protection_log(protection));
    status->journal_bytes = journal ? journal->scribe->since_whole : 0;
}

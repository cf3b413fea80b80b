#include "control/cluster/leader.h"

#include "common/heap.h"
#include "common/log.h"
#include "common/text.h"
#include "control/cluster/presence.h"
#include "control/cluster/seating.h"
#include "control/groups/groups.h"

#define TICK (50 * MILLISECOND)
#define RESTARTS_PER_TRANSACTION 64

struct leader {
    struct control *control;
    int64_t term;      /* the revision of the key while this node holds it, or 0 */
    bool busy;         /* a transaction is on its way */
    bool must_review;  /* some daemon may have lost its seat, or may have one to go to */
    unsigned unplaced; /* daemons that no node could take at the last review */
    unsigned restarting;
    char resume_after[NAME_SIZE]; /* where a review that filled a transaction goes on */
    struct timer tick;
};

/* A seat that a transaction is about to fill. */
struct promise {
    struct seat seat;
    const char *group;
};

static void tick(struct timer *timer);

static void on_committed(void *argument, json_t *result, const struct error *error)
{
    struct leader *leader = argument;

    if (!error) {
        leader->control->counters.daemons_restarted += leader->restarting;
        control_after(leader->control, &leader->tick, 0, tick);
    }
    leader->busy = false;
    leader->must_review = true;
}

static void commit(struct leader *leader, json_t *transaction, unsigned restarts)
{
    struct control *control = leader->control;

    leader->busy = true;
    leader->restarting = restarts;
    transaction_expect(transaction, LEADER_KEY, control->directory.leader_revision);
    store_request(control->store, STORE_COMMIT, transaction, CALL_TIMEOUT, on_committed, leader);
}

static void campaign(struct leader *leader, int64_t lease)
{
    struct seat seat = control_seat(leader->control, 0);
    json_t *transaction = transaction_create();

    transaction_put(transaction, LEADER_KEY,
                    json_pack("{si so}", "version", RECORD_VERSION, "seat", seat_to_json(&seat)),
                    lease);
    commit(leader, transaction, 0);
}

/* A node that has restarted gets its own daemons back, so a cluster comes up as it went down. */
static json_t *choose_seat(struct control *control, const struct daemon_record *record,
                           struct seat *seat, struct error *error)
{
    struct seating seating;

    seating_init(&seating, control, record);
    seating.request.excluded_count = 0; /* a new life has new standbys */
    struct placement_request home = seating.request;
    home.node_id = record->seat.node_id;
    home.worker = (int)record->seat.worker;
    json_t *reason = directory_node(&control->directory, home.node_id)
                         ? seating_choose(control, &home, seat, error)
                         : NULL;
    if (!reason)
        return seating_choose(control, &seating.request, seat, error);
    json_decref(reason);
    return json_pack("{ss ss}", "reason", "restart", "detail",
                     record->has_crashed ? "it crashed" : "its node came back");
}

static void count_promise(struct control *control, const struct promise *promise, int change)
{
    fleet_count(control->directory.fleet, promise->seat.node_id, promise->seat.worker,
                promise->group, change);
}

static void restart_lost_daemons(struct leader *leader)
{
    struct control *control = leader->control;
    struct promise promises[RESTARTS_PER_TRANSACTION];
    json_t *transaction = transaction_create();
    unsigned count = 0;
    unsigned unplaced = 0;
    size_t bytes = 0;
    struct error error;
    bool from_start = !leader->resume_after[0];
    const struct daemon_record *record =
        directory_daemon_after(&control->directory, leader->resume_after);

    for (; record && count < RESTARTS_PER_TRANSACTION && bytes < STORE_TRANSACTION_MAX / 8;
         record = directory_daemon_after(&control->directory, record->name)) {
        TEXT_COPY(leader->resume_after, record->name);
        if (!seating_is_lost(control, record) || daemon_awaits_heir(control, record))
            continue;
        struct promise *promise = &promises[count];
        json_t *reason = choose_seat(control, record, &promise->seat, &error);
        if (!reason) {
            if (++unplaced > leader->unplaced)
                log_warning("'%s' has lost its node, and must wait: %s", record->name, error.text);
            continue;
        }
        log_warning("'%s' has %s, and starts again on '%s'", record->name,
                    record->has_crashed ? "crashed" : "lost its node",
                    directory_seat_node(&control->directory, &promise->seat)->name);
        json_t *document = daemon_record_restarted(record, &promise->seat, reason);
        bytes += json_dumpb(document, NULL, 0, JSON_COMPACT);
        daemon_record_replace(transaction, record, document);
        /* Counted at once, or all of a node's daemons would pick the same idle node. */
        promise->group = record->group;
        count_promise(control, &promises[count++], 1);
    }
    for (unsigned i = 0; i < count; i++)
        count_promise(control, &promises[i], -1);
    if (!record)
        leader->resume_after[0] = '\0';
    leader->unplaced = from_start && !record ? unplaced : MAX(leader->unplaced, unplaced);
    leader->must_review = !from_start;
    if (count)
        commit(leader, transaction, count);
    else
        json_decref(transaction);
}

bool leader_is_here(const struct control *control)
{
    struct seat here = control_seat(control, 0);

    return seat_equal(&control->directory.leader, &here);
}

static void tick(struct timer *timer)
{
    struct leader *leader = CONTAINER_OF(timer, struct leader, tick);
    struct control *control = leader->control;
    const struct directory *directory = &control->directory;
    int64_t term = leader_is_here(control) ? directory->leader_revision : 0;
    int64_t lease = presence_lease(control->presence);

    control_after(control, timer, TICK, tick);
    if (term != leader->term)
        log_info("this node is %s the leader", term ? "now" : "no longer");
    leader->must_review |= term != leader->term;
    leader->term = term;
    if (leader->busy || !control->store->available || !lease)
        return;
    /* A leader whose node has restarted is gone for certain, so its lease is not waited out. */
    if (!directory_seat_node(directory, &directory->leader))
        campaign(leader, lease);
    else if (term && leader->must_review)
        restart_lost_daemons(leader);
}

struct leader *leader_create(struct control *control)
{
    struct leader *leader = NEW(struct leader);

    leader->control = control;
    control_after(control, &leader->tick, TICK, tick);
    return leader;
}

void leader_destroy(struct leader *leader)
{
    timer_stop(&leader->control->timers, &leader->tick);
    free(leader);
}

void leader_review(struct leader *leader)
{
    leader->must_review = true;
}

void leader_on_daemon_changed(struct leader *leader, uint64_t origin)
{
    const struct daemon_record *record = directory_daemon(&leader->control->directory, origin);

    /* A review walks every daemon, so an ordinary spawn or move must not cause one. */
    leader->must_review |= record ? seating_is_lost(leader->control, record) : leader->unplaced > 0;
}

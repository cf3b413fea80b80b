#include "control/cluster/leader.h"

#include "common/heap.h"
#include "common/log.h"
#include "common/text.h"
#include "control/cluster/presence.h"
#include "control/cluster/seating.h"
#include "control/groups/groups.h"
#include "control/meshos/meshos.h"

#define RESTARTS_PER_TRANSACTION 64

struct leader {
    struct control *control;
    int64_t term;                 /* the revision of the key while this node holds it, or 0 */
    bool busy;                    /* campaigning */
    bool must_review;             /* some daemon may have lost its seat, or may have one to go to */
    unsigned unplaced;            /* daemons that no node could take at the last review */
    char resume_after[NAME_SIZE]; /* where a review that filled a transaction goes on */
};

/* A seat that a transaction is about to fill. */
struct promise {
    struct seat seat;
    const char *group;
};

static void on_campaigned(void *argument, json_t *result, const struct error *error)
{
    ((struct leader *)argument)->busy = false;
}

static void campaign(struct leader *leader, int64_t lease)
{
    struct control *control = leader->control;
    struct seat seat = control_seat(control, 0);
    json_t *transaction = transaction_create();

    leader->busy = true;
    transaction_expect(transaction, LEADER_KEY, control->directory.leader_revision);
    transaction_put(transaction, LEADER_KEY,
                    json_pack("{si so}", "version", RECORD_VERSION, "seat", seat_to_json(&seat)),
                    lease);
    store_request(control->store, STORE_COMMIT, transaction, CALL_TIMEOUT, on_campaigned, leader);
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

static bool needs_seat(const struct control *control, const struct daemon_record *record)
{
    return seating_is_lost(control, record) &&
           (record->is_stopping || !daemon_awaits_heir(control, record));
}

static void look_again(struct job *job)
{
    job->control->leader->must_review = true;
    if (!job->control->stopping)
        control_review_soon(job->control);
}

static void on_placed(struct job *job)
{
    job->control->counters.daemons_restarted += job->pending;
    job_reply(job, json_object());
}

void leader_place_daemons(struct job *job)
{
    struct control *control = job->control;
    struct leader *leader = control->leader;
    struct promise promises[RESTARTS_PER_TRANSACTION];
    json_t *transaction = transaction_create();
    unsigned count = 0;
    unsigned unplaced = 0;
    size_t bytes = 0;
    struct error error = {0};
    bool deletes = false;
    bool from_start = !leader->resume_after[0];
    const struct daemon_record *record =
        directory_daemon_after(&control->directory, leader->resume_after);

    for (; record && count < RESTARTS_PER_TRANSACTION && bytes < STORE_TRANSACTION_MAX / 8;
         record = directory_daemon_after(&control->directory, record->name)) {
        TEXT_COPY(leader->resume_after, record->name);
        if (!needs_seat(control, record))
            continue;
        if (record->is_stopping) {
            /* By itself, since it may change its group's record too. */
            if (count == 0)
                members_delete_daemon(control, record, transaction);
            deletes = count == 0;
            break;
        }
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
    job->pending = count;
    job->release = count || deletes || !from_start ? look_again : NULL;
    transaction_expect(transaction, LEADER_KEY, control->directory.leader_revision);
    if (count || deletes)
        job_commit(job, json_incref(transaction), NULL, on_placed);
    else if (unplaced)
        job_refuse(job, &error);
    else
        job_reply(job, json_object());
    json_decref(transaction);
}

bool leader_is_here(const struct control *control)
{
    struct seat here = control_seat(control, 0);

    return seat_equal(&control->directory.leader, &here);
}

static bool is_any_lost(const struct control *control)
{
    MAP_FOREACH(struct daemon_record, record, &control->directory.daemons_by_origin)
        if (needs_seat(control, record))
            return true;
    return false;
}

void leader_review(struct leader *leader)
{
    struct control *control = leader->control;
    const struct directory *directory = &control->directory;
    int64_t term = leader_is_here(control) ? directory->leader_revision : 0;
    int64_t lease = presence_lease(control->presence);

    if (term != leader->term) {
        log_info("this node is %s the leader", term ? "now" : "no longer");
        meshos_publish(control->meshos, (struct event){EVENT_LEADER, .flag = term != 0});
        leader->must_review = true;
    }
    leader->term = term;
    if (leader->busy || !control->store->available || !lease)
        return;
    /* A leader whose node has restarted is gone for certain, so its lease is not waited out. */
    if (!directory_seat_node(directory, &directory->leader))
        campaign(leader, lease);
    else if (term && leader->must_review && is_any_lost(control))
        meshos_publish(control->meshos, (struct event){.type = EVENT_SEATS_WANTED});
    leader->must_review = false;
}

struct leader *leader_create(struct control *control)
{
    struct leader *leader = NEW(struct leader);

    leader->control = control;
    return leader;
}

void leader_destroy(struct leader *leader)
{
    free(leader);
}

void leader_on_node_changed(struct leader *leader)
{
    leader->must_review = true;
}

void leader_on_daemon_changed(struct leader *leader, uint64_t origin)
{
    const struct daemon_record *record = directory_daemon(&leader->control->directory, origin);

    /* A review walks every daemon, so an ordinary spawn or move must not cause one. */
    leader->must_review |= record ? seating_is_lost(leader->control, record) : leader->unplaced > 0;
    if (leader->must_review && leader->term)
        control_review_soon(leader->control);
}

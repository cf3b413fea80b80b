/*
 * Replacing an active that has gone. Any node with a standby may hold the election, on its own
 * suspicion and with no leader, since a wrong one costs only a delay: the old active can
 * acknowledge nothing that the heir lacks, and the record changes once.
 */
#include "common/heap.h"
#include "common/log.h"
#include "control/cluster/heartbeat.h"
#include "control/cluster/peers.h"
#include "control/groups/groups.h"
#include "dataplane/transport/json_fields.h"

#define CANDIDATES_MAX (MEMBERS_LISTED_MAX + 1)
#define CANVASS_TIMEOUT_MAX SECOND

struct candidate {
    struct job *job;
    struct seat seat;
    bool in_sync;
    bool has_copy;
    bool is_fit;
    bool is_recalling;
    uint64_t epoch;
    uint64_t record;
};

struct election {
    int64_t revision;
    struct candidate candidates[CANDIDATES_MAX]; /* the standbys in order, and then the journal */
};

bool active_is_gone(const struct control *control, const struct daemon_record *record)
{
    return record->has_crashed ||
           !node_is_reachable(control, directory_owner(&control->directory, record));
}

bool daemon_awaits_heir(const struct control *control, const struct daemon_record *record)
{
    if (!record->is_armed || record->ack != ACK_PROCESSED)
        return record->is_armed;
    for (unsigned i = 0; i < record->standby_count; i++)
        if (record->standbys[i].in_sync &&
            node_is_reachable(control,
                              directory_seat_node(&control->directory, &record->standbys[i].seat)))
            return true;
    return false;
}

json_t *record_promoted(const struct daemon_record *record, const struct seat *heir,
                        bool is_new_life, const char *why)
{
    const struct standby_record *own = record_standby_on(record, heir->node_id);
    json_t *reason = json_pack("{ss ss}", "reason", why ? "promotion" : "operator", "detail",
                               why ?: "a standby was promoted on purpose");
    json_t *document = is_new_life ? daemon_record_restarted(record, heir, reason)
                                   : daemon_record_reseated(record, heir, reason);
    struct standby_record standbys[MEMBERS_LISTED_MAX];
    unsigned count = 0;

    for (unsigned i = 0; i < record->standby_count && !is_new_life; i++) {
        const struct standby_record *standby = &record->standbys[i];
        if (standby == own)
            standbys[count++] = standby_enrol(record->active_index, &record->seat);
        else if (own && standby->index == own->index)
            continue; /* the other end of the heir's own move */
        else if (standby->in_sync)
            standbys[count++] = *standby;
        else if (!standby->is_leaving)
            standbys[count++] = standby_enrol(standby->index, &standby->seat);
    }
    json_object_del(document, "taken_over_for");
    json_int_t promotions = json_integer_value(json_object_get(document, "promotions"));
    json_object_update_new(
        document, json_pack("{so si sO sI}", "members", standbys_to_json(standbys, count),
                            "active_member", own ? own->index : record->active_index, "taken_over",
                            json_object_get(document, "epoch"), "promotions", promotions + 1));
    return document;
}

static bool is_further(const struct candidate *a, const struct candidate *b)
{
    return !b || (a->epoch != b->epoch ? a->epoch > b->epoch : a->record > b->record);
}

static const struct candidate *furthest(const struct election *election, bool must_be_fit)
{
    const struct candidate *best = NULL;

    for (size_t i = 0; i < CANDIDATES_MAX; i++) {
        const struct candidate *candidate = &election->candidates[i];
        if ((must_be_fit ? candidate->is_fit && candidate->in_sync : candidate->has_copy) &&
            is_further(candidate, best))
            best = candidate;
    }
    return best;
}

static bool is_any_recalling(const struct election *election)
{
    for (size_t i = 0; i < CANDIDATES_MAX; i++)
        if (election->candidates[i].is_recalling && election->candidates[i].in_sync)
            return true;
    return false;
}

/* The clock only decides how long the heir waits for a standby. */
static const char *cause_of(const struct control *control, const struct daemon_record *record)
{
    uint64_t last_ms =
        (uint64_t)json_integer_value(json_object_get(record->extras, "taken_over_at_ms"));
    uint64_t soon_ms =
        2 * control->config->cluster->unreachable_ms +
        WARY_STALLS * control->config->daemons->standby_stall_ms *
            (strcmp(json_string_value(json_object_get(record->extras, "taken_over_for")) ?: "loss",
                    "loss") != 0);

    if (record->has_crashed)
        return "crash";
    return record->taken_over == record->epoch &&
                   control->endpoint.time.wall / MILLISECOND - last_ms < soon_ms
               ? "second_loss"
               : "loss";
}

static json_t *promote(struct job *job, const struct daemon_record *record,
                       const struct candidate *heir, bool is_new_life)
{
    const struct election *election = job->state;
    const struct node_record *to = directory_node(&job->control->directory, heir->seat.node_id);
    struct standby_record standbys[MEMBERS_LISTED_MAX];
    struct daemon_record answered = *record;

    answered.standbys = standbys;
    for (unsigned i = 0; i < record->standby_count; i++) {
        standbys[i] = record->standbys[i];
        standbys[i].in_sync &= election->candidates[i].is_fit;
        /* A journal outlives its process, so its standby stays in sync through a restart. */
        standbys[i].seat = election->candidates[i].seat;
    }
    /* A record from a backup may be behind the epochs that its copies have seen. */
    answered.epoch = MAX(record->epoch, heir->epoch);
    json_t *document =
        record_promoted(&answered, &heir->seat, is_new_life,
                        record->has_crashed ? "its active crashed" : "its active was lost");
    json_object_update_new(document,
                           json_pack("{ss sI}", "taken_over_for", cause_of(job->control, record),
                                     "taken_over_at_ms", control_wall_ms(job->control)));
    json_object_update_new(job->result,
                           json_pack("{ss? si so}", "to", to ? to->name : NULL, "worker",
                                     heir->seat.worker, "node_id", id_to_json(heir->seat.node_id)));
    return document;
}

/* The leader then starts it again like any other. */
static json_t *disarm(const struct daemon_record *record)
{
    json_t *document = daemon_record_document(record);

    json_object_del(document, "armed");
    return document;
}

static void decide(struct job *job)
{
    const struct election *election = job->state;
    const struct daemon_record *record =
        directory_daemon(&job->control->directory, job->key.origin);

    if (!record || record->revision != election->revision ||
        !active_is_gone(job->control, record)) {
        job_fail(job, -ECANCELED, "the group has changed meanwhile: try again");
        return;
    }
    const struct candidate *heir = furthest(election, true);
    bool loses = record->ack == ACK_PROCESSED || (!heir && job_flag(job, "accept_loss"));
    if (!heir && (!loses || is_any_recalling(election))) {
        job_fail(job, -ENOTCONN, "%s",
                 is_any_recalling(election) ? "its journal is being read" : NO_HEIR);
        return;
    }
    heir = heir ?: furthest(election, false);
    const struct node_record *from = directory_node(&job->control->directory, record->seat.node_id);
    job->result = json_pack("{ss ss? sn sb}", "name", record->name, "from",
                            from ? from->name : NULL, "to", "discontinuity", loses);
    json_t *document = heir ? promote(job, record, heir, loses) : disarm(record);
    json_t *transaction = transaction_create();
    json_object_set(job->result, "epoch", json_object_get(document, "epoch"));
    daemon_record_replace(transaction, record, document);
    job_commit(job, transaction, NULL, job_reply_with_result);
}

static void on_answer(void *argument, json_t *result, const struct error *error)
{
    struct candidate *candidate = argument;

    candidate->has_copy = json_is_true(json_object_get(result, "has_copy")) &&
                          field_id(result, "incarnation", &candidate->seat.incarnation) &&
                          field_number(result, "epoch", INT64_MAX, &candidate->epoch) &&
                          field_number(result, "record", INT64_MAX, &candidate->record);
    candidate->is_fit = candidate->has_copy && json_is_true(json_object_get(result, "fit"));
    candidate->is_recalling = json_is_true(json_object_get(result, "recalling"));
    if (--candidate->job->pending == 0)
        decide(candidate->job);
}

static void canvass(struct job *job, struct candidate *candidate, const struct seat *seat,
                    bool in_sync)
{
    struct control *control = job->control;
    const struct node_record *node = directory_node(&control->directory, seat->node_id);

    *candidate = (struct candidate){.job = job, .seat = *seat, .in_sync = in_sync};
    if (!node_is_reachable(control, node) || (!in_sync && !job_flag(job, "accept_loss")))
        return;
    job->pending++;
    peers_call(control, node, "node.standing",
               json_pack("{so}", "origin", id_to_json(job->key.origin)),
               MIN(control->config->cluster->unreachable_ms * MILLISECOND, CANVASS_TIMEOUT_MAX),
               on_answer, candidate);
}

static void release(struct job *job)
{
    free(job->state);
}

void election_hold(struct job *job)
{
    const struct daemon_record *record =
        directory_daemon(&job->control->directory, job->key.origin);
    struct election *election = job->state = NEW(struct election);

    job->release = release;
    election->revision = record->revision;
    for (unsigned i = 0; i < record->standby_count; i++)
        canvass(job, &election->candidates[i], &record->standbys[i].seat,
                record->standbys[i].in_sync);
    if (record->ack == ACK_DURABLE)
        canvass(job, &election->candidates[MEMBERS_LISTED_MAX], &record->seat,
                !record_is_doubted(record));
    if (job->pending == 0)
        decide(job);
}

static void on_ended(struct job *job, json_t *result, const struct error *error)
{
    struct reserve *reserve = map_get(&job->control->reserves, job->key.origin);

    if (result)
        log_warning("'%s' has lost its active, and %s%s",
                    json_string_value(json_object_get(result, "name")),
                    json_is_string(json_object_get(result, "to")) ? "goes on at node "
                                                                  : "has no standby left",
                    json_string_value(json_object_get(result, "to")) ?: "");
    if (reserve)
        reserve->electing = false;
    if (!error || error->code == -ECANCELED)
        control_review_soon(job->control);
}

void election_review(struct reserve *reserve)
{
    struct control *control = reserve->control;
    const struct daemon_record *record = directory_daemon(&control->directory, reserve->origin);

    if (reserve->electing || !record || !record->is_armed || !active_is_gone(control, record))
        return;
    const struct standby_record *own = record_standby_on(record, control->node_id);
    if (own && !own->in_sync)
        return;
    struct job *job = job_create_own(control, NULL, NULL, NULL);
    reserve->electing = true;
    job->key.origin = reserve->origin;
    job->ended = on_ended;
    election_hold(job);
}

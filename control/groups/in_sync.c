/*
 * The record's in-sync set is a promise: each standby in it has all that was ever acknowledged. The
 * worker waits for a standby from before it is put in until after it is seen to be out, and taking
 * one out gives it a new id, so that a write which was thought lost cannot put it back.
 */
#include "common/heap.h"
#include "common/log.h"
#include "control/cluster/heartbeat.h"
#include "control/cluster/seating.h"
#include "control/groups/groups.h"

/* The standbys of a record that is being changed. */
struct roll {
    struct standby_record items[MEMBERS_LISTED_MAX];
    unsigned count;
    unsigned evicted;
    bool changed;
};

struct standby_record standby_enrol(unsigned index, const struct seat *seat)
{
    return (struct standby_record){.index = index, .id = random_id(), .seat = *seat};
}

static void on_committed_once(struct order *order)
{
    struct tenant *tenant = tenant_at(order->argument, &order->key);

    if (!tenant)
        return;
    tenant->group->awaiting = false;
    tenant->group->committed_at = order->error.code ? 0 : (int64_t)order->key.id;
    control_review_soon(tenant->control);
}

/*
 * What killed the last active may be the next event that its heir gets. So an heir that is the only
 * copy first waits for a standby: briefly, or for long if that has happened twice or in the kind.
 */
static void begin_wary(struct tenant *tenant, const struct daemon_record *record)
{
    const struct control_config *config = tenant->control->config;
    const char *cause = json_string_value(json_object_get(record->extras, "taken_over_for"));

    if (record->ack != ACK_REPLICATED || record->taken_over != record->epoch || !cause)
        return;
    tenant->group->wary_of_any = strcmp(cause, "second_loss") == 0;
    uint64_t wait_ms = strcmp(cause, "loss") == 0 ? config->cluster->unreachable_ms / 2
                                                  : WARY_STALLS * config->daemons->standby_stall_ms;
    tenant->group->wary_until = control_now(tenant->control) + wait_ms * MILLISECOND;
}

void in_sync_reconcile(struct tenant *tenant, const struct daemon_record *record)
{
    struct order *order = tenant_order(tenant, ORDER_PROTECT);

    if (!tenant->group) {
        tenant->group = NEW(struct in_sync);
        begin_wary(tenant, record);
    }
    order->protect.holds =
        record->ack != ACK_PROCESSED || tenant->group->yields_at == record->revision;
    order->protect.armed = record->is_armed;
    for (unsigned i = 0; i < record->standby_count; i++) {
        const struct standby_record *standby = &record->standbys[i];
        struct backer_route route = {standby->id, standby->seat.node_id, standby->seat.worker,
                                     standby->in_sync};
        buffer_append(&order->data, &route, sizeof(route));
    }
    control_order(tenant->control, order);
    control_review_soon(tenant->control);
}

void in_sync_on_report(struct control *control, const struct order *report)
{
    struct tenant *tenant = tenant_at(control, &report->key);

    if (!tenant || !tenant->group)
        return;
    const struct daemon_record *record = directory_daemon(&control->directory, tenant->origin);
    struct in_sync *group = tenant->group;
    if (report->news == BACKER_FAILED && strcmp(group->problem.text, report->error.text) != 0)
        log_warning("cannot sync '%s', and will keep trying: %s", record->name, report->error.text);
    if (report->news != BACKER_STALLED)
        group->problem = report->error;
    for (unsigned i = 0; i < record->standby_count; i++) {
        unsigned index = record->standbys[i].index * 2 + record->standbys[i].is_leaving;
        if (record->standbys[i].id == report->key.id && report->news != BACKER_FAILED) {
            group->news[index].id = report->key.id;
            group->news[index].has_stalled = report->news == BACKER_STALLED;
        }
    }
    control_review_soon(control);
}

static bool has_news(const struct in_sync *group, const struct standby_record *standby,
                     bool stalled)
{
    for (size_t i = 0; i < ARRAY_LENGTH(group->news); i++)
        if (group->news[i].id == standby->id && group->news[i].has_stalled == stalled)
            return true;
    return false;
}

static json_t *place(struct control *control, const struct daemon_record *record,
                     const struct roll *roll, struct placement_request request, struct seat *seat,
                     struct error *error)
{
    uint64_t taken[MEMBERS_LISTED_MAX + 2] = {record->seat.node_id, record->move.target.node_id};

    for (unsigned i = 0; i < roll->count; i++)
        taken[i + 2] = roll->items[i].seat.node_id;
    request.home_node = 0;
    return coordinator_place(control, request, taken, roll->count + 2, seat, error);
}

static struct roll roll_of(const struct daemon_record *record)
{
    struct roll roll = {.count = record->standby_count};

    for (unsigned i = 0; i < roll.count; i++)
        roll.items[i] = record->standbys[i];
    return roll;
}

json_t *in_sync_place(struct control *control, const struct daemon_record *record, uint64_t node_id,
                      int worker, struct seat *seat, struct error *error)
{
    struct roll roll = roll_of(record);
    struct seating seating;

    seating_init(&seating, control, record);
    seating.request.node_id = node_id;
    seating.request.worker = worker;
    return place(control, record, &roll, seating.request, seat, error);
}

static bool find_seat(struct control *control, const struct daemon_record *record,
                      const struct roll *roll, struct seat *seat)
{
    struct seating seating;
    struct error error;

    seating_init(&seating, control, record);
    json_t *reason = place(control, record, roll, seating.request, seat, &error);
    json_decref(reason);
    return reason != NULL;
}

bool standbys_have_settled(struct control *control, const struct daemon_record *record)
{
    struct roll roll = roll_of(record);
    struct seat seat;

    for (unsigned i = 0; i < roll.count; i++)
        if (!roll.items[i].in_sync &&
            node_is_reachable(control,
                              directory_node(&control->directory, roll.items[i].seat.node_id)))
            return false;
    return roll.count == record->standbys_wanted ||
           (roll.count < record->standbys_wanted && !find_seat(control, record, &roll, &seat));
}

bool in_sync_is_wary(struct tenant *tenant, const struct daemon_record *record)
{
    struct in_sync *group = tenant->group;
    bool has_copy = false;

    if (!group || !group->wary_until)
        return false;
    for (unsigned i = 0; i < record->standby_count; i++)
        has_copy |= record->standbys[i].in_sync;
    if (has_copy || control_now(tenant->control) >= group->wary_until ||
        (!group->wary_of_any && standbys_have_settled(tenant->control, record)))
        group->wary_until = 0;
    return group->wary_until != 0;
}

static void strike(struct roll *roll, unsigned place)
{
    memmove(&roll->items[place], &roll->items[place + 1],
            (--roll->count - place) * sizeof(roll->items[0]));
    roll->changed = true;
}

/* One that has stalled, or whose node is away, goes elsewhere if there is anywhere else. */
static void judge(struct tenant *tenant, const struct daemon_record *record, struct roll *roll,
                  struct standby_record *standby)
{
    struct control *control = tenant->control;
    const struct node_record *node = directory_node(&control->directory, standby->seat.node_id);
    bool is_away = !node_is_reachable(control, node) || standby->seat.worker >= node->workers;
    bool is_new = !is_away && node->incarnation != standby->seat.incarnation;
    bool has_stalled = has_news(tenant->group, standby, true);
    struct seat seat = standby->seat;

    if (!is_away && !is_new && !has_stalled) {
        roll->changed |= !standby->in_sync && has_news(tenant->group, standby, false);
        standby->in_sync |= has_news(tenant->group, standby, false);
        return;
    }
    if (is_new)
        seat.incarnation = node->incarnation;
    else if (!(!standby->is_leaving && find_seat(control, record, roll, &seat)) && !has_stalled &&
             !standby->in_sync)
        return;
    if (standby->in_sync)
        log_warning("the standby of '%s' on node '%s' leaves the in-sync set: it %s", record->name,
                    node ? node->name : "?",
                    is_away  ? "is out of reach"
                    : is_new ? "has restarted"
                             : "has stalled");
    roll->evicted += standby->in_sync;
    roll->changed = true;
    bool is_leaving = standby->is_leaving;
    *standby = standby_enrol(standby->index, &seat);
    standby->is_leaving = is_leaving;
}

static const struct standby_record *staying(const struct roll *roll, unsigned index)
{
    for (unsigned i = 0; i < roll->count; i++)
        if (roll->items[i].index == index && !roll->items[i].is_leaving)
            return &roll->items[i];
    return NULL;
}

static unsigned count_staying(const struct roll *roll)
{
    unsigned count = 0;

    for (unsigned i = 0; i < roll->count; i++)
        count += !roll->items[i].is_leaving;
    return count;
}

/* One that is leaving stays for as long as it protects more than its successor does. */
static void shrink(const struct daemon_record *record, struct roll *roll)
{
    for (unsigned index = STANDBYS_MAX + 1; index-- > 0;) {
        const struct standby_record *standby = staying(roll, index);
        if (standby && count_staying(roll) > record->standbys_wanted)
            strike(roll, (unsigned)(standby - roll->items));
    }
    for (unsigned i = roll->count; i-- > 0;) {
        const struct standby_record *successor = staying(roll, roll->items[i].index);
        if (roll->items[i].is_leaving &&
            (!roll->items[i].in_sync || !successor || successor->in_sync))
            strike(roll, i);
    }
}

/* Until the group is armed nothing has been acknowledged, so any standby has all of that. */
static void grow(struct control *control, const struct daemon_record *record, struct roll *roll)
{
    struct seat seat;

    for (unsigned index = 0; count_staying(roll) < record->standbys_wanted; index++) {
        if (index == record->active_index || staying(roll, index))
            continue;
        if (roll->count == MEMBERS_LISTED_MAX || !find_seat(control, record, roll, &seat))
            return;
        roll->items[roll->count] = standby_enrol(index, &seat);
        roll->items[roll->count++].in_sync = !record->is_armed;
        roll->changed = true;
    }
}

static void on_stored(struct job *job, json_t *result, const struct error *error)
{
    struct tenant *tenant = tenant_at(job->control, &job->key);

    if (!error)
        job->control->counters.standbys_evicted += job->pending;
    if (tenant)
        tenant->group->writing = false;
    if (!error || error->code == -ECANCELED)
        control_review_soon(job->control);
}

static void store(struct tenant *tenant, const struct daemon_record *record, json_t *document,
                  unsigned evicted)
{
    struct job *job = job_create_own(tenant->control, NULL, NULL, NULL);
    json_t *transaction = transaction_create();

    tenant->group->writing = true;
    job->key = tenant_key(tenant);
    job->pending = evicted;
    job->ended = on_stored;
    daemon_record_replace(transaction, record, document);
    job_commit(job, transaction, NULL, job_reply_with_result);
}

/* From then on, only a copy may bring it back. So first there must be copies. */
static void arm(struct tenant *tenant, const struct daemon_record *record)
{
    struct move_key key = {tenant->origin, tenant->epoch, (uint64_t)record->revision};

    if (tenant->group->committed_at == record->revision) {
        json_t *document = daemon_record_document(record);
        json_object_set_new(document, "armed", json_integer((json_int_t)record->life));
        store(tenant, record, document, 0);
    } else if (!tenant->group->awaiting) {
        struct order *order = order_about(ORDER_AWAIT, tenant->worker, &key);
        order->done = on_committed_once;
        order->argument = tenant->control;
        tenant->group->awaiting = true;
        control_order(tenant->control, order);
    }
}

void in_sync_review(struct tenant *tenant)
{
    struct control *control = tenant->control;
    const struct daemon_record *record = directory_daemon(&control->directory, tenant->origin);

    if (!record || record->epoch != tenant->epoch || tenant->group->writing || tenant->has_crashed)
        return;
    if (tenant->group->wary_until && !in_sync_is_wary(tenant, record))
        tenants_reconcile(control, tenant->origin);
    struct roll roll = roll_of(record);
    for (unsigned i = 0; i < roll.count; i++)
        judge(tenant, record, &roll, &roll.items[i]);
    shrink(record, &roll);
    grow(control, record, &roll);
    if (roll.changed) {
        json_t *document = daemon_record_document(record);
        json_object_set_new(document, "members", standbys_to_json(roll.items, roll.count));
        store(tenant, record, document, roll.evicted);
    } else if (!record->is_armed) {
        arm(tenant, record);
    }
}

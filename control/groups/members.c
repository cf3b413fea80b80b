/*
 * The leader's part: it makes the members that a group lacks, and retires those beyond its count. A
 * member whose node is lost is a daemon like any other, and is started again under its identity.
 */
#include "common/heap.h"
#include "common/log.h"
#include "control/api/api.h"
#include "control/cluster/leader.h"
#include "control/cluster/peers.h"
#include "control/cluster/seating.h"
#include "control/groups/groups.h"
#include "control/migration/migration.h"
#include "dataplane/transport/json_fields.h"

#define MADE_PER_TRANSACTION 16
#define RETIREMENT_GRACE (30 * SECOND) /* for its producers to leave, and its readers to finish */

/* What the leader is doing about one group. */
struct chore {
    bool busy;
    bool seen;
    uint64_t retiring_since; /* or 0 */
    uint64_t rests_until;    /* after a move that failed */
};

struct daemon_record *member_of_group(struct control *control, const struct group_record *group,
                                      unsigned index)
{
    struct daemon_record *member =
        directory_daemon_named(&control->directory, member_name(group->name, index).text);

    return member && member->group_id == group->id ? member : NULL;
}

/*
 * Counts the members below the count, and gives the highest beyond it, or NULL. They are neighbours
 * in the directory.
 */
static const struct daemon_record *
survey_members(struct control *control, const struct group_record *group, unsigned *within)
{
    struct member_name prefix = member_name(group->name, 0);
    const struct daemon_record *highest = NULL;
    size_t length = strlen(prefix.text) - 1;
    unsigned highest_index = 0;
    char name[NAME_SIZE];
    unsigned index;

    *within = 0;
    prefix.text[length] = '\0';
    for (const struct daemon_record *member =
             directory_daemon_after(&control->directory, prefix.text);
         member && strncmp(member->name, prefix.text, length) == 0;
         member = directory_daemon_after(&control->directory, member->name)) {
        if (member->group_id != group->id || !member_name_split(member->name, name, &index))
            continue;
        *within += index < group->count;
        if (index >= group->count && index >= highest_index) {
            highest = member;
            highest_index = index;
        }
    }
    return highest;
}

static void on_ended(struct job *job, json_t *result, const struct error *error)
{
    struct chore *chore = map_get(&job->control->chores, job->key.id);

    chore->busy = false;
    if (!error || error->code == -ECANCELED)
        control_review_soon(job->control);
}

static struct job *begin(struct control *control, const struct group_record *group)
{
    struct job *job = job_create_own(control, json_pack("{ss}", "group", group->name), NULL, NULL);

    ((struct chore *)map_get(&control->chores, group->id))->busy = true;
    job->key.id = group->id;
    job->ended = on_ended;
    return job;
}

static void commit(struct job *job, json_t *transaction)
{
    transaction_expect(transaction, LEADER_KEY, job->control->directory.leader_revision);
    job_commit(job, transaction, NULL, job_reply_with_result);
}

static int read_spec(struct control *control, const struct group_record *group,
                     struct spawn_request *request, struct error *error)
{
    const char *node = json_string_value(json_object_get(group->spec, "node"));
    const struct node_record *named = directory_node_named(&control->directory, node ?: "");

    if (spawn_request_read(group->spec, request, error) < 0)
        return error->code;
    if (node && !named)
        return FAIL(error, -ENOENT, "there is no node named '%.80s'", node);
    request->placement.node_id = named ? named->node_id : 0;
    return 0;
}

int members_check_room(struct control *control, const struct group_record *group,
                       struct error *error)
{
    struct spawn_request request;
    struct seat seat;

    if (read_spec(control, group, &request, error) < 0)
        return error->code;
    json_t *reason = coordinator_place(control, request.placement, NULL, 0, &seat, error);
    json_decref(reason);
    return reason ? 0 : error->code;
}

/* For a group with one member for each worker. */
struct census {
    unsigned workers; /* that may have one */
    unsigned vacant_count;
    struct seat vacant[GROUP_MEMBERS_MAX];
    const struct daemon_record *surplus; /* the last that shares its worker */
};

static void take_census(struct control *control, const struct group_record *group,
                        struct placement_request request, struct census *census)
{
    struct map occupied = {0};
    uint64_t only = request.node_id;
    struct error error;
    struct seat seat;

    for (unsigned index = 0; index < group->count; index++) {
        struct daemon_record *member = member_of_group(control, group, index);
        const struct seat *at = !member           ? NULL
                                : member->move.id ? &member->move.target
                                                  : &member->seat;
        if (at && map_get(&occupied, at->node_id + at->worker))
            census->surplus = member;
        else if (at)
            map_put(&occupied, at->node_id + at->worker, member);
    }
    DIRECTORY_FOREACH_NODE(node, &control->directory) {
        request.node_id = node->node_id;
        json_t *reason = !only || only == node->node_id
                             ? seating_choose(control, &request, &seat, &error)
                             : NULL;
        for (seat.worker = 0;
             reason && seat.worker < node->workers && census->workers < GROUP_MEMBERS_MAX;
             seat.worker++) {
            census->workers++;
            if (!map_get(&occupied, node->node_id + seat.worker))
                census->vacant[census->vacant_count++] = seat;
        }
        json_decref(reason);
    }
    map_free(&occupied);
}

unsigned members_count_workers(struct control *control, const struct group_record *group)
{
    struct spawn_request request;
    struct census census = {.workers = 0};
    struct error error;

    if (read_spec(control, group, &request, &error) == 0)
        take_census(control, group, request.placement, &census);
    return census.workers;
}

static bool choose_identity(struct control *control, const struct group_record *group,
                            unsigned index, struct identity *identity)
{
    struct identity own;

    if (group->fork) {
        identity_generate(identity);
        return true;
    }
    bool opened =
        record_unseal(group->document, "sealed_key", &control->config->credentials->vault, &own);
    if (opened)
        identity_derive(identity, own.secret_key, (uint8_t)index);
    identity_wipe(&own);
    return opened;
}

/* Takes over `reason`. Gives the bytes that it adds, or 0 if it cannot be made. */
static size_t add_member(struct control *control, const struct group_record *group, unsigned index,
                         const struct spawn_request *request, const struct seat *seat,
                         json_t *reason, json_t *transaction)
{
    struct member_name name = member_name(group->name, index);
    struct identity identity;
    struct error error = {-EINVAL, "its group's record is damaged"};
    json_t *document =
        choose_identity(control, group, index, &identity)
            ? daemon_document_create(control, request, &identity, NULL, seat, json_incref(reason))
            : NULL;
    size_t bytes = 0;

    json_object_update_new(
        document, json_pack("{sI sI so}", "epoch", (json_int_t)group->first_epoch, "life",
                            (json_int_t)group->first_epoch, "member_of", id_to_json(group->id)));
    if (document && (!group->fork || fork_prepare_member(control, group, name.text, &identity,
                                                         document, transaction, &error) == 0)) {
        bytes = 2 * json_dumpb(document, NULL, 0, JSON_COMPACT);
        transaction_replace(transaction, record_key(DAEMON_PREFIX, name.text).text, 0,
                            json_incref(document));
    } else {
        log_warning("cannot make '%s': %s", name.text, error.text);
    }
    identity_wipe(&identity);
    json_decref(document);
    json_decref(reason);
    return bytes;
}

/* Says whether there was any to make, and room for it. */
static bool make_members(struct control *control, const struct group_record *group,
                         const struct spawn_request *request, struct census *census)
{
    struct seat seats[MADE_PER_TRANSACTION];
    json_t *transaction = transaction_create();
    unsigned made = 0;
    size_t bytes = 0;
    struct error error;

    for (unsigned index = 0;
         index < group->count && made < MADE_PER_TRANSACTION && bytes < STORE_TRANSACTION_MAX / 4;
         index++) {
        struct placement_request wish = request->placement;
        if (directory_daemon_named(&control->directory, member_name(group->name, index).text))
            continue;
        if (made < census->vacant_count) {
            wish.node_id = census->vacant[made].node_id;
            wish.worker = (int)census->vacant[made].worker;
        }
        json_t *reason = coordinator_place(control, wish, NULL, 0, &seats[made], &error);
        size_t added =
            reason ? add_member(control, group, index, request, &seats[made], reason, transaction)
                   : 0;
        if (!added)
            break;
        bytes += added;
        /* Counted at once, or all of them would pick the same idle node. */
        fleet_count(control->directory.fleet, seats[made].node_id, seats[made].worker, wish.group,
                    1);
        made++;
    }
    for (unsigned i = 0; i < made; i++)
        fleet_count(control->directory.fleet, seats[i].node_id, seats[i].worker,
                    request->placement.group, -1);
    transaction_expect(transaction, record_key(GROUP_PREFIX, group->name).text, group->revision);
    if (made)
        commit(begin(control, group), json_incref(transaction));
    json_decref(transaction);
    return made > 0;
}

void members_delete_daemon(struct control *control, const struct daemon_record *record,
                           json_t *transaction)
{
    char name[NAME_SIZE];
    unsigned index;
    const struct group_record *group =
        record->group_id && member_name_split(record->name, name, &index)
            ? directory_group(&control->directory, name)
            : NULL;

    daemon_record_delete(transaction, record);
    if (!group)
        return;
    json_t *document = json_deep_copy(group->document);
    /* A move's target may have served under the next epoch. */
    json_object_set_new(document, "first_epoch",
                        json_integer((json_int_t)MAX(group->first_epoch, record->epoch + 2)));
    group_record_replace(transaction, group, document);
}

static void delete_member(struct job *job, const struct group_record *group,
                          const struct daemon_record *member)
{
    struct control *control = job->control;
    json_t *transaction = transaction_create();

    if (member->is_graceful && !seating_is_lost(control, member) &&
        json_is_true(json_object_get(directory_owner(&control->directory, member)->announcement,
                                     "meshos"))) {
        transaction_expect(transaction, record_key(GROUP_PREFIX, group->name).text,
                           group->revision);
        daemon_record_replace(
            transaction, member,
            daemon_record_stopping(member, control->config->meshos->stop_grace_ms));
    } else {
        members_delete_daemon(control, member, transaction);
    }
    commit(job, transaction);
}

static void on_standing(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    struct directory *directory = &job->control->directory;
    const struct group_record *group = directory_group(directory, job_text(job, "group"));
    const struct daemon_record *member = directory_daemon(directory, job->key.origin);

    if (error || !group || group->revision != (int64_t)job->key.epoch || !member ||
        json_integer_value(json_object_get(result, "producers")) > 0 ||
        json_integer_value(json_object_get(result, "unread")) > 0)
        job_fail(job, -EBUSY, "it is still in use");
    else
        delete_member(job, group, member);
}

/* The highest goes first. Says whether there is any to retire. */
static bool retire_member(struct control *control, const struct group_record *group,
                          struct chore *chore)
{
    unsigned within;
    const struct daemon_record *member = survey_members(control, group, &within);

    chore->retiring_since = member ? chore->retiring_since ?: control_now(control) : 0;
    if (!member || member->is_stopping)
        return member != NULL;
    struct job *job = begin(control, group);
    job->key.origin = member->origin;
    job->key.epoch = (uint64_t)group->revision;
    if (group->is_stopping || seating_is_lost(control, member) ||
        control_now(control) >= chore->retiring_since + RETIREMENT_GRACE)
        delete_member(job, group, member);
    else
        peers_call(control, directory_owner(&control->directory, member), "node.standing",
                   json_pack("{so}", "origin", id_to_json(member->origin)), CALL_TIMEOUT,
                   on_standing, job);
    return true;
}

static void on_moved(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    if (error)
        ((struct chore *)map_get(&job->control->chores, job->key.id))->rests_until =
            control_now(job->control) + CALL_TIMEOUT;
    job_reply(job, NULL);
}

/* A worker that has come, or come back, gets a member: a new one, or one that had to double up. */
static void follow_workers(struct control *control, const struct group_record *group,
                           const struct census *census, const struct chore *chore)
{
    if (census->workers > group->count) {
        json_t *document = json_deep_copy(group->document);
        json_t *transaction = transaction_create();
        json_object_set_new(document, "count", json_integer(census->workers));
        group_record_replace(transaction, group, document);
        commit(begin(control, group), transaction);
    } else if (census->vacant_count && census->surplus &&
               control_now(control) >= chore->rests_until) {
        const struct seat *seat = &census->vacant[0];
        orchestration_start(
            job_create_own(control,
                           json_pack("{ss ss si ss}", "name", census->surplus->name, "to",
                                     directory_seat_node(&control->directory, seat)->name, "worker",
                                     seat->worker, "reason", "locality"),
                           on_moved, begin(control, group)));
    }
}

static void review(struct control *control, const struct group_record *group, struct chore *chore)
{
    struct spawn_request request;
    struct census census = {.workers = 0};
    struct error error;
    unsigned within;

    if (!survey_members(control, group, &within) && within == group->count && !group->is_stopping &&
        !group->per_worker) {
        chore->retiring_since = 0;
        return;
    }
    if (group->is_stopping && !retire_member(control, group, chore)) {
        json_t *transaction = transaction_create();
        group_record_replace(transaction, group, NULL);
        transaction_delete(transaction, record_key(CHECKPOINT_PREFIX, group->name).text);
        transaction_delete(transaction, record_key(CHAIN_PREFIX, group->name).text);
        commit(begin(control, group), transaction);
    }
    if (group->is_stopping || read_spec(control, group, &request, &error) < 0)
        return;
    if (group->per_worker)
        take_census(control, group, request.placement, &census);
    if (!make_members(control, group, &request, &census) && !retire_member(control, group, chore) &&
        group->per_worker)
        follow_workers(control, group, &census, chore);
}

void members_review(struct control *control)
{
    struct map before = control->chores;

    control->chores = (struct map){0};
    for (uint32_t i = 0; i < before.capacity; i++) {
        struct chore *chore = before.slots[i].value;
        if (chore && (chore->busy || chore->seen))
            map_put(&control->chores, before.slots[i].key, chore);
        else
            free(chore);
    }
    map_free(&before);
    MAP_FOREACH(struct chore, chore, &control->chores)
        chore->seen = false;
    for (const struct group_record *group = directory_group_after(&control->directory, "");
         group && leader_is_here(control);
         group = directory_group_after(&control->directory, group->name)) {
        struct chore *chore = map_get(&control->chores, group->id) ?: NEW(struct chore);
        map_put(&control->chores, group->id, chore);
        chore->seen = true;
        if (!chore->busy)
            review(control, group, chore);
    }
}

void members_free(struct control *control)
{
    map_free_all(&control->chores);
}

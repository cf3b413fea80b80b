#include "tests/sim/checks.h"

#include "control/cluster/heartbeat.h"
#include "control/groups/groups.h"
#include "dataplane/daemon/outlet.h"
#include "tests/sim/faults.h"

#define OWNERSHIPS_MAX 1024

struct ownership {
    uint64_t origin;
    uint64_t epoch;
    struct seat seat;
};

static struct ownership ownerships[OWNERSHIPS_MAX];
static size_t ownership_count;

void checks_reset(void)
{
    ownership_count = 0;
}

static void check_owner(const struct resident *resident, const struct seat *seat)
{
    for (size_t i = ownership_count; i-- > 0;) {
        const struct ownership *known = &ownerships[i];
        if (known->origin != resident_origin(resident) || known->epoch != resident->epoch)
            continue;
        if (!seat_equal(&known->seat, seat))
            violation("epoch %" PRIu64 " of '%s' has two owners", resident->epoch,
                      resident->daemon->spec.name);
        return;
    }
    trace("serves '%s' on worker %u under epoch %" PRIu64, resident->daemon->spec.name,
          seat->worker, resident->epoch);
    INVARIANT(ownership_count < OWNERSHIPS_MAX);
    ownerships[ownership_count++] =
        (struct ownership){resident_origin(resident), resident->epoch, *seat};
}

void check_owners(const struct worker *worker)
{
    struct seat seat = control_seat(worker->node->control, worker->host.worker);

    MAP_FOREACH(struct resident, resident, &worker->host.residents) {
        if (resident->state == RESIDENT_SERVING)
            check_owner(resident, &seat);
        else
            faults_on_cutover(worker->node->machine.index);
    }
}

/* The memory of a standby outlives anything but a crash, which gives its node a new incarnation. */
bool checks_has_lost_every_copy(const char *name)
{
    struct directory *directory = &nodes[0].control->directory;
    const struct daemon_record *record = directory_daemon_named(directory, name);

    if (!record || !record->is_armed || record->ack != ACK_REPLICATED ||
        directory_owner(directory, record))
        return false;
    for (unsigned i = 0; i < record->standby_count; i++)
        if (record->standbys[i].in_sync &&
            directory_seat_node(directory, &record->standbys[i].seat))
            return false;
    return true;
}

uint64_t checks_count_promotions(void)
{
    uint64_t count = 0;

    MAP_FOREACH(struct daemon_record, record, &nodes[0].control->directory.daemons_by_origin)
        count += (uint64_t)json_integer_value(json_object_get(record->extras, "promotions"));
    return count;
}

static const char *worker_unsettled(const struct worker *worker, unsigned *serving)
{
    struct seat seat = control_seat(worker->node->control, worker->host.worker);
    const struct outlet *outlet;

    if (worker->host.arrivals.count || worker->host.revivals.count ||
        !TAILQ_EMPTY(&worker->host.departures))
        return "a worker still has part of a move";
    MAP_FOREACH(struct resident, resident, &worker->host.residents) {
        const struct daemon_record *record =
            directory_daemon(&nodes[0].control->directory, resident_origin(resident));
        unsigned edges = 0;
        if (!record || record->epoch != resident->epoch || !seat_equal(&record->seat, &seat))
            return "a worker has a daemon that is not its own";
        if (resident->state != RESIDENT_SERVING || record->move.id)
            return "a daemon is not serving, or is still moving";
        if (record->is_protected &&
            (!record->is_armed || !standbys_have_settled(worker->node->control, record)))
            return "a daemon lacks a standby that is in sync";
        TAILQ_FOREACH(outlet, &resident->outlets, link)
            edges += outlet_is_edge(outlet) &&
                     outlet->position == resident->daemon->outputs.head.sequence;
        if (edges != record->edge_count)
            return "an edge has not delivered every output";
        ++*serving;
    }
    return NULL;
}

static const char *control_unsettled(const struct node *node)
{
    const struct control *control = node->control;
    const struct directory *directory = &control->directory;

    if (!node->ready || !control->store->available)
        return "a node is not in touch with the store";
    if (!json_equal(control->store->entries, nodes[0].control->store->entries))
        return "two nodes' directories differ";
    if (!directory_seat_node(directory, &directory->leader))
        return "there is no leader";
    if (control->incomings.count || !TAILQ_EMPTY(&control->outgoings) ||
        !TAILQ_EMPTY(&control->orchestrations) || !TAILQ_EMPTY(&control->jobs))
        return "a control core still has a move or a call";
    if (disk_has_drafts(&node->disk))
        return "a disk still has a draft";
    if (control->counters.journals_damaged)
        violation("a journal that was only torn was taken for corrupt");
    for (unsigned i = 0; i < node_count; i++) {
        const struct node_record *other = directory_node(directory, nodes[i].control->node_id);
        if (!other || !other->announcement || other->has_left ||
            heartbeat_health(control, other->node_id) != HEALTH_HEALTHY)
            return "a node does not see another as up and healthy";
    }
    return NULL;
}

const char *cluster_unsettled(void)
{
    const char *problem = NULL;
    unsigned serving = 0;

    for (unsigned i = 0; i < node_count && !problem; i++) {
        problem = control_unsettled(&nodes[i]);
        for (unsigned j = 0; j < nodes[i].config.workers && !problem; j++)
            problem = worker_unsettled(&nodes[i].workers[j], &serving);
    }
    if (!problem && serving != nodes[0].control->directory.daemons_by_origin.count)
        return "a daemon has no owner";
    return problem;
}

#include "client/balance.h"

/* A member that was slow is tried again, since its figure halves this often while it is idle. */
#define LATENCY_HALF_LIFE SECOND

static void take_sample(struct outpost *outpost, uint64_t now)
{
    const struct mesh_producer *producer = outpost->producer;

    if (!outpost->timed || producer->acknowledged < outpost->timed)
        return;
    uint64_t sample = MAX(producer->acknowledged_at, outpost->timed_from) - outpost->timed_from;
    outpost->latency = outpost->latency ? (3 * outpost->latency + sample) / 4 : sample;
    outpost->sampled_at = now;
    outpost->timed = 0;
}

static void list_candidates(struct balance *balance, bool must_be_well)
{
    for (unsigned i = 0; i < MIN(balance->count, balance->view->end); i++) {
        const struct mesh_producer *producer = balance->outposts[i].producer;
        if (!producer || producer->attachment.state == ATTACHMENT_FAILED)
            continue;
        if (!must_be_well || (producer->attachment.state == ATTACHMENT_ATTACHED &&
                              !balance->view->members[i].shunned_by))
            balance->candidates[balance->candidate_count++] = (uint8_t)i;
    }
}

void balance_review(struct balance *balance, uint64_t now)
{
    balance->candidate_count = 0;
    list_candidates(balance, true);
    if (balance->candidate_count == 0)
        list_candidates(balance, false);
    for (unsigned i = 0; i < balance->candidate_count; i++)
        take_sample(&balance->outposts[balance->candidates[i]], now);
}

/* Lamping and Veach's jump hash: one more member takes an even share from each of the others. */
static unsigned jump(uint64_t key, unsigned count)
{
    uint64_t bucket = 0;

    for (uint64_t next = 0; next < count;) {
        bucket = next;
        key = key * 2862933555777941757ULL + 1;
        next = ((bucket + 1) << 31) / ((key >> 33) + 1);
    }
    return (unsigned)bucket;
}

static struct outpost *candidate(struct balance *balance, uint64_t place)
{
    return &balance->outposts[balance->candidates[place % balance->candidate_count]];
}

static unsigned weight_of(const struct balance *balance, const struct outpost *outpost)
{
    return balance->view->members[outpost - balance->outposts].weight;
}

static double cost(const struct balance *balance, const struct outpost *outpost, uint64_t now)
{
    uint64_t waiting = producer_unacknowledged(outpost->producer);

    if (balance->routing == ROUTING_WEIGHTED)
        return -(double)(outpost->credit + weight_of(balance, outpost));
    if (balance->routing != ROUTING_LEAST_LATENCY)
        return (double)waiting;
    /* The time that it has kept an event waiting counts, before that is acknowledged too. */
    uint64_t latency =
        outpost->timed
            ? MAX(outpost->latency, MAX(now, outpost->timed_from) - outpost->timed_from)
            : outpost->latency >> MIN((now - outpost->sampled_at) / LATENCY_HALF_LIFE, 63);
    return (double)(latency + 1) * (double)(waiting + 1);
}

/* Equals take turns. */
static struct outpost *cheapest(struct balance *balance, uint64_t now)
{
    struct outpost *best = candidate(balance, balance->turn);
    double least = cost(balance, best, now);

    for (unsigned i = 1; i < balance->candidate_count; i++) {
        struct outpost *other = candidate(balance, balance->turn + i);
        double price = cost(balance, other, now);
        if (price < least) {
            best = other;
            least = price;
        }
    }
    return best;
}

static struct outpost *better_of_two(struct balance *balance, uint64_t now)
{
    uint64_t dice = XXH3_64bits_withSeed(&balance->turn, sizeof(balance->turn), balance->seed);
    uint64_t first = dice >> 32;
    uint64_t apart = 1 + (uint32_t)dice % MAX(balance->candidate_count - 1, 1);
    struct outpost *a = candidate(balance, first);
    struct outpost *b = candidate(balance, first + apart);

    return cost(balance, b, now) < cost(balance, a, now) ? b : a;
}

struct outpost *balance_choose(struct balance *balance, uint64_t key, uint64_t now)
{
    if (balance->candidate_count == 0)
        return NULL;
    switch (balance->routing) {
    case ROUTING_ROUND_ROBIN:
        return candidate(balance, balance->turn);
    case ROUTING_POWER_OF_TWO:
        return better_of_two(balance, now);
    case ROUTING_CONSISTENT_HASH: {
        /* A key waits for its member, however that is, since no other has the key's state. */
        struct outpost *owner = &balance->outposts[jump(key, balance->count)];
        return owner->producer && owner->producer->attachment.state != ATTACHMENT_FAILED ? owner
                                                                                         : NULL;
    }
    default:
        return cheapest(balance, now);
    }
}

void balance_commit(struct balance *balance, struct outpost *chosen)
{
    balance->turn++;
    for (unsigned i = 0; balance->routing == ROUTING_WEIGHTED && i < balance->candidate_count;
         i++) {
        struct outpost *outpost = candidate(balance, i);
        outpost->credit += weight_of(balance, outpost);
        chosen->credit -= weight_of(balance, outpost);
    }
    if (balance->routing == ROUTING_LEAST_LATENCY && !chosen->timed) {
        const struct client_driver *driver = &chosen->producer->attachment.client->driver;
        chosen->timed = chosen->producer->queue.head.sequence;
        chosen->timed_from = driver->time(driver->output.driver).now;
    }
}

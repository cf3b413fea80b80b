#include "tests/sim/ledger.h"

#include <stdlib.h>

#include "dataplane/daemon/daemon.h"
#include "tests/sim/sim.h"

#define TIMER_INTERVAL (40 * MILLISECOND)
#define BALLAST_SIZE (20 * KIB) /* so that a snapshot takes several chunks */
#define PADDING_MAX 400
#define LOUD_OUTPUTS 10
#define KEYS 300

/* What has come from one client, or over the edge. */
struct account {
    uint64_t life;  /* of this daemon, when the last of it came */
    uint64_t first; /* of the run that ends with `last` */
    uint64_t last;
};

/* It has both kinds of state. `sum` ties them together, so a snapshot must take both at one
 * instant. */
struct ledger {
    uint64_t digest;
    uint64_t outputs;
    uint64_t sum; /* of the hashes of the managed entries */
    struct account clients[LEDGER_PRODUCERS];
    struct account edge;
    uint64_t upstream_life;
    bool is_under[2]; /* backpressure, and a drain */
    uint8_t ballast[BALLAST_SIZE];
};

/* No real kind can see this, but a checker may. */
static const struct daemon *daemon_of(struct mesh_context *context)
{
    return CONTAINER_OF(context, struct daemon, context);
}

static int create(struct mesh_context *context, void **state)
{
    *state = calloc(1, sizeof(struct ledger));
    INVARIANT(*state);
    return 0;
}

static int emit(struct mesh_context *context, struct ledger *ledger, struct ledger_output output,
                size_t padding_max)
{
    struct mesh_bytes parts[] = {{&output, sizeof(output)},
                                 {ledger->ballast, mesh_random(context) % padding_max}};

    output.life = daemon_of(context)->spec.life;
    output.life_start = daemon_of(context)->life_start;
    output.count = ++ledger->outputs;
    output.digest = ledger->digest;
    INVARIANT(mesh_emit_parts(context, parts, ARRAY_LENGTH(parts)) == 0);
    return 0;
}

/* Only a daemon that is back at a checkpoint may find events missing, and none may ever repeat. */
static void enter(struct account *account, uint64_t life, uint64_t number, const char *whose)
{
    if (number <= account->last || (account->life == life && number != account->last + 1))
        violation("event %" PRIu64 " of %s took effect after event %" PRIu64, number, whose,
                  account->last);
    if (!account->last || number != account->last + 1)
        account->first = number;
    account->life = life;
    account->last = number;
}

static void check_edge(struct ledger *ledger, uint64_t life, const struct mesh_event *event)
{
    struct ledger_output upstream;

    memcpy(&upstream, event->data, sizeof(upstream));
    if (upstream.count != event->sequence)
        violation("an edge's output %" PRIu64 " took effect as number %" PRIu64, upstream.count,
                  event->sequence);
    if (upstream.life < ledger->upstream_life)
        violation("an edge went back to a life of its daemon that had been replaced");
    /* A daemon that has never been lost is owed each new life from its first output. */
    if (upstream.life > ledger->upstream_life)
        ledger->edge = (struct account){.life = life == 1, .last = upstream.life_start};
    ledger->upstream_life = upstream.life;
    enter(&ledger->edge, life, event->sequence, "an edge");
}

static uint64_t hash_of_entry(uint16_t key, const void *value, size_t length)
{
    return value ? XXH3_64bits_withSeed(value, length, key) : 0;
}

static uint64_t hash_of_key(struct mesh_context *context, uint16_t key)
{
    size_t length;
    const void *value = mesh_state_get(context, &key, sizeof(key), &length);

    return hash_of_entry(key, value, length);
}

static void change_managed_state(struct mesh_context *context, struct ledger *ledger)
{
    uint64_t choice = mesh_random(context);
    uint16_t key = (uint16_t)(choice % KEYS);
    void *value;

    ledger->sum -= hash_of_key(context, key);
    if (choice >> 16 & 3) {
        INVARIANT(mesh_state_update(context, &key, sizeof(key), 8 + (choice >> 20 & 1) * 200,
                                    &value) == 0);
        *(uint64_t *)value += ledger->digest;
    } else {
        mesh_state_delete(context, &key, sizeof(key));
    }
    ledger->sum += hash_of_key(context, key);
}

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    uint64_t life = daemon_of(context)->spec.life;
    struct ledger *ledger = state;
    struct ledger_event entry;

    ledger->digest =
        XXH3_64bits_withSeed(event->data, event->length, ledger->digest + mesh_now(context));
    change_managed_state(context, ledger);
    if (mesh_random(context) % 16 == 0)
        mesh_timer_set(context, 0, TIMER_INTERVAL);
    if (event->origin) {
        check_edge(ledger, life, event);
        return 0;
    }
    memcpy(&entry, event->data, sizeof(entry));
    struct account *account = &ledger->clients[entry.producer];
    enter(account, life, entry.number, "a client");
    for (unsigned i = 0; entry.loud && i < LOUD_OUTPUTS; i++)
        emit(context, ledger, (struct ledger_output){.producer = NO_PRODUCER}, BALLAST_SIZE);
    return emit(context, ledger,
                (struct ledger_output){
                    .producer = entry.producer, .first = account->first, .number = entry.number},
                PADDING_MAX);
}

static int process_erratically(struct mesh_context *context, void *state,
                               const struct mesh_event *event)
{
    ((struct ledger *)state)->digest += draw(0, 1000);
    return process(context, state, event);
}

static int on_timer(struct mesh_context *context, void *state, unsigned timer)
{
    return emit(context, state, (struct ledger_output){.producer = NO_PRODUCER}, PADDING_MAX);
}

static int on_control(struct mesh_context *context, void *state, const struct mesh_control *control)
{
    struct ledger *ledger = state;
    bool is_drain =
        control->type == MESH_CONTROL_DRAIN_START || control->type == MESH_CONTROL_DRAIN_FINISH;
    bool starts =
        control->type == MESH_CONTROL_DRAIN_START || control->type == MESH_CONTROL_BACKPRESSURE_ON;

    if (control->type == MESH_CONTROL_SHUTDOWN)
        return mesh_timer_cancel(context, 0);
    if (ledger->is_under[is_drain] == starts)
        violation("a daemon heard the start, or the end, of something twice");
    ledger->is_under[is_drain] = starts;
    ledger->digest += control->grace_ms + (uint64_t)(1000 * control->level);
    return emit(context, state, (struct ledger_output){.producer = NO_PRODUCER}, PADDING_MAX);
}

static int snapshot(struct mesh_context *context, const void *state)
{
    return mesh_save(context, state, sizeof(struct ledger));
}

static int restore(struct mesh_context *context, void *state, const void *data, size_t length)
{
    struct mesh_cursor cursor = {0};
    struct mesh_bytes key;
    struct mesh_bytes value;
    uint64_t sum = 0;
    uint16_t number;

    INVARIANT(length == sizeof(struct ledger));
    memcpy(state, data, length);
    while (mesh_state_next(context, &cursor, &key, &value)) {
        memcpy(&number, key.data, sizeof(number));
        sum += hash_of_entry(number, value.data, value.length);
    }
    if (sum != ((struct ledger *)state)->sum)
        violation("a snapshot's managed state is not of the same instant as the rest");
    return 0;
}

#define LEDGER(...)                                                                            \
    {                                                                                          \
        .size = sizeof(struct mesh_kind), .abi = MESH_ABI_VERSION, .create = create,           \
        .destroy = free, .on_timer = on_timer, .on_control = on_control, .snapshot = snapshot, \
        .restore = restore, __VA_ARGS__                                                        \
    }

const struct mesh_kind ledger_kind = LEDGER(.name = "ledger", .process = process);
const struct mesh_kind erratic_ledger_kind =
    LEDGER(.name = "erratic", .process = process_erratically, .flags = MESH_KIND_NONDETERMINISTIC);

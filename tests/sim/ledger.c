#include "tests/sim/ledger.h"

#include <stdlib.h>
#include <xxhash.h>

#include "tests/sim/sim.h"

#define TIMER_INTERVAL (40 * MILLISECOND)
#define BALLAST_SIZE (20 * KIB) /* so that a snapshot takes several chunks */
#define PADDING_MAX 400
#define LOUD_OUTPUTS 10
#define UPSTREAM_LIVES 32

struct ledger {
    uint64_t token;
    uint64_t digest;
    uint64_t outputs;
    uint64_t first[LEDGER_PRODUCERS];
    uint64_t last[LEDGER_PRODUCERS];
    uint64_t upstream_tokens[UPSTREAM_LIVES];
    uint64_t upstream_lives;
    uint64_t upstream_sequence;
    uint8_t ballast[BALLAST_SIZE];
};

static int create(struct mesh_context *context, void **state)
{
    struct ledger *ledger = *state = calloc(1, sizeof(*ledger));

    INVARIANT(ledger);
    ledger->token = mesh_random(context);
    return 0;
}

static int emit(struct mesh_context *context, struct ledger *ledger, struct ledger_output output,
                size_t padding_max)
{
    struct mesh_bytes parts[] = {{&output, sizeof(output)},
                                 {ledger->ballast, mesh_random(context) % padding_max}};

    output.token = ledger->token;
    output.count = ++ledger->outputs;
    output.digest = ledger->digest;
    INVARIANT(mesh_emit_parts(context, parts, ARRAY_LENGTH(parts)) == 0);
    return 0;
}

static void check_edge(struct ledger *ledger, const struct mesh_event *event)
{
    struct ledger_output upstream;
    uint64_t lives = ledger->upstream_lives;

    memcpy(&upstream, event->data, sizeof(upstream));
    if (upstream.count != event->sequence)
        violation("an edge's output %" PRIu64 " took effect as number %" PRIu64, upstream.count,
                  event->sequence);
    if (lives && upstream.token == ledger->upstream_tokens[lives - 1]) {
        if (event->sequence != ledger->upstream_sequence + 1)
            violation("an edge gave output %" PRIu64 " after %" PRIu64, event->sequence,
                      ledger->upstream_sequence);
    } else {
        for (uint64_t i = 0; i < lives; i++)
            if (upstream.token == ledger->upstream_tokens[i])
                violation("an edge went back to a life of its daemon that had been replaced");
        INVARIANT(lives < UPSTREAM_LIVES);
        ledger->upstream_tokens[ledger->upstream_lives++] = upstream.token;
    }
    ledger->upstream_sequence = event->sequence;
}

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    struct ledger *ledger = state;
    struct ledger_event entry;

    ledger->digest =
        XXH3_64bits_withSeed(event->data, event->length, ledger->digest + mesh_now(context));
    if (mesh_random(context) % 16 == 0)
        mesh_timer_set(context, 0, TIMER_INTERVAL);
    if (event->origin) {
        check_edge(ledger, event);
        return 0;
    }
    memcpy(&entry, event->data, sizeof(entry));
    uint64_t *last = &ledger->last[entry.producer];
    if (*last && entry.number != *last + 1)
        violation("event %" PRIu64 " of producer %" PRIu64 " took effect after event %" PRIu64,
                  entry.number, entry.producer, *last);
    if (!*last)
        ledger->first[entry.producer] = entry.number;
    *last = entry.number;
    for (unsigned i = 0; entry.loud && i < LOUD_OUTPUTS; i++)
        emit(context, ledger, (struct ledger_output){.producer = NO_PRODUCER}, BALLAST_SIZE);
    return emit(context, ledger,
                (struct ledger_output){.producer = entry.producer,
                                       .first = ledger->first[entry.producer],
                                       .number = entry.number},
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

static int snapshot(struct mesh_context *context, const void *state)
{
    return mesh_save(context, state, sizeof(struct ledger));
}

static int restore(struct mesh_context *context, void *state, const void *data, size_t length)
{
    INVARIANT(length == sizeof(struct ledger));
    memcpy(state, data, length);
    return 0;
}

#define LEDGER(...)                                                                      \
    {                                                                                    \
        .size = sizeof(struct mesh_kind), .abi = MESH_ABI_VERSION, .create = create,     \
        .destroy = free, .on_timer = on_timer, .snapshot = snapshot, .restore = restore, \
        __VA_ARGS__                                                                      \
    }

const struct mesh_kind ledger_kind = LEDGER(.name = "ledger", .process = process);
const struct mesh_kind erratic_ledger_kind =
    LEDGER(.name = "erratic", .process = process_erratically, .flags = MESH_KIND_NONDETERMINISTIC);

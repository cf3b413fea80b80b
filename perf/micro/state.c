/* Managed state, and the rings between threads. */
#include <xxhash.h>

#include "dataplane/daemon/managed.h"
#include "dataplane/worker_mailbox.h"
#include "perf/micro/shim.h"

#define VALUE_SIZE 48
#define AHEAD 16

static void update(struct managed *managed, uint64_t key)
{
    void *value;

    INVARIANT(managed_write(managed, &key, sizeof(key), VALUE_SIZE, NULL, &value) == 0);
    ++*(uint64_t *)value;
}

/* Random keys among that many, perhaps announced as a kind's `preview` does. */
static void update_among(struct bench *bench, size_t entries, bool previews)
{
    struct managed *managed = managed_create(1, SIZE_MAX / 2, 0);
    uint64_t keys[AHEAD];

    for (uint64_t key = 0; key < entries; key++)
        update(managed, key);
    for (uint64_t drawn = 0; bench_next(bench, AHEAD);) {
        for (unsigned i = 0; i < AHEAD; i++, drawn++) {
            keys[i] = (uint32_t)XXH3_64bits(&drawn, sizeof(drawn)) * entries >> 32;
            if (previews)
                managed_expect(managed, &keys[i], sizeof(keys[i]));
        }
        if (previews)
            managed_prefetch(managed);
        for (unsigned i = 0; i < AHEAD; i++)
            update(managed, keys[i]);
    }
    managed_destroy(managed);
}

BENCH(update_state_among_entries, 1000, 1000000)
{
    update_among(bench, argument, false);
}

BENCH(update_previewed_state_among_entries, 1000000)
{
    update_among(bench, argument, true);
}

/* On one thread, so without the cost of moving cache lines. The argument is the burst. */
BENCH(order_through_mailbox, 1, 32)
{
    static struct order orders[BURST_MAX];
    struct mailbox mailbox;

    mailbox_init(&mailbox);
    while (bench_next(bench, argument)) {
        for (size_t i = 0; i < argument; i++)
            mailbox_put(&mailbox, &orders[i]);
        for (size_t i = 0; i < argument; i++)
            INVARIANT(mailbox_take(&mailbox) == &orders[i]);
    }
    mailbox_free(&mailbox);
}

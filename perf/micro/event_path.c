/* The costs that an event pays on its way through a worker. Arguments are sizes in bytes. */
#include "common/bounds.h"
#include "common/cipher.h"
#include "dataplane/transport/event_log.h"
#include "perf/micro/shim.h"

#define ROUND 256

static uint8_t plain[PACKET_MAX];

static void seal(struct bench *bench, enum cipher cipher, size_t size)
{
    static uint8_t sealed[PACKET_MAX + CIPHER_TAG_SIZE];
    struct cipher_key key;

    cipher_key_set(&key, cipher, plain);
    for (uint64_t counter = 0; bench_next(bench, 1); counter++)
        cipher_seal(&key, counter, plain, 48, plain, size, sealed);
}

BENCH(seal_best_cipher, 64, 1400, 8000)
{
    seal(bench, (enum cipher)(cipher_available() & -cipher_available()), argument);
}

BENCH(open_best_cipher, 64, 1400, 8000)
{
    static uint8_t sealed[PACKET_MAX + CIPHER_TAG_SIZE], opened[PACKET_MAX];
    struct cipher_key key;

    cipher_key_set(&key, (enum cipher)(cipher_available() & -cipher_available()), plain);
    cipher_seal(&key, 1, plain, 48, plain, argument, sealed);
    while (bench_next(bench, 1))
        INVARIANT(cipher_open(&key, 1, plain, 48, sealed, argument, opened));
}

BENCH(seal_chacha20, 64, 1400, 8000)
{
    seal(bench, CIPHER_CHACHA20_POLY1305, argument);
}

BENCH(chain_output, 14, 64, 1400, 8000)
{
    struct chain chain = chain_genesis(1, 0);

    while (bench_next(bench, ROUND))
        for (unsigned i = 0; i < ROUND; i++)
            chain_extend(&chain, 0, plain, argument);
    BENCH_KEEP(chain.hash);
}

BENCH(queue_event, 16, 64, 1400)
{
    struct event_log log = {0};

    while (bench_next(bench, ROUND)) {
        for (unsigned i = 0; i < ROUND; i++)
            event_log_add(&log, plain, argument);
        event_log_trim(&log, UINT64_MAX, FLOW_CREDIT);
    }
    event_log_free(&log);
}

/* What an operator may tune in the transport and the daemon hosts. Read-only once running. */
#pragma once

#include "common/bounds.h"
#include "common/cipher.h"

struct transport_options {
    unsigned ciphers;       /* to offer, as a set of enum cipher */
    uint64_t rekey_packets; /* sent under one key */
    uint64_t timeout_ms;    /* of silence, after which a session ends */
};

/* 2^22 packets of 8 KiB are 2^31 AES blocks, well inside GCM's margin of 2^34.5 for one key. */
#define REKEY_PACKETS_MAX (UINT64_C(1) << 22)

#define TRANSPORT_DEFAULTS                                        \
    {                                                             \
        .ciphers = CIPHER_AES_256_GCM | CIPHER_CHACHA20_POLY1305, \
        .rekey_packets = REKEY_PACKETS_MAX, .timeout_ms = 10000,  \
    }

struct daemon_options {
    uint64_t max_daemons;        /* on one node */
    uint64_t max_producers;      /* whose positions one daemon remembers */
    uint64_t producer_expiry_ms; /* that a position is kept after its producer's session ends */
    uint64_t reader_expiry_ms;   /* that a lossless subscriber holds a daemon back after its own */
    uint64_t output_ring_bytes;  /* of recent outputs, unless the daemon was spawned with another */
    uint64_t memory_bytes; /* of managed state, unless the daemon was spawned with another limit */
    uint64_t max_snapshot_bytes; /* that the node makes or takes in one move */
    uint64_t move_phase_ms;      /* that a phase of a move may last */
    uint64_t sync_ms;            /* after which a standby that has any input log is synced */
    uint64_t sync_bytes;         /* of input log, after which it is synced sooner */
    uint64_t standby_stall_ms;   /* without progress, after which it leaves the in-sync set */
    uint64_t journal_bytes;      /* after which a journal starts again from a whole snapshot */
    uint64_t max_lifecycles;     /* threads of lifecycle daemons on one node */
    bool contain_crashes;        /* of kinds, which otherwise end the process */
};

#define OUTPUT_RING_MIN (64 * KIB)
#define OUTPUT_RING_MAX (1024 * MIB)
#define MEMORY_MIN KIB
#define MEMORY_MAX (MIB * MIB)
#define CHECKPOINT_MS_MIN 10
#define CHECKPOINT_MS_MAX (UINT64_C(30) * 86400000)
#define MOVE_RATE_MIN KIB
#define MOVE_RATE_MAX (MIB * MIB)

#define DAEMON_DEFAULTS                                                                      \
    {                                                                                        \
        .max_daemons = 100000, .max_producers = 1000000, .producer_expiry_ms = 600000,       \
        .reader_expiry_ms = 30000, .output_ring_bytes = 16 * MIB, .memory_bytes = 256 * MIB, \
        .max_snapshot_bytes = 4096 * MIB, .move_phase_ms = 30000, .sync_ms = 5000,           \
        .sync_bytes = 2 * MIB, .standby_stall_ms = 2000, .journal_bytes = 64 * MIB,          \
        .contain_crashes = true, .max_lifecycles = 256,                                      \
    }

struct cluster_options {
    uint64_t heartbeat_ms;
    uint64_t degraded_ms;    /* of silence */
    uint64_t unreachable_ms; /* of silence. It is also the lifetime of the node's lease */
};

#define CLUSTER_DEFAULTS                                                  \
    {                                                                     \
        .heartbeat_ms = 500, .degraded_ms = 1500, .unreachable_ms = 5000, \
    }

#define CRASH_LOOP_CRASHES_MAX 32
#define GRACE_MS_MAX (UINT64_C(30) * 86400000)
#define COPIES_USUAL 2 /* of a daemon's stored history */
#define COPIES_MAX 8
#define MOVES_AT_ONCE_MAX 256

struct meshos_options {
    uint64_t tick_ms;
    uint64_t backoff_ms; /* after a first crash. It doubles with each */
    uint64_t backoff_max_ms;
    uint64_t stable_run_ms; /* after which a daemon's crashes are forgotten */
    uint64_t crash_loop_crashes;
    uint64_t crash_loop_window_ms;
    uint64_t crash_loop_gate_ms;
    uint64_t stop_grace_ms;
    uint64_t slow_rtt_ms;
    uint64_t avoid_ms;
    uint64_t recovery_ms;
    uint64_t pull_cooldown_ms;
    uint64_t stabilization_ms;  /* that a pulled chain is neither dropped nor pulled again */
    uint64_t drain_moves_per_s; /* in one zone */
    uint64_t backpressure_high; /* waiting actions */
    uint64_t backpressure_low;
    uint64_t score_floor; /* from 0 to 100, like the next */
    uint64_t score_gap;
    uint64_t rebalance_cooldown_ms;
};

#define MESHOS_DEFAULTS                                                                         \
    {                                                                                           \
        .tick_ms = 500, .backoff_ms = 500, .backoff_max_ms = 60000, .stable_run_ms = 60000,     \
        .crash_loop_crashes = 5, .crash_loop_window_ms = 60000, .crash_loop_gate_ms = 60000,    \
        .stop_grace_ms = 30000, .slow_rtt_ms = 250, .avoid_ms = 300000, .recovery_ms = 300000,  \
        .pull_cooldown_ms = 250, .stabilization_ms = 60000, .drain_moves_per_s = 10,            \
        .backpressure_high = 1000, .backpressure_low = 200, .score_floor = 50, .score_gap = 20, \
        .rebalance_cooldown_ms = 300000,                                                        \
    }

/* The weight of each axis in a node's score. */
struct placement_options {
    uint64_t capability;
    uint64_t load;
    uint64_t anti_affinity;
    uint64_t resource_fit;
    uint64_t proximity;
    uint64_t filter;
};

#define PLACEMENT_DEFAULTS                                                                      \
    {                                                                                           \
        .capability = 30, .load = 30, .anti_affinity = 20, .resource_fit = 10, .proximity = 10, \
        .filter = 30,                                                                           \
    }

struct migration_options {
    uint64_t max_incoming; /* moves at once */
    uint64_t max_outgoing;
    uint64_t bytes_per_s;   /* of each move's snapshot, or 0 for no limit */
    uint64_t reserve_bytes; /* of memory that must stay free after a move has come */
    char policy[NAME_SIZE];
    uint64_t interval_ms; /* between two rounds of the policy */
    uint64_t cooldown_ms; /* that the policy leaves a daemon alone after a move */
};

#define MIGRATION_DEFAULTS                                                                    \
    {                                                                                         \
        .max_incoming = 8, .max_outgoing = 8, .reserve_bytes = 64 * MIB, .policy = "default", \
        .interval_ms = 30000, .cooldown_ms = 300000,                                          \
    }

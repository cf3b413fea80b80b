/* The engine's limits: those that are fixed, and the two presets of those that a host may set. */
#pragma once

#include "common/bounds.h"

/* Of all the models of one engine together. */
#define MODELS_MAX 16
#define MODEL_BYTES_MAX (64 * MIB)
#define PARSED_BYTES_MAX (256 * MIB) /* that parsing them may allocate */
#define NESTING_MAX 32               /* of protobuf messages */
#define PROGRAM_BYTES_MAX (64 * MIB) /* of the installed graphs, without their constants */
#define NODES_MAX 65536
#define SITES_MAX 262144 /* in one graph */
#define ATTRIBUTES_MAX 64
#define IMPORTS_MAX 1024 /* opsets of a model that are looked at */
#define FUNCTIONS_MAX 1024
#define BODIES_MAX 1024 /* a function has one for each set of attributes that it is called with */
#define CALL_DEPTH_MAX 32
#define SPLICED_OPS_MAX (1 << 20) /* in a module, counting each call's */
#define MODULES_MAX 64
#define SOURCES_MAX 256          /* in a module */
#define SLOTS_MAX 64             /* a touch set is one word */
#define LIMITERS_MAX 64          /* and so are an execution's permits */
#define LABEL_SIZE 256           /* of a name in a model, with its terminator */
#define FOLD_WORK_MAX (64 * MIB) /* elements. Past that, constants are worked out at run time */

#define PEERS_MAX 256
#define ADDRESSES_MAX 8 /* of one peer */
#define QUEUE_CAPACITY_MAX 65536
#define PRODUCT_WORK_MAX (INT64_C(1) << 31) /* multiplications in one matrix product */

#define GIB (1024 * MIB)

/* The fields of struct mesh_limits: the default, the edge preset's, and the most. */
#define ENGINE_LIMITS(X)                                \
    X(ingress_events, 4096, 4096, 1 << 20)              \
    X(ingress_bytes, 256 * MIB, 8 * MIB, 64 * GIB)      \
    X(event_bytes, MIB, 64 * KIB, GIB)                  \
    X(invoke_inputs, 100, 16, MESH_ARITY_MAX)           \
    X(invoke_bytes, 10 * MIB, 256 * KIB, GIB)           \
    X(completion_bytes, 4 * MIB, 64 * KIB, GIB)         \
    X(envelope_bytes, MIB, 64 * KIB, GIB)               \
    X(bus_events, 1024, 1024, 1 << 20)                  \
    X(executions, 65536, 4096, 1 << 24)                 \
    X(pending, 65536, 4096, 1 << 24)                    \
    X(command_timeout_ms, 60000, 60000, UINT32_MAX)     \
    X(ops_per_poll, UINT64_MAX, UINT64_MAX, UINT64_MAX) \
    X(tensor_bytes, 64 * MIB, MIB, GIB)                 \
    X(memory_bytes, GIB, 32 * MIB, 64 * GIB)

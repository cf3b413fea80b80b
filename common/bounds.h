/*
 * Every fixed limit and timeout that more than one file depends on. Those that an operator may
 * change are in the config, with their defaults in the options structs.
 */
#pragma once

#include <meshplane/meshplane.h>

#include "common/util.h"

#define NAME_SIZE 64 /* of a daemon, kind, node or tag, with its terminator */

/* A node */
#define WORKERS_MAX 64
#define PORTS_MAX 16
#define INGESTS_MAX 16
#define KINDS_MAX 256
#define POLICIES_MAX 16
#define FILTERS_MAX 64
#define COMPONENTS_MAX 64
#define TAGS_MAX 64
#define METADATA_MAX 128
#define METADATA_VALUE_SIZE 256
#define PLUGIN_FOLDERS_MAX 16
#define SEEDS_MAX 16
#define HEARTBEAT_MS_MIN 10
#define HEARTBEAT_MS_MAX 3600000
#define BURST_MAX 32 /* packets that a worker takes in one turn */

/* A packet is a UDP payload. Every path must carry the base size, and is probed for more. */
#define PACKET_MAX 8192
#define PACKET_BASE 1200

/* Sessions */
#define SESSIONS_MAX 4096
#define HANDSHAKES_MAX 1024 /* that wait for the peer's last message */
#define HANDSHAKES_CALM 64  /* started by peers in a second, before they need a cookie */
#define HANDSHAKE_LIFETIME (5 * SECOND)
#define COOKIE_LIFETIME (60 * SECOND)

/* Streams */
#define MESSAGE_MAX (MESH_OUTPUT_MAX + 4 * KIB)
#define STREAM_WINDOW (2 * MIB)     /* sent beyond the first byte that is not acknowledged */
#define STREAM_BACKLOG (128 * KIB)  /* queued and unsent, above which bulk writers wait */
#define STREAM_QUEUE_MAX (64 * MIB) /* a peer that lets this much queue up loses its session */

/* Flows */
#define FLOWS_MAX 65536          /* on one connection */
#define BATCH_TARGET (8 * KIB)   /* a batch is closed at this size, unless it has one record */
#define FLOW_CREDIT (512 * KIB)  /* unacknowledged bytes that a receiver allows */
#define PRODUCER_QUEUE (2 * MIB) /* that a client's producer holds before it refuses an event */
#define INGEST_QUEUE (8 * MIB)   /* that a worker holds for an ingest before it drops a datagram */

/* A daemon */
#define GRAPH_KIND "graph" /* the kind that is built in */
#define SETTINGS_SIZE_MAX (16 * KIB)
#define REQUIREMENTS_SIZE 256
#define DAEMON_BLOBS_MAX 64
#define EDGES_MAX 64     /* that leave it, and as many that enter it */
#define READERS_MAX 4096 /* subscribers and edges */
/* How far feedback edges may fill its ring past its size. */
#define FEEDBACK_OVERDRAFT (128 * MIB)

/* Moves */
#define CHUNK_SIZE 7000
#define CHUNKS_PER_TURN 16
#define INPUT_LOG_MAX (64 * MIB) /* that a small daemon's follower may lag by */
#define CUTOVER_LAG (64 * KIB)   /* that a target may lag by when the pause begins */

/* Groups */
#define STANDBYS_MAX 7
#define GROUP_MEMBERS_MAX 256 /* replicas or forks: an index is one byte of their identity */
#define WEIGHT_MOST 1000
#define JOURNAL_BLOCK_MAX (4 * MIB)
#define POISON_KEPT_BYTES KIB /* of an event that is set aside */

/* Lifecycle daemons and aggregators */
#define LIFECYCLE_MS_MAX 86400000   /* between two ticks, and for a stop */
#define SEND_PATIENCE (30 * SECOND) /* with an event to another daemon */
#define SUMMARISERS_MAX 16          /* on a node, with the two that are built in */
#define SUMMARISER_ID_SIZE 48
#define RESERVATIONS_MAX 1024
#define RESERVATION_MS_MAX (UINT64_C(365) * 86400000)

/* Calls between control cores, and from clients */
#define CALL_SIZE_MAX MIB
#define CALLS_MAX 1024 /* unanswered, from one session */
#define CALL_TIMEOUT (5 * SECOND)

/*
 * The migration subprotocol's phases and messages. Workers and control cores both speak it:
 *
 *   orchestrator          source                         target
 *        | TakeSnapshot --> |                                |
 *        | <- (how far)     | SnapshotReady (chunks) ------> |
 *        | <--------------- | <------------ RestoreComplete  |
 *        |                  | BufferedEvents --------------> |
 *        | <--------------- | <------------- ReplayComplete  |
 *        | CutoverNotify -> | ActivateTarget --------------> |   the pause starts
 *        | <--------------- | <---------------- ActivateAck  |   the pause ends
 *        | <- CleanupComplete                                |
 *
 * The left side runs between control cores and the right side between workers. Anyone may send
 * MigrationFailed.
 */
#pragma once

#include "dataplane/transport/connection.h"

enum move_phase {
    MOVE_REQUESTED, /* the intent is stored, and the target has yet to accept */
    MOVE_SNAPSHOT,
    MOVE_TRANSFER,
    MOVE_RESTORE,
    MOVE_REPLAY,
    MOVE_CUTOVER,
    MOVE_COMPLETE,
    MOVE_FAILED,   /* the source carries on */
    MOVE_IN_DOUBT, /* the source handed over and heard nothing, so the store must decide */
};

enum move_message {
    MOVE_TAKE_SNAPSHOT = 1,
    MOVE_SNAPSHOT_READY,
    MOVE_RESTORE_COMPLETE,
    MOVE_BUFFERED_EVENTS,
    MOVE_REPLAY_COMPLETE,
    MOVE_CUTOVER_NOTIFY,
    MOVE_CLEANUP_COMPLETE,
    MOVE_ACTIVATE_TARGET,
    MOVE_ACTIVATE_ACK,
    MOVE_MIGRATION_FAILED,
    /* Between workers, and only for a daemon with standbys or a journal. */
    MOVE_LOG_START, /* before the first chunk: the record that the snapshot is at */
    MOVE_WRITTEN,   /* from the target: bytes of the snapshot that are in its journal */
};

/* Every message starts with this. */
struct move_key {
    uint64_t origin;
    uint64_t epoch; /* the source's. The target's is one more */
    uint64_t id;
};

#define MOVE_KEY_SIZE 24
#define MOVE_FIELDS_MAX (TEXT_WIRE_MAX + 64)

const char *move_phase_name(enum move_phase phase);
/* The transition table. A phase never goes back. */
bool move_phase_may_become(enum move_phase from, enum move_phase to);

static inline bool move_key_equal(const struct move_key *a, const struct move_key *b)
{
    return a->origin == b->origin && a->epoch == b->epoch && a->id == b->id;
}

void move_key_write(struct writer *writer, const struct move_key *key);
void move_key_read(struct reader *reader, struct move_key *key);

/* Sends the key, then `fields` unless that is NULL, then `tail`. */
void move_send(struct connection *connection, enum move_message type, const struct move_key *key,
               const struct writer *fields, const void *tail, size_t tail_length);
void move_send_error(struct connection *connection, enum move_message type,
                     const struct move_key *key, const struct error *error);
void move_read_failure(struct reader *body, struct error *error);

static inline void move_send_failure(struct connection *connection, const struct move_key *key,
                                     const struct error *error)
{
    move_send_error(connection, MOVE_MIGRATION_FAILED, key, error);
}

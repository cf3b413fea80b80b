/*
 * What an active's worker and a standby's say to each other. It rides on the migration subprotocol,
 * under a key whose epoch is the active's and whose id is the member's.
 *
 *   active                                        standby
 *     | Offer ----------------------------------> |
 *     | <------------------------------- Standing |   what it holds, or "not yet"
 *     | Resume, or a Begin that resets ---------> |
 *     | Inputs, and now and then Begin Data End > |
 *     | <-------------------------------- Confirm |
 *
 * The five from Resume to Inputs are entries. A journal is a row of the same entries.
 */
#pragma once

#include "dataplane/transport/batch.h"
#include "dataplane/transport/migration.h"

enum follow_message {
    FOLLOW_OFFER = 32,
    FOLLOW_STANDING, /* u8 ready, u64 epoch, u64 record of its copy, u64 last record */
    FOLLOW_CONFIRM,  /* u64 last record that it has safe, u64 bytes of entries */
    FOLLOW_FAILED,   /* as MigrationFailed */

    FOLLOW_RESUME = 40, /* u64 epoch, u64 the record that its log goes on from */
    FOLLOW_BEGIN,       /* u64 epoch, u64 life, u64 record, u8 enum sync_type, then the readers */
    FOLLOW_DATA,        /* bytes of the snapshot */
    FOLLOW_END,
    FOLLOW_INPUTS, /* u64 the oldest output that the active still has, and a batch */
};

enum sync_type {
    SYNC_RESET, /* whole, and no input follows until it has ended: the log before is of no use */
    SYNC_WHOLE,
    SYNC_CHANGES,
};

#define SYNC_BEGIN_SIZE 25

struct sync_begin {
    uint64_t epoch;
    uint64_t life;
    uint64_t record;
    enum sync_type type;
};

static inline void sync_begin_write(struct writer *writer, const struct sync_begin *begin)
{
    write_u64(writer, begin->epoch);
    write_u64(writer, begin->life);
    write_u64(writer, begin->record);
    write_u8(writer, (uint8_t)begin->type);
}

static inline bool sync_begin_read(struct reader *reader, struct sync_begin *begin)
{
    begin->epoch = read_u64(reader);
    begin->life = read_u64(reader);
    begin->record = read_u64(reader);
    begin->type = (enum sync_type)read_u8(reader);
    return !reader->failed && begin->type <= SYNC_CHANGES && begin->record > 0 &&
           begin->record <= SEQUENCE_START_MAX;
}

static inline void follow_send(struct connection *connection, enum follow_message type,
                               const struct move_key *key, const struct writer *fields,
                               const void *tail, size_t tail_length)
{
    move_send(connection, (enum move_message)type, key, fields, tail, tail_length);
}

static inline void follow_send_failure(struct connection *connection, const struct move_key *key,
                                       const struct error *error)
{
    move_send_error(connection, (enum move_message)FOLLOW_FAILED, key, error);
}

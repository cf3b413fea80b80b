#include "dataplane/transport/migration.h"

#define TO(phase) (1U << (phase))

static const struct {
    const char *name;
    unsigned next;
} phases[] = {
    [MOVE_REQUESTED] = {"request", TO(MOVE_SNAPSHOT) | TO(MOVE_FAILED)},
    [MOVE_SNAPSHOT] = {"snapshot", TO(MOVE_TRANSFER) | TO(MOVE_FAILED)},
    [MOVE_TRANSFER] = {"transfer", TO(MOVE_RESTORE) | TO(MOVE_FAILED)},
    [MOVE_RESTORE] = {"restore", TO(MOVE_REPLAY) | TO(MOVE_FAILED)},
    [MOVE_REPLAY] = {"replay", TO(MOVE_CUTOVER) | TO(MOVE_FAILED)},
    [MOVE_CUTOVER] = {"cutover", TO(MOVE_COMPLETE) | TO(MOVE_FAILED) | TO(MOVE_IN_DOUBT)},
    [MOVE_COMPLETE] = {"complete", 0},
    [MOVE_FAILED] = {"failed", 0},
    [MOVE_IN_DOUBT] = {"in doubt", 0},
};

const char *move_phase_name(enum move_phase phase)
{
    return phases[phase].name;
}

bool move_phase_may_become(enum move_phase from, enum move_phase to)
{
    return phases[from].next & TO(to);
}

void move_key_write(struct writer *writer, const struct move_key *key)
{
    write_u64(writer, key->origin);
    write_u64(writer, key->epoch);
    write_u64(writer, key->id);
}

void move_key_read(struct reader *reader, struct move_key *key)
{
    key->origin = read_u64(reader);
    key->epoch = read_u64(reader);
    key->id = read_u64(reader);
}

void move_send(struct connection *connection, enum move_message type, const struct move_key *key,
               const struct writer *fields, const void *tail, size_t tail_length)
{
    WRITER_ON_STACK(head, MOVE_KEY_SIZE + MOVE_FIELDS_MAX);

    move_key_write(&head, key);
    if (fields)
        write_bytes(&head, fields->start, fields->length);
    connection_send(connection, SUBPROTOCOL_MIGRATION, type, &head, tail, tail_length);
}

void move_send_error(struct connection *connection, enum move_message type,
                     const struct move_key *key, const struct error *error)
{
    WRITER_ON_STACK(fields, MOVE_FIELDS_MAX);

    write_text(&fields, error_name(error->code));
    move_send(connection, type, key, &fields, error->text, strlen(error->text));
}

void move_read_failure(struct reader *body, struct error *error)
{
    char code[NAME_SIZE];

    read_text(body, code, sizeof(code));
    error_format(error, error_from_name(code), "%.*s", (int)body->left, (const char *)body->at);
}

#include "dataplane/daemon/handover.h"

#include "dataplane/daemon/outlet.h"

#define SIGNING_CONTEXT "meshplane hand-over 1"
#define ADDRESS_SIZE (sizeof(SIGNING_CONTEXT) + MOVE_KEY_SIZE + 9)
#define STATE_SIZE (8 * (6 + MESH_TIMERS_MAX))

static void write_address(struct writer *writer, const struct move_key *key, uint64_t node_id,
                          unsigned worker)
{
    write_bytes(writer, SIGNING_CONTEXT, sizeof(SIGNING_CONTEXT));
    move_key_write(writer, key);
    write_u64(writer, node_id);
    write_u8(writer, (uint8_t)worker);
}

static void write_state(struct writer *writer, struct daemon *daemon)
{
    write_u64(writer, daemon->position);
    write_u64(writer, daemon->outputs.head.sequence);
    write_u64(writer, event_log_hash(&daemon->outputs));
    write_u64(writer, daemon->outputs.horizon);
    write_u64(writer, daemon->random);
    write_u64(writer, managed_charge(daemon->managed));
    for (unsigned i = 0; i < MESH_TIMERS_MAX; i++)
        write_u64(writer, daemon->timers[i]);
}

void handover_write(struct buffer *record, const struct resident *resident,
                    const struct move_key *key, const struct location *target,
                    const struct identity *identity)
{
    struct writer writer = buffer_extend(record, ADDRESS_SIZE + STATE_SIZE);
    uint8_t signature[SIGNATURE_SIZE];

    write_address(&writer, key, target->node_id, target->worker);
    write_state(&writer, resident->daemon);
    outlets_write(resident, record);
    identity_sign(identity, record->data, record->length, signature);
    buffer_append(record, signature, sizeof(signature));
}

int handover_check(struct reader *record, struct daemon *copy, const struct move_key *key,
                   uint64_t node_id, unsigned worker, struct reader *outlets, struct error *error)
{
    size_t length = record->left - MIN(record->left, SIGNATURE_SIZE);
    const uint8_t *claims = read_span(record, length);
    const uint8_t *signature = read_span(record, SIGNATURE_SIZE);
    WRITER_ON_STACK(expected, ADDRESS_SIZE + STATE_SIZE);

    write_address(&expected, key, node_id, worker);
    write_state(&expected, copy);
    if (!signature || length < expected.length ||
        !identity_verify(copy->spec.public_key, claims, length, signature) ||
        memcmp(claims, expected.start, ADDRESS_SIZE) != 0)
        return FAIL(error, -EACCES, "the daemon's key did not sign this hand-over");
    if (memcmp(claims, expected.start, expected.length) != 0)
        return FAIL(error, -EILSEQ,
                    "it is not deterministic: replay ended in another state than the original. Fix "
                    "the kind '%s', or give it the flag MESH_KIND_NONDETERMINISTIC",
                    copy->spec.kind->name);
    *outlets = reader_of(claims + expected.length, length - expected.length);
    return 0;
}

#include "control/groups/lineage.h"

#include "common/bounds.h"
#include "common/chain.h"
#include "dataplane/transport/json_fields.h"

#define FORK_VERSION 1
#define FORK_CONTEXT "meshplane fork 1"
#define PROOF_CONTEXT "meshplane continuity 1"
#define SIGNED_SIZE_MAX 512

static void write_fork(struct writer *writer, const struct fork_record *record)
{
    write_bytes(writer, FORK_CONTEXT, sizeof(FORK_CONTEXT));
    write_bytes(writer, record->public_key, PUBLIC_KEY_SIZE);
    write_u64(writer, record->sequence);
    write_u64(writer, record->parent_hash);
    write_u64(writer, record->sentinel);
    write_u8(writer, record->from_state);
    write_text(writer, record->parent_name);
}

static json_t *sign(const struct identity *identity, const struct writer *claims)
{
    uint8_t signature[SIGNATURE_SIZE];

    identity_sign(identity, claims->start, claims->length, signature);
    return bytes_to_json(signature, sizeof(signature));
}

static bool is_signed(const json_t *signed_form, const uint8_t *key, const struct writer *claims)
{
    uint8_t signature[SIGNATURE_SIZE];

    return field_bytes(signed_form, "signature", signature, sizeof(signature)) &&
           identity_verify(key, claims->start, claims->length, signature);
}

json_t *fork_record_sign(struct fork_record *record, const struct identity *parent)
{
    WRITER_ON_STACK(claims, SIGNED_SIZE_MAX);

    memcpy(record->parent_key, parent->public_key, PUBLIC_KEY_SIZE);
    record->sentinel = chain_fork_sentinel(identity_origin(parent->public_key), record->sequence);
    write_fork(&claims, record);
    return json_pack("{si so ss so sI so so sb so}", "version", FORK_VERSION, "public_key",
                     bytes_to_json(record->public_key, PUBLIC_KEY_SIZE), "parent",
                     record->parent_name, "parent_key",
                     bytes_to_json(record->parent_key, PUBLIC_KEY_SIZE), "fork_seq",
                     (json_int_t)record->sequence, "parent_hash", id_to_json(record->parent_hash),
                     "sentinel", id_to_json(record->sentinel), "from_state", record->from_state,
                     "signature", sign(parent, &claims));
}

static int verify_fork(const json_t *signed_form, const uint8_t *public_key,
                       struct fork_record *record, struct error *error)
{
    WRITER_ON_STACK(claims, SIGNED_SIZE_MAX);

    record->parent_name = json_string_value(json_object_get(signed_form, "parent"));
    record->from_state = json_is_true(json_object_get(signed_form, "from_state"));
    if (json_integer_value(json_object_get(signed_form, "version")) != FORK_VERSION ||
        !record->parent_name ||
        !field_bytes(signed_form, "public_key", record->public_key, PUBLIC_KEY_SIZE) ||
        !field_bytes(signed_form, "parent_key", record->parent_key, PUBLIC_KEY_SIZE) ||
        !field_number(signed_form, "fork_seq", INT64_MAX, &record->sequence) ||
        !field_id(signed_form, "parent_hash", &record->parent_hash) ||
        !field_id(signed_form, "sentinel", &record->sentinel))
        return FAIL(error, -EBADMSG, "it is malformed, or of a later release");
    if (memcmp(record->public_key, public_key, PUBLIC_KEY_SIZE) != 0)
        return FAIL(error, -EBADMSG, "it is another daemon's");
    if (record->sentinel !=
        chain_fork_sentinel(identity_origin(record->parent_key), record->sequence))
        return FAIL(error, -EBADMSG, "its sentinel is not that of its parent at output %" PRIu64,
                    record->sequence);
    write_fork(&claims, record);
    return is_signed(signed_form, record->parent_key, &claims)
               ? 0
               : FAIL(error, -EBADMSG, "its parent did not sign it");
}

int lineage_verify(const json_t *lineage, const uint8_t public_key[PUBLIC_KEY_SIZE],
                   uint64_t *sentinel, struct error *error)
{
    uint8_t key[PUBLIC_KEY_SIZE];
    struct fork_record record;
    const json_t *signed_form;
    size_t i;

    *sentinel = 0;
    memcpy(key, public_key, PUBLIC_KEY_SIZE);
    json_array_foreach(lineage, i, signed_form) {
        if (verify_fork(signed_form, key, &record, error) < 0)
            return FAIL(error, error->code, "fork record %zu of its lineage is refused: %s", i + 1,
                        error->text);
        *sentinel = i == 0 ? record.sentinel : *sentinel;
        memcpy(key, record.parent_key, PUBLIC_KEY_SIZE);
    }
    return 0;
}

static void write_proof(struct writer *writer, const struct continuity *proof)
{
    write_bytes(writer, PROOF_CONTEXT, sizeof(PROOF_CONTEXT));
    write_u64(writer, proof->from);
    write_u64(writer, proof->to);
    write_u64(writer, proof->from_hash);
    write_u64(writer, proof->to_hash);
}

json_t *continuity_sign(const struct continuity *proof, const struct identity *daemon)
{
    WRITER_ON_STACK(claims, SIGNED_SIZE_MAX);

    write_proof(&claims, proof);
    return json_pack("{sI sI so so so}", "from", (json_int_t)proof->from, "to",
                     (json_int_t)proof->to, "from_hash", id_to_json(proof->from_hash), "to_hash",
                     id_to_json(proof->to_hash), "signature", sign(daemon, &claims));
}

int continuity_verify(const json_t *signed_form, const uint8_t public_key[PUBLIC_KEY_SIZE],
                      struct continuity *proof, struct error *error)
{
    WRITER_ON_STACK(claims, SIGNED_SIZE_MAX);

    if (!field_number(signed_form, "from", INT64_MAX, &proof->from) ||
        !field_number(signed_form, "to", INT64_MAX, &proof->to) ||
        !field_id(signed_form, "from_hash", &proof->from_hash) ||
        !field_id(signed_form, "to_hash", &proof->to_hash))
        return FAIL(error, -EBADMSG, "the continuity proof is malformed");
    write_proof(&claims, proof);
    return is_signed(signed_form, public_key, &claims)
               ? 0
               : FAIL(error, -EBADMSG, "the daemon did not sign the continuity proof");
}

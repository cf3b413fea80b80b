#include "control/cluster/signed_announcement.h"

#include "common/heap.h"
#include "dataplane/transport/json_fields.h"

#define SIGNING_CONTEXT "meshplane announcement 1"

/* The body is kept as the text that was signed, since JSON has no one way to write an object. */
static struct buffer signed_part(const char *body, uint64_t incarnation)
{
    struct buffer part = {0};
    struct writer writer = buffer_extend(&part, sizeof(SIGNING_CONTEXT) + 8 + strlen(body));

    write_bytes(&writer, SIGNING_CONTEXT, sizeof(SIGNING_CONTEXT));
    write_u64(&writer, incarnation);
    write_bytes(&writer, body, strlen(body));
    return part;
}

json_t *announcement_sign(json_t *announcement, const struct identity *identity,
                          uint64_t incarnation)
{
    char *body = json_dumps(announcement, JSON_COMPACT);
    uint8_t signature[SIGNATURE_SIZE];

    INVARIANT(body);
    struct buffer part = signed_part(body, incarnation);
    identity_sign(identity, part.data, part.length, signature);
    json_t *signed_form = json_pack("{si ss so}", "version", RECORD_VERSION, "body", body,
                                    "signature", bytes_to_json(signature, sizeof(signature)));
    buffer_free(&part);
    free(body);
    return signed_form;
}

json_t *announcement_verify(json_t *signed_form, const struct node_record *node,
                            struct error *error)
{
    const char *body = json_string_value(json_object_get(signed_form, "body"));
    uint8_t signature[SIGNATURE_SIZE];

    error_format(error, -EINVAL, "it is malformed, or this run of the node did not sign it");
    if (!body || !field_bytes(signed_form, "signature", signature, sizeof(signature)))
        return NULL;
    struct buffer part = signed_part(body, node->incarnation);
    bool valid = identity_verify(node->public_key, part.data, part.length, signature);
    buffer_free(&part);
    return valid ? json_loads(body, 0, NULL) : NULL;
}

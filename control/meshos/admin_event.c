#include "control/meshos/admin_event.h"

#include "common/buffer.h"
#include "common/options.h"
#include "common/text.h"
#include "dataplane/transport/json_fields.h"

#define VERSION 1
#define CONTEXT "meshplane admin 1"
#define BODY_MAX (8 * KIB)

static const char *const type_names[ADMIN_TYPES] = {
    "enter_maintenance",
    "exit_maintenance",
    "drain",
    "cordon",
    "uncordon",
    "restart_daemons",
    "clear_avoid_list",
    "drop_replicas",
    "invalidate_placement",
};

const char *admin_type_name(enum admin_type type)
{
    return type_names[type];
}

static struct buffer claims_of(const char *body, const uint8_t cluster_key[PUBLIC_KEY_SIZE])
{
    struct buffer claims = {0};

    buffer_append(&claims, CONTEXT, sizeof(CONTEXT));
    buffer_append(&claims, cluster_key, PUBLIC_KEY_SIZE);
    buffer_append(&claims, body, strlen(body));
    return claims;
}

static json_t *body_of(const struct admin_event *event)
{
    return json_pack("{sI ss ss sI so* sO*}", "order", (json_int_t)event->order, "event",
                     type_names[event->type], "node", event->node, "at", (json_int_t)event->at,
                     "deadline_ms",
                     event->deadline_ms ? json_integer((json_int_t)event->deadline_ms) : NULL,
                     "chains", event->chains);
}

json_t *admin_event_sign(const struct admin_event *event, const struct credentials *signer)
{
    json_t *body = body_of(event);
    char *text = json_dumps(body, JSON_COMPACT);
    struct buffer claims = claims_of(text, signer->cluster_key);
    uint8_t signature[SIGNATURE_SIZE];
    WRITER_ON_STACK(certificate, CERTIFICATE_WIRE_MAX);

    certificate_write(&certificate, &signer->certificate);
    identity_sign(&signer->identity, claims.data, claims.length, signature);
    json_t *signed_form =
        json_pack("{si ss so so}", "version", VERSION, "body", text, "certificate",
                  bytes_to_json(certificate.start, certificate.length), "signature",
                  bytes_to_json(signature, sizeof(signature)));
    buffer_free(&claims);
    free(text);
    json_decref(body);
    return signed_form;
}

static bool read_signer(const json_t *signed_form, struct certificate *signer)
{
    uint8_t bytes[CERTIFICATE_WIRE_MAX];
    size_t length = json_string_length(json_object_get(signed_form, "certificate")) / 2;
    struct reader reader = reader_of(bytes, length);

    if (length > sizeof(bytes) || !field_bytes(signed_form, "certificate", bytes, length))
        return false;
    certificate_read(&reader, signer);
    return !reader.failed;
}

static int check_signature(const json_t *signed_form, const char *body, const uint8_t *cluster_key,
                           struct certificate *signer, struct error *error)
{
    uint8_t signature[SIGNATURE_SIZE];

    if (!read_signer(signed_form, signer) ||
        !field_bytes(signed_form, "signature", signature, sizeof(signature)))
        return FAIL(error, -EACCES, "it is not signed, and needs an operator's signature");
    if (signer->role != ROLE_OPERATOR)
        return FAIL(error, -EACCES,
                    "'%s' has the role %s, and it needs an operator's signature: use such "
                    "credentials",
                    signer->name, role_name(signer->role));
    struct buffer claims = claims_of(body, cluster_key);
    bool is_valid = identity_verify(signer->public_key, claims.data, claims.length, signature);
    buffer_free(&claims);
    return is_valid ? 0 : FAIL(error, -EACCES, "its signature is not that of '%s'", signer->name);
}

static bool are_names(const json_t *names)
{
    struct error ignored;

    for (size_t i = 0; i < json_array_size(names); i++)
        if (text_check_name("chain", json_string_value(json_array_get(names, i)) ?: "", &ignored) <
            0)
            return false;
    return !names || (json_is_array(names) && json_array_size(names) <= ADMIN_CHAINS_MAX);
}

static int read_body(const json_t *body, struct admin_event *event, struct error *error)
{
    const char *type = json_string_value(json_object_get(body, "event")) ?: "";
    const char *node = json_string_value(json_object_get(body, "node")) ?: "";

    while (event->type < ADMIN_TYPES && strcmp(type_names[event->type], type) != 0)
        event->type++;
    if (event->type == ADMIN_TYPES)
        return FAIL(error, -ENOSYS, "this release knows no event '%.40s'", type);
    if (text_check_name("node", node, error) < 0)
        return error->code;
    TEXT_COPY(event->node, node);
    if (!field_number(body, "order", INT64_MAX - 1, &event->order) ||
        !field_number(body, "at", UINT32_MAX, &event->at) ||
        (json_object_get(body, "deadline_ms") &&
         !field_number(body, "deadline_ms", GRACE_MS_MAX, &event->deadline_ms)) ||
        !are_names(json_object_get(body, "chains")))
        return FAIL(error, -EINVAL, "it is malformed");
    return 0;
}

int admin_event_verify(const json_t *signed_form, const uint8_t cluster_key[PUBLIC_KEY_SIZE],
                       struct admin_event *event, struct error *error)
{
    const char *text = json_string_value(json_object_get(signed_form, "body"));

    *event = (struct admin_event){0};
    if (json_integer_value(json_object_get(signed_form, "version")) != VERSION || !text ||
        strlen(text) > BODY_MAX)
        return FAIL(error, -EINVAL, "it is malformed, or of a later release");
    if (check_signature(signed_form, text, cluster_key, &event->signer, error) < 0)
        return error->code;
    json_t *body = json_loads(text, JSON_REJECT_DUPLICATES, NULL);
    int status = read_body(body, event, error);
    /* At the time that it was signed, so that it stays in force when the certificate runs out. */
    if (status == 0 &&
        certificate_check(&event->signer, cluster_key, event->at * SECOND, error) < 0)
        status = FAIL(error, -EACCES, "%s", error->text);
    if (status == 0)
        event->chains = json_incref(json_object_get(body, "chains"));
    json_decref(body);
    return status;
}

json_t *admin_event_describe(const struct admin_event *event)
{
    json_t *description = body_of(event);

    json_object_update_new(description,
                           json_pack("{ss so}", "by", event->signer.name, "public_key",
                                     bytes_to_json(event->signer.public_key, PUBLIC_KEY_SIZE)));
    return description;
}

#include "control/checkpoints/manifest.h"

#include <stdlib.h>

#include "common/buffer.h"
#include "dataplane/transport/json_fields.h"

#define MANIFEST_VERSION 1
#define BODY_CONTEXT "meshplane checkpoint 1"
#define KEY_CONTEXT "meshplane daemon key 1"

static struct buffer in_context(const char *context, const void *data, size_t length)
{
    struct buffer part = {0};

    buffer_append(&part, context, strlen(context) + 1);
    buffer_append(&part, data, length);
    return part;
}

static json_t *sign(const struct identity *identity, struct buffer part)
{
    uint8_t signature[SIGNATURE_SIZE];

    identity_sign(identity, part.data, part.length, signature);
    buffer_free(&part);
    return bytes_to_json(signature, sizeof(signature));
}

static bool is_signed(const json_t *signed_form, const char *field, const uint8_t *key,
                      struct buffer part)
{
    uint8_t signature[SIGNATURE_SIZE];
    bool valid = field_bytes(signed_form, field, signature, sizeof(signature)) &&
                 identity_verify(key, part.data, part.length, signature);

    buffer_free(&part);
    return valid;
}

static json_t *layers_to_json(const struct manifest *manifest)
{
    json_t *layers = json_array();

    for (const struct layer *layer = manifest->layers;
         layer < manifest->layers + manifest->layer_count; layer++)
        json_array_append_new(layers, json_pack("{ss sI sI}", "digest", layer->digest.hex,
                                                "stored_bytes", (json_int_t)layer->stored_bytes,
                                                "bytes", (json_int_t)layer->bytes));
    return layers;
}

static json_t *facts_to_json(const struct manifest *manifest)
{
    return json_pack("{sI sI sI sI so}", "sequence", (json_int_t)manifest->sequence, "epoch",
                     (json_int_t)manifest->epoch, "seq", (json_int_t)manifest->output_sequence,
                     "created", (json_int_t)manifest->created, "layers", layers_to_json(manifest));
}

json_t *manifest_sign(const struct manifest *manifest, const struct identity *daemon,
                      const struct identity *vault)
{
    json_t *fields = facts_to_json(manifest);

    json_object_set(fields, "spec", manifest->spec);
    json_object_set_new(fields, "public_key", bytes_to_json(daemon->public_key, PUBLIC_KEY_SIZE));
    char *body = json_dumps(fields, JSON_COMPACT);
    INVARIANT(body);
    json_t *signed_form =
        json_pack("{si ss so so}", "version", MANIFEST_VERSION, "body", body, "signature",
                  sign(daemon, in_context(BODY_CONTEXT, body, strlen(body))), "endorsement",
                  sign(vault, in_context(KEY_CONTEXT, daemon->public_key, PUBLIC_KEY_SIZE)));
    free(body);
    json_decref(fields);
    return signed_form;
}

static bool read_layers(const json_t *layers, struct manifest *manifest)
{
    const json_t *item;
    size_t i;

    if (json_array_size(layers) == 0 || json_array_size(layers) > LAYERS_MAX)
        return false;
    json_array_foreach(layers, i, item) {
        struct layer *layer = &manifest->layers[i];
        if (!digest_parse(json_string_value(json_object_get(item, "digest")), &layer->digest) ||
            !field_number(item, "stored_bytes", INT64_MAX / LAYERS_MAX, &layer->stored_bytes) ||
            !field_number(item, "bytes", INT64_MAX / LAYERS_MAX, &layer->bytes))
            return false;
    }
    manifest->layer_count = (unsigned)json_array_size(layers);
    return true;
}

int manifest_read(const json_t *signed_form, struct manifest *manifest, struct error *error)
{
    const char *body = json_string_value(json_object_get(signed_form, "body"));
    json_int_t version = json_integer_value(json_object_get(signed_form, "version"));

    *manifest = (struct manifest){0};
    if (version > MANIFEST_VERSION)
        return FAIL(error, -ENOSYS, "the checkpoint has version %lld, and this release reads %d",
                    version, MANIFEST_VERSION);
    json_t *fields = body ? json_loads(body, 0, NULL) : NULL;
    manifest->spec = json_incref(json_object_get(fields, "spec"));
    bool valid = json_is_string(json_object_get(manifest->spec, "name")) &&
                 json_is_string(json_object_get(manifest->spec, "kind")) &&
                 field_bytes(fields, "public_key", manifest->public_key, PUBLIC_KEY_SIZE) &&
                 field_number(fields, "sequence", INT64_MAX - 1, &manifest->sequence) &&
                 field_number(fields, "epoch", INT64_MAX, &manifest->epoch) &&
                 field_number(fields, "seq", INT64_MAX, &manifest->output_sequence) &&
                 field_number(fields, "created", INT64_MAX, &manifest->created) &&
                 read_layers(json_object_get(fields, "layers"), manifest);
    json_decref(fields);
    return valid ? 0 : FAIL(error, -EINVAL, "the checkpoint's manifest is malformed");
}

int manifest_verify(const json_t *signed_form, const uint8_t *vault_key, struct manifest *manifest,
                    struct error *error)
{
    if (manifest_read(signed_form, manifest, error) < 0)
        return error->code;
    const char *body = json_string_value(json_object_get(signed_form, "body"));
    if (!is_signed(signed_form, "signature", manifest->public_key,
                   in_context(BODY_CONTEXT, body, strlen(body))))
        return FAIL(error, -EACCES,
                    "the checkpoint is forged or damaged: its daemon did not sign it");
    if (vault_key && !is_signed(signed_form, "endorsement", vault_key,
                                in_context(KEY_CONTEXT, manifest->public_key, PUBLIC_KEY_SIZE)))
        return FAIL(error, -EACCES,
                    "the checkpoint is forged, or was made under another cluster key");
    return 0;
}

void manifest_free(struct manifest *manifest)
{
    json_decref(manifest->spec);
    manifest->spec = NULL;
}

json_t *manifest_digests(const struct manifest *manifest)
{
    json_t *digests = json_array();

    for (unsigned i = 0; i < manifest->layer_count; i++)
        json_array_append_new(digests, json_string(manifest->layers[i].digest.hex));
    return digests;
}

json_t *manifest_describe(const struct manifest *manifest)
{
    json_int_t stored_bytes = 0;
    json_int_t bytes = 0;

    for (unsigned i = 0; i < manifest->layer_count; i++) {
        stored_bytes += (json_int_t)manifest->layers[i].stored_bytes;
        bytes += (json_int_t)manifest->layers[i].bytes;
    }
    json_t *description =
        json_pack("{sO sO so sI sI}", "name", json_object_get(manifest->spec, "name"), "kind",
                  json_object_get(manifest->spec, "kind"), "origin",
                  id_to_json(identity_origin(manifest->public_key)), "bytes", bytes, "stored_bytes",
                  stored_bytes);
    json_object_update_new(description, facts_to_json(manifest));
    return description;
}

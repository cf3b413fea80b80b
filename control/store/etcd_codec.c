#include "control/store/etcd_codec.h"

#include <sodium.h>

#include "common/buffer.h"
#include "common/heap.h"
#include "common/log.h"
#include "common/text.h"

#define BASE64 sodium_base64_VARIANT_ORIGINAL

enum grpc_code {
    GRPC_INVALID_ARGUMENT = 3,
    GRPC_NOT_FOUND = 5,
    GRPC_PERMISSION_DENIED = 7,
    GRPC_RESOURCE_EXHAUSTED = 8,
    GRPC_UNAUTHENTICATED = 16,
};

int64_t etcd_number(const json_t *object, const char *key)
{
    const json_t *field = json_object_get(object, key);
    uint64_t number = 0;

    if (!json_is_string(field))
        return json_integer_value(field);
    return text_to_u64(json_string_value(field), &number) ? (int64_t)number : 0;
}

int64_t etcd_header(const json_t *answer, const char *key)
{
    return etcd_number(json_object_get(answer, "header"), key);
}

/* Frees `bytes`. */
static json_t *encode(struct buffer *bytes)
{
    size_t size = sodium_base64_encoded_len(bytes->length, BASE64);
    char *text = heap_zeroed(size);
    json_t *string = json_string(sodium_bin2base64(text, size, bytes->data, bytes->length, BASE64));

    free(text);
    buffer_free(bytes);
    return string;
}

static json_t *encode_text(const char *prefix, const json_t *text)
{
    struct buffer bytes = {0};

    buffer_append(&bytes, prefix, strlen(prefix));
    if (text)
        buffer_append(&bytes, json_string_value(text), json_string_length(text));
    return encode(&bytes);
}

/* The caller frees `bytes`, even after a failure. */
static bool decode(const json_t *pair, const char *key, struct buffer *bytes)
{
    const json_t *field = json_object_get(pair, key);
    size_t length = json_string_length(field);

    buffer_reserve(bytes, length + 1);
    return length == 0 || sodium_base642bin(bytes->data, length, json_string_value(field), length,
                                            NULL, &bytes->length, NULL, BASE64) == 0;
}

json_t *etcd_encode_range(const char *prefix)
{
    struct buffer end = {0};

    buffer_append(&end, prefix, strlen(prefix));
    end.data[end.length - 1]++;
    return json_pack("{so so}", "key", encode_text(prefix, NULL), "range_end", encode(&end));
}

json_t *etcd_encode_barrier(const char *prefix)
{
    return json_pack("{so sb}", "key", encode_text(prefix, NULL), "count_only", true);
}

json_t *etcd_encode_transaction(const char *prefix, json_t *transaction)
{
    json_t *conditions = json_array();
    json_t *writes = json_array();
    json_t *item;
    size_t i;

    json_array_foreach(json_object_get(transaction, "if"), i, item)
        json_array_append_new(conditions, json_pack("{so ss ss sO}", "key",
                                                    encode_text(prefix, json_array_get(item, 0)),
                                                    "target", "MOD", "result", "EQUAL",
                                                    "mod_revision", json_array_get(item, 1)));
    json_array_foreach(json_object_get(transaction, "put"), i, item)
        json_array_append_new(writes, json_pack("{s{so so sO}}", "request_put", "key",
                                                encode_text(prefix, json_array_get(item, 0)),
                                                "value", encode_text("", json_array_get(item, 1)),
                                                "lease", json_array_get(item, 2)));
    json_array_foreach(json_object_get(transaction, "delete"), i, item)
        json_array_append_new(
            writes, json_pack("{s{so}}", "request_delete_range", "key", encode_text(prefix, item)));
    /* Without a read in it, a member would check mere conditions against its own, stale, copy. */
    return json_pack("{so so s[{so}]}", "compare", conditions, "success", writes, "failure",
                     "request_range", etcd_encode_barrier(prefix));
}

json_t *etcd_key_after(const json_t *pair)
{
    struct buffer key = {0};

    if (decode(pair, "key", &key) && key.length > 0) {
        buffer_append(&key, "", 1);
        return encode(&key);
    }
    buffer_free(&key);
    return NULL;
}

/* Gives NULL unless the field, after `skip` bytes, is UTF-8 without a zero, and not too long. */
static json_t *decode_text(const json_t *pair, const char *key, size_t skip, size_t most)
{
    struct buffer bytes = {0};
    json_t *text = NULL;

    if (decode(pair, key, &bytes) && bytes.length >= skip && bytes.length - skip <= most &&
        !memchr(bytes.data, 0, bytes.length))
        text = json_stringn((const char *)bytes.data + skip, bytes.length - skip);
    buffer_free(&bytes);
    return text;
}

void etcd_decode_entry(const char *prefix, const json_t *pair, bool deleted, json_t *entries)
{
    json_t *key = decode_text(pair, "key", strlen(prefix), STORE_KEY_MAX);

    if (json_string_length(key) == 0) {
        if (!deleted)
            log_warning("ignoring a key that another program has put under %s in etcd", prefix);
        json_decref(key);
        return;
    }
    json_t *value = deleted ? json_null() : decode_text(pair, "value", 0, STORE_VALUE_MAX);
    /* An empty value is one that no release can read, and its revision lets it be replaced. */
    json_array_append_new(entries, json_pack("[ooII]", key, value ? value : json_string(""),
                                             (json_int_t)etcd_number(pair, "mod_revision"),
                                             (json_int_t)etcd_number(pair, "lease")));
}

static void translate(int64_t code, const char *message, struct error *error)
{
    if (strcmp(message, "etcdserver: no leader") == 0)
        error_format(error, -EAGAIN, "it has no leader");
    else if (code == GRPC_NOT_FOUND && strstr(message, "lease"))
        error_format(error, -ENOENT, "the lease has run out");
    else if (code == GRPC_RESOURCE_EXHAUSTED && strstr(message, "space"))
        error_format(error, -ENOSPC,
                     "etcd is over its quota: compact and defragment it, or raise "
                     "--quota-backend-bytes, and then run `etcdctl alarm disarm`");
    else if (code == GRPC_RESOURCE_EXHAUSTED)
        error_format(error, -EBUSY, "etcd refused the request: %s", message);
    else if (code == GRPC_PERMISSION_DENIED || code == GRPC_UNAUTHENTICATED ||
             strstr(message, "user name"))
        error_format(error, -EACCES,
                     "etcd wants a user, and a node has only a certificate to show: %s", message);
    else if (code == GRPC_INVALID_ARGUMENT)
        error_format(error, -EINVAL, "etcd refused the request: %s", message);
    else
        error_format(error, -ENOTCONN, "%s", message);
}

json_t *etcd_decode_answer(json_t *object, const struct error *failure, struct error *error)
{
    /* A stream wraps its answers and its errors. Releases differ in how they name the code. */
    json_t *answer = json_object_get(object, "result") ?: object;
    json_t *wrapped = json_object_get(object, "error");
    json_t *status = json_is_object(wrapped) ? wrapped : object;
    const char *message = json_string_value(json_object_get(status, "message"));

    if (failure)
        *error = *failure;
    else if (message)
        translate(etcd_number(status, "grpc_code") ?: etcd_number(status, "code"), message, error);
    else if (!json_is_object(json_object_get(answer, "header")))
        error_format(error, -ENOTCONN, "it is not etcd's JSON gateway: its answer has no header");
    else
        return answer;
    return NULL;
}

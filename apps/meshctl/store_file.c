#include "apps/meshctl/store_file.h"

#include <sodium.h>
#include <stdio.h>

#include "common/file.h"
#include "common/heap.h"
#include "control/store/store.h"
#include "dataplane/transport/json_fields.h"

#define FORMAT "meshplane-store"
#define VERSION 1
#define DIGEST_SIZE 32
#define LINE_SIZE (2 * STORE_TRANSACTION_MAX) /* every entry once fitted in a transaction */

/* Takes over `object`. */
static void add_line(struct buffer *text, json_t *object)
{
    char *line = json_dumps(object, JSON_COMPACT);

    INVARIANT(line);
    buffer_append(text, line, strlen(line));
    buffer_append(text, "\n", 1);
    free(line);
    json_decref(object);
}

static int compare_entries(const void *a, const void *b)
{
    return strcmp(json_string_value(json_array_get(*(json_t *const *)a, 0)),
                  json_string_value(json_array_get(*(json_t *const *)b, 0)));
}

void backup_encode(const struct backup *backup, struct buffer *text)
{
    size_t count = json_array_size(backup->entries);
    json_t **sorted = heap_zeroed((count + 1) * sizeof(json_t *));
    uint8_t digest[DIGEST_SIZE];

    for (size_t i = 0; i < count; i++)
        sorted[i] = json_array_get(backup->entries, i);
    qsort(sorted, count, sizeof(json_t *), compare_entries);
    add_line(text, json_pack("{ss si so}", "format", FORMAT, "version", VERSION, "cluster_key",
                             bytes_to_json(backup->cluster_key, PUBLIC_KEY_SIZE)));
    for (size_t i = 0; i < count; i++)
        add_line(text, json_pack("{sO sO}", "key", json_array_get(sorted[i], 0), "value",
                                 json_array_get(sorted[i], 1)));
    free(sorted);
    crypto_generichash(digest, sizeof(digest), text->data, text->length, NULL, 0);
    add_line(text, json_pack("{sI so}", "keys", (json_int_t)count, "blake2b",
                             bytes_to_json(digest, sizeof(digest))));
    buffer_append(text, "", 1);
    text->length--;
}

struct loader {
    crypto_generichash_state hash;
    struct backup *backup;
    struct path_text name;
    struct error *error;
    size_t line_number;
    bool ended;
};

static int take_header(struct loader *loader, const json_t *header)
{
    const char *format = json_string_value(json_object_get(header, "format"));
    json_int_t version = json_integer_value(json_object_get(header, "version"));
    bool ours = format && strcmp(format, FORMAT) == 0;

    if (ours && version != VERSION)
        return FAIL(loader->error, -ENOSYS,
                    "%s has version %lld, and this release reads %d: use a newer meshctl",
                    loader->name.text, version, VERSION);
    if (!ours || !field_bytes(header, "cluster_key", loader->backup->cluster_key, PUBLIC_KEY_SIZE))
        return FAIL(loader->error, -EINVAL, "%s is not a backup from `meshctl store export`",
                    loader->name.text);
    return 0;
}

static int take_trailer(struct loader *loader, const json_t *trailer)
{
    uint8_t stated[DIGEST_SIZE];
    uint8_t digest[DIGEST_SIZE];

    loader->ended = true;
    crypto_generichash_final(&loader->hash, digest, sizeof(digest));
    if (field_bytes(trailer, "blake2b", stated, sizeof(stated)) &&
        memcmp(stated, digest, sizeof(digest)) == 0 &&
        (size_t)json_integer_value(json_object_get(trailer, "keys")) ==
            json_array_size(loader->backup->entries))
        return 0;
    return FAIL(loader->error, -EINVAL,
                "%s does not match its checksum, so it was damaged or edited: use another copy",
                loader->name.text);
}

static int take_entry(struct loader *loader, json_t *object)
{
    json_t *entries = loader->backup->entries;
    const char *last =
        json_string_value(json_array_get(json_array_get(entries, json_array_size(entries) - 1), 0));
    const char *key;
    const char *value;

    /* The order shows that no key comes twice. */
    if (loader->ended || json_unpack(object, "{ss ss}", "key", &key, "value", &value) < 0 ||
        (last && strcmp(last, key) >= 0))
        return FAIL(loader->error, -EINVAL, "%s is damaged at line %zu: use another copy",
                    loader->name.text, loader->line_number);
    json_array_append_new(entries, json_pack("[ss]", key, value));
    return 0;
}

static int take_line(struct loader *loader, const char *line)
{
    json_t *object = json_loads(line, 0, NULL);
    int result = ++loader->line_number == 1 ? take_header(loader, object)
                 : !loader->ended && json_object_get(object, "blake2b")
                     ? take_trailer(loader, object)
                     : take_entry(loader, object);

    if (!loader->ended)
        crypto_generichash_update(&loader->hash, (const uint8_t *)line, strlen(line));
    json_decref(object);
    return result;
}

int backup_load(const char *path, struct backup *backup, struct error *error)
{
    struct loader loader = {.backup = backup, .name = file_shown(path), .error = error};
    FILE *file = fopen(path, "re");
    int result = 0;

    if (!file)
        return file_fail("read", path, error);
    char *line = heap_zeroed(LINE_SIZE);
    backup->entries = json_array();
    crypto_generichash_init(&loader.hash, NULL, 0, DIGEST_SIZE);
    while (result == 0 && fgets(line, LINE_SIZE, file))
        result = take_line(&loader, line);
    /* A fault in an entry that ends the file without a newline is where the file was cut. */
    bool cut = !loader.ended && feof(file) && (result == 0 || loader.line_number > 1);
    if (ferror(file))
        result = file_fail("read", path, error);
    else if (cut)
        result = FAIL(error, -EINVAL, "%s is cut short, and has no checksum: use another copy",
                      loader.name.text);
    free(line);
    fclose(file);
    return result;
}

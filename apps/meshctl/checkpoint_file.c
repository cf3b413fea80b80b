#include "apps/meshctl/checkpoint_file.h"

#include "common/heap.h"

#define MAGIC "MESHCKPT"
#define FILE_VERSION 1
#define HEADER_SIZE 16
#define MANIFEST_SIZE_MAX (256 * KIB)

int checkpoint_file_begin(struct file_draft *draft, const json_t *signed_form, struct error *error)
{
    char *text = json_dumps(signed_form, JSON_COMPACT);
    WRITER_ON_STACK(header, HEADER_SIZE);

    INVARIANT(text);
    write_bytes(&header, MAGIC, strlen(MAGIC));
    write_u32(&header, FILE_VERSION);
    write_u32(&header, (uint32_t)strlen(text));
    int status = file_draft_append(draft, header.start, header.length, error);
    if (status == 0)
        status = file_draft_append(draft, text, strlen(text), error);
    free(text);
    return status;
}

static int read_manifest(struct checkpoint_file *file, struct error *error)
{
    uint8_t bytes[HEADER_SIZE];
    struct reader header = reader_of(bytes, fread(bytes, 1, sizeof(bytes), file->stream));
    const uint8_t *magic = read_span(&header, strlen(MAGIC));
    uint32_t version = read_u32(&header);
    size_t length = read_u32(&header);

    if (header.failed || memcmp(magic, MAGIC, strlen(MAGIC)) != 0 || length > MANIFEST_SIZE_MAX)
        return FAIL(error, -EINVAL, "it is not a file from `meshctl checkpoint save`");
    if (version != FILE_VERSION)
        return FAIL(error, -ENOSYS, "it has version %u, and this release reads %d", version,
                    FILE_VERSION);
    char *text = heap_resize(NULL, length);
    bool whole = fread(text, 1, length, file->stream) == length;
    file->signed_form = whole ? json_loadb(text, length, 0, NULL) : NULL;
    free(text);
    if (!whole)
        return FAIL(error, -EBADMSG, "the checkpoint is truncated");
    return manifest_verify(file->signed_form, NULL, &file->manifest, error);
}

static int check_layer(FILE *stream, const struct layer *layer, struct error *error)
{
    static uint8_t slice[64 * KIB];
    struct digester digester;

    for (digester_start(&digester); digester.bytes < layer->stored_bytes;) {
        size_t length =
            fread(slice, 1, MIN(sizeof(slice), layer->stored_bytes - digester.bytes), stream);
        if (length == 0)
            return FAIL(error, -EBADMSG, "the checkpoint is truncated");
        digester_add(&digester, slice, length);
    }
    struct digest digest = digester_finish(&digester);
    if (!digest_equal(&digest, &layer->digest))
        return FAIL(error, -EBADMSG,
                    "the checkpoint is forged or damaged: a layer does not match its digest");
    return 0;
}

int checkpoint_file_open(struct checkpoint_file *file, const char *path, struct error *error)
{
    identity_setup();
    *file = (struct checkpoint_file){.stream = fopen(path, "rbe")};
    if (!file->stream)
        return file_fail("read", path, error);
    int status = read_manifest(file, error);
    off_t layers_at = ftello(file->stream);
    for (unsigned i = 0; status == 0 && i < file->manifest.layer_count; i++)
        status = check_layer(file->stream, &file->manifest.layers[i], error);
    if (status == 0 && fgetc(file->stream) != EOF)
        status = FAIL(error, -EBADMSG, "it has more bytes than its manifest lists");
    if (status < 0)
        return FAIL(error, status, "%s: %s", file_shown(path).text, error->text);
    return fseeko(file->stream, layers_at, SEEK_SET) < 0 ? file_fail("read twice", path, error) : 0;
}

void checkpoint_file_close(struct checkpoint_file *file)
{
    if (file->stream)
        fclose(file->stream);
    json_decref(file->signed_form);
    manifest_free(&file->manifest);
}

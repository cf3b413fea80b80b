#include "apps/meshctl/graph_upload.h"

#include <unistd.h>

#include "apps/meshctl/blob_transfer.h"
#include "apps/meshctl/cluster.h"
#include "apps/meshctl/graph_open.h"
#include "apps/meshctl/print.h"
#include "dataplane/engine/bounds.h"
#include "dataplane/engine/settings.h"

/* With one copy, losing the daemon's node could lose the model that it needs to start again. */
static int copy_elsewhere(struct cli *cli, const char *digest, const char *holder)
{
    json_t *nodes = json_array();
    bool stale = false;
    int status = cluster_list(cli, "nodes", "nodes", "name", nodes, &stale);
    json_t *node;
    json_t *answer;
    size_t i;

    json_array_foreach(nodes, i, node) {
        if (status < 0 || strcmp(print_field(node, "name").text, holder) == 0 ||
            strcmp(print_field(node, "health").text, "healthy") != 0)
            continue;
        if (cluster_call(
                cli, "blob.fetch",
                json_pack("{ss sO}", "digest", digest, "node", json_object_get(node, "name")),
                &answer) == 0) {
            json_decref(answer);
            break;
        }
        print_warning("node '%s' took no copy of the model: %s", print_field(node, "name").text,
                      cli->error.text);
    }
    json_decref(nodes);
    return status;
}

static int upload(struct cli *cli, const char *path, struct digest *digest)
{
    struct buffer content = {0};
    json_t *answer;

    if (digest_parse(path, digest) && access(path, F_OK) < 0)
        return 0;
    if (graph_read(path, MODEL_BYTES_MAX, &content, &cli->error) < 0)
        return cli->error.code;
    FILE *from = fmemopen(content.data, content.length, "r");
    json_t *anywhere = json_object();
    INVARIANT(from);
    int status = blob_upload(cli, from, UINT64_MAX, anywhere, &answer);
    json_decref(anywhere);
    fclose(from);
    buffer_free(&content);
    if (status < 0)
        return status;
    digest_parse(print_field(answer, "digest").text, digest);
    status = copy_elsewhere(cli, digest->hex, print_field(answer, "node").text);
    json_decref(answer);
    return status;
}

static void add_once(json_t *blobs, const char *digest)
{
    const json_t *blob;
    size_t i;

    json_array_foreach(blobs, i, blob)
        if (strcmp(json_string_value(blob) ?: "", digest) == 0)
            return;
    json_array_append_new(blobs, json_string(digest));
}

static int upload_setting(struct cli *cli, json_t *settings, const char *key, bool is_list,
                          json_t *blobs)
{
    const char *rest = json_string_value(json_object_get(settings, key));
    char digests[MODELS_MAX * sizeof(struct digest)] = "";
    char path[PATH_MAX];
    struct digest digest;

    for (size_t count = 0, length = 0; rest; count++) {
        const char *whole = rest;
        if (is_list && (count == MODELS_MAX - 1 || !next_item(&rest, path, sizeof(path))))
            return MISUSE(cli, "the setting '%s' takes 1 to %d files", key, MODELS_MAX - 1);
        rest = is_list ? rest : NULL;
        if (upload(cli, is_list ? path : whole, &digest) < 0)
            return cli->error.code;
        add_once(blobs, digest.hex);
        length += (size_t)snprintf(digests + length, sizeof(digests) - length, "%s%s",
                                   count ? "," : "", digest.hex);
    }
    if (digests[0])
        json_object_set_new(settings, key, json_string(digests));
    return 0;
}

int graph_upload(struct cli *cli, json_t *settings, json_t *blobs)
{
    return upload_setting(cli, settings, "model", false, blobs)
               ?: upload_setting(cli, settings, "library", true, blobs);
}

/* meshctl blob put, get, ls and rm. */
#include <unistd.h>

#include "apps/meshctl/blob_transfer.h"
#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"

/* clang-format off */
#define DIGEST_PARAMETER \
    {"DIGEST", PARAMETER_TEXT, "As `blob put` and `blob ls` give it", .required = true}
/* clang-format on */

static int run_put(struct cli *cli)
{
    const char *path = argument_text(cli, "FILE");
    FILE *file = fopen(path, "rbe");
    json_t *answer;

    if (!file)
        return file_fail("read", path, &cli->error);
    json_t *where = json_pack("{s:s*}", "node", argument_text(cli, "--node"));
    int status = blob_upload(cli, file, UINT64_MAX, where, &answer);
    json_decref(where);
    fclose(file);
    if (status < 0)
        return status;
    if (cli->json)
        print_json(json_incref(answer));
    else
        print_line("%s", print_field(answer, "digest").text);
    json_decref(answer);
    return 0;
}

const struct command blob_put_command = {
    "blob put",
    "Store a file in the cluster, and print its digest",
    (const struct parameter[]){
        {"FILE", PARAMETER_TEXT, "The file", .required = true},
        {"--node", PARAMETER_NAME, "The node to hold it, or else the one that answers",
         .value = "NODE"},
        {0},
    },
    run_put,
};

static int read_digest(struct cli *cli, struct digest *digest)
{
    if (digest_parse(argument_text(cli, "DIGEST"), digest))
        return 0;
    return MISUSE(cli, "a digest is %d hexadecimal digits", 2 * DIGEST_SIZE);
}

static int run_get(struct cli *cli)
{
    const char *path = argument_text(cli, "FILE");
    struct file_draft draft;
    struct digest digest;

    if (read_digest(cli, &digest) < 0)
        return cli->error.code;
    if (!path && (cli->json || isatty(STDOUT_FILENO)))
        return MISUSE(cli, "give a FILE, since a blob's bytes are not for a terminal or for JSON");
    if (path && blob_destination(cli, path, &draft) < 0)
        return cli->error.code;
    json_t *which =
        json_pack("{s:s,s:s*}", "digest", digest.hex, "node", argument_text(cli, "--node"));
    int status = blob_download(cli, which, path ? &draft : NULL);
    if (path)
        status = file_draft_close(&draft, status, FILE_REPLACE, &cli->error);
    if (status == 0 && cli->json)
        print_json(json_incref(which));
    json_decref(which);
    return status;
}

const struct command blob_get_command = {
    "blob get",
    "Fetch a blob, and check it against its digest",
    (const struct parameter[]){
        DIGEST_PARAMETER,
        {"FILE", PARAMETER_TEXT, .help = "The file to write, or else standard output"},
        {"--node", PARAMETER_NAME, "The node to go through, which then holds it too",
         .value = "NODE"},
        {0},
    },
    run_get,
};

static int run_ls(struct cli *cli)
{
    return cluster_show_list(cli, "blob.ls", "blobs", "digest",
                             (const char *[]){"digest", "bytes", "holders", NULL});
}

const struct command blob_ls_command = {"blob ls", "List the blobs, and who holds each", NULL,
                                        run_ls};

static void print_removed(const struct cli *cli, json_t *result)
{
    print_line("removed %s", print_field(result, "digest").text);
}

static int run_rm(struct cli *cli)
{
    struct digest digest;

    if (read_digest(cli, &digest) < 0)
        return cli->error.code;
    return cluster_show(cli, "blob.rm", json_pack("{s:s}", "digest", digest.hex), print_removed);
}

const struct command blob_rm_command = {
    "blob rm",
    "Remove a blob from every node",
    (const struct parameter[]){DIGEST_PARAMETER, {0}},
    run_rm,
};

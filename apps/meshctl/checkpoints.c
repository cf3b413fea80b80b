/* meshctl checkpoint take, ls, save, inspect, restore and drop. */
#include "apps/meshctl/blob_transfer.h"
#include "apps/meshctl/checkpoint_file.h"
#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "common/clock.h"

/* clang-format off */
#define NAME_PARAMETER {"NAME", PARAMETER_NAME, "The daemon", .required = true}
#define FILE_PARAMETER {"FILE", PARAMETER_TEXT, "The checkpoint's file", .required = true}
/* clang-format on */
#define POLL_INTERVAL (20 * MILLISECOND)
#define SAVE_TRIES 16

static json_t *named(const struct cli *cli)
{
    return json_pack("{s:s}", "name", argument_text(cli, "NAME"));
}

static void print_checkpoint(const struct cli *cli, json_t *checkpoint)
{
    size_t layers = json_array_size(json_object_get(checkpoint, "layers"));

    print_line("checkpoint %s of %s, at output %s: %s bytes, stored as %s in %zu layer%s",
               print_field(checkpoint, "sequence").text, print_field(checkpoint, "name").text,
               print_field(checkpoint, "seq").text, print_field(checkpoint, "bytes").text,
               print_field(checkpoint, "stored_bytes").text, layers, layers == 1 ? "" : "s");
}

static void print_manifest(const struct cli *cli, const struct manifest *manifest, bool whole)
{
    json_t *description = manifest_describe(manifest);

    if (cli->json)
        print_json(json_incref(description));
    else if (whole)
        print_fields(description);
    else
        print_checkpoint(cli, description);
    json_decref(description);
}

static int run_take(struct cli *cli)
{
    json_t *arguments = named(cli);

    json_object_set_new(arguments, "whole", json_boolean(argument_given(cli, "--whole")));
    return cluster_show(cli, "checkpoint.take", arguments, print_checkpoint);
}

const struct command checkpoint_take_command = {
    "checkpoint take",
    "Checkpoint a daemon now, without stopping it",
    (const struct parameter[]){
        NAME_PARAMETER,
        {"--whole", PARAMETER_SWITCH, .help = "Write all of its state, not only what has changed"},
        {0},
    },
    run_take,
};

static int run_ls(struct cli *cli)
{
    static const char *const keys[] = {"name",  "kind",         "sequence", "seq",
                                       "bytes", "stored_bytes", "holders",  NULL};

    return cluster_show_list(cli, "checkpoint.ls", "checkpoints", "name", keys);
}

const struct command checkpoint_ls_command = {"checkpoint ls",
                                              "List each daemon's latest checkpoint", NULL, run_ls};

/* "keep" holds every layer on the nodes, since a newer checkpoint may replace this at any time. */
static json_t *layer_of(json_t *record, const struct manifest *manifest, unsigned index)
{
    return json_pack("{s:s,s:b,s:O*,s:o}", "digest", manifest->layers[index].digest.hex, "layer",
                     true, "holders", json_object_get(record, "holders"), "keep",
                     manifest_digests(manifest));
}

/* Brings all the layers to the node that answers, where reading any one holds the others. */
static int gather(struct cli *cli, json_t *record, struct manifest *manifest)
{
    int status = manifest_verify(json_object_get(record, "manifest"), NULL, manifest, &cli->error);
    json_t *answer;

    for (unsigned i = 0; status == 0 && i < manifest->layer_count; i++)
        if ((status = cluster_call(cli, "blob.fetch", layer_of(record, manifest, i), &answer)) == 0)
            json_decref(answer);
    return status;
}

/* Starts over if the checkpoint is replaced before its layers are held. Free both either way. */
static int gather_latest(struct cli *cli, json_t **record, struct manifest *manifest)
{
    int status = -ENOENT;

    for (unsigned tries = 0; status == -ENOENT && tries < SAVE_TRIES; tries++) {
        json_t *latest;
        if (cluster_call(cli, "checkpoint.get", named(cli), &latest) < 0)
            return cli->error.code;
        bool same = json_equal(latest, *record);
        json_decref(*record);
        *record = latest;
        if (same)
            break;
        manifest_free(manifest);
        status = gather(cli, latest, manifest);
    }
    return status;
}

static int write_file(struct cli *cli, json_t *record, const struct manifest *manifest)
{
    struct file_draft draft;

    if (blob_destination(cli, argument_text(cli, "FILE"), &draft) < 0)
        return cli->error.code;
    int status = checkpoint_file_begin(&draft, json_object_get(record, "manifest"), &cli->error);
    for (unsigned i = 0; status == 0 && i < manifest->layer_count; i++) {
        json_t *which = layer_of(record, manifest, i);
        status = blob_download(cli, which, &draft);
        json_decref(which);
    }
    return file_draft_close(&draft, status, FILE_REPLACE, &cli->error);
}

static int run_save(struct cli *cli)
{
    struct manifest manifest = {0};
    json_t *record = NULL;
    json_t *taken;

    if (!argument_given(cli, "--latest")) {
        if (cluster_call(cli, "checkpoint.take", named(cli), &taken) < 0)
            return cli->error.code;
        json_decref(taken);
    }
    int status = gather_latest(cli, &record, &manifest);
    if (status == 0)
        status = write_file(cli, record, &manifest);
    if (status == 0)
        print_manifest(cli, &manifest, false);
    manifest_free(&manifest);
    json_decref(record);
    return status;
}

const struct command checkpoint_save_command = {
    "checkpoint save",
    "Checkpoint a daemon, and write that to a file",
    (const struct parameter[]){
        NAME_PARAMETER,
        FILE_PARAMETER,
        {"--latest", PARAMETER_SWITCH, .help = "Write the checkpoint that it has, and take none"},
        {0},
    },
    run_save,
};

static int run_inspect(struct cli *cli)
{
    struct checkpoint_file file;
    int status = checkpoint_file_open(&file, argument_text(cli, "FILE"), &cli->error);

    if (status == 0)
        print_manifest(cli, &file.manifest, true);
    checkpoint_file_close(&file);
    return status;
}

const struct command checkpoint_inspect_command = {
    "checkpoint inspect",
    "Check a checkpoint's file and describe it. Needs no cluster",
    (const struct parameter[]){FILE_PARAMETER, {0}},
    run_inspect,
};

static int upload_layers(struct cli *cli, struct checkpoint_file *file)
{
    json_t *where =
        json_pack("{s:b,s:o}", "layer", true, "keep", manifest_digests(&file->manifest));
    json_t *answer;
    int status = 0;

    for (unsigned i = 0; status == 0 && i < file->manifest.layer_count; i++)
        if ((status = blob_upload(cli, file->stream, file->manifest.layers[i].stored_bytes, where,
                                  &answer)) == 0)
            json_decref(answer);
    json_decref(where);
    return status;
}

static bool is_in_state(json_t *daemon, const char *state)
{
    return strcmp(print_field(daemon, "state").text, state) == 0;
}

/* The daemon's node restores it in its own time. */
static int await_start(struct cli *cli, json_t *restored)
{
    json_t *daemon;
    int status = 0;

    for (;; json_decref(daemon)) {
        if (cluster_call(cli, "show", json_copy(restored), &daemon) < 0)
            return cli->error.code;
        if (json_object_get(daemon, "problem") ||
            !(is_in_state(daemon, "starting") || is_in_state(daemon, "unreachable")))
            break;
        cluster_wait(cli, NULL, 0, clock_now() + POLL_INTERVAL);
    }
    const char *problem = json_string_value(json_object_get(daemon, "problem"));
    if (problem)
        status =
            FAIL(&cli->error, -EIO, "it cannot start, and its node will keep trying: %s", problem);
    else if (is_in_state(daemon, "pending"))
        status = FAIL(&cli->error, -ENOTCONN,
                      "its node is lost: it will start from this checkpoint once it has one");
    else if (cli->json)
        print_json(json_incref(daemon));
    else
        print_line("restored %s on %s", print_field(daemon, "name").text,
                   print_field(daemon, "node").text);
    json_decref(daemon);
    return status;
}

static int ask_to_restore(struct cli *cli, const struct checkpoint_file *file, bool dry_run,
                          json_t **answer)
{
    return cluster_call(cli, "checkpoint.restore",
                        json_pack("{s:O,s:s*,s:s*,s:b,s:b}", "manifest", file->signed_form, "name",
                                  argument_text(cli, "--as"), "node", argument_text(cli, "--node"),
                                  "force", argument_given(cli, "--force"), "dry_run", dry_run),
                        answer);
}

static int run_restore(struct cli *cli)
{
    struct checkpoint_file file;
    json_t *checked = NULL;
    json_t *restored = NULL;
    /* The dry run spares a refused checkpoint its upload. */
    bool failed = checkpoint_file_open(&file, argument_text(cli, "FILE"), &cli->error) < 0 ||
                  ask_to_restore(cli, &file, true, &checked) < 0 || upload_layers(cli, &file) < 0 ||
                  ask_to_restore(cli, &file, false, &restored) < 0 ||
                  await_start(cli, restored) < 0;

    json_decref(checked);
    json_decref(restored);
    checkpoint_file_close(&file);
    return failed ? cli->error.code : 0;
}

const struct command checkpoint_restore_command = {
    "checkpoint restore",
    "Put a daemon back to a checkpoint's file, or spawn one from it",
    (const struct parameter[]){
        FILE_PARAMETER,
        {"--as", PARAMETER_NAME, "Spawn a new daemon of this name", .value = "NAME"},
        {"--node", PARAMETER_NAME, "A new daemon's node, or else the cluster chooses",
         .value = "NODE"},
        {"--force", PARAMETER_SWITCH, .help = "Go back to it even if the daemon has a newer one"},
        {0},
    },
    run_restore,
};

static void print_dropped(const struct cli *cli, json_t *result)
{
    print_line("dropped the checkpoint of %s", print_field(result, "name").text);
}

static int run_drop(struct cli *cli)
{
    return cluster_show(cli, "checkpoint.drop", named(cli), print_dropped);
}

const struct command checkpoint_drop_command = {
    "checkpoint drop",
    "Discard a daemon's checkpoint, so that it would start again empty",
    (const struct parameter[]){NAME_PARAMETER, {0}},
    run_drop,
};

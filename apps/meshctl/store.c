/* meshctl store export and import. */
#include <stdio.h>
#include <sys/stat.h>

#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "apps/meshctl/store_file.h"
#include "common/file.h"
#include "control/store/store.h"
#include "dataplane/transport/json_fields.h"

/* An import's page is one transaction, which names each key twice. */
#define PAGE_BYTES (STORE_TRANSACTION_MAX / 4)

/* Appends the next page to the backup. Gives 1 if more follow. */
static int fetch_page(struct cli *cli, struct backup *backup)
{
    size_t before = json_array_size(backup->entries);
    json_t *page;
    json_t *entry;
    size_t i;
    int result = cluster_call(cli, "export", json_pack("{sI}", "from", (json_int_t)before), &page);

    if (result < 0)
        return result;
    bool more = json_is_true(json_object_get(page, "more"));
    bool valid = field_bytes(page, "cluster_key", backup->cluster_key, PUBLIC_KEY_SIZE);
    json_array_foreach(json_object_get(page, "entries"), i, entry) {
        valid &= json_unpack_ex(entry, NULL, JSON_VALIDATE_ONLY, "[ss]") == 0;
        json_array_append(backup->entries, entry);
    }
    json_decref(page);
    if (!valid || (more && json_array_size(backup->entries) == before))
        return FAIL(&cli->error, -EPROTO, "the node's answer is not a page of an export");
    return more;
}

static int save(struct cli *cli, const struct backup *backup, const char *path)
{
    size_t count = json_array_size(backup->entries);
    struct buffer text = {0};
    int result = 0;

    backup_encode(backup, &text);
    if (path)
        result = file_write(path, (const char *)text.data, 0600, FILE_REPLACE, &cli->error);
    else
        fwrite(text.data, 1, text.length, stdout);
    buffer_free(&text);
    if (result == 0 && path && cli->json)
        print_json(json_pack("{sI}", "keys", (json_int_t)count));
    else if (result == 0 && path)
        print_line("exported %zu keys to %s", count, path);
    return result;
}

static int run_export(struct cli *cli)
{
    const char *path = argument_text(cli, "FILE");
    struct stat status;
    int result = 1;

    /* Renaming over a link or a device, such as /dev/stdout, would destroy it. */
    if (path && lstat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return MISUSE(cli, "%s is not a plain file: name one, or none for standard output",
                      file_shown(path).text);
    struct backup backup = {.entries = json_array()};
    while (result > 0)
        result = fetch_page(cli, &backup);
    if (result == 0)
        result = save(cli, &backup, path);
    json_decref(backup.entries);
    return result;
}

const struct command store_export_command = {
    "store export",
    "Back up the store, as it is at one moment",
    (const struct parameter[]){
        {"FILE", PARAMETER_TEXT, .help = "The file to write or replace. Else standard output"},
        {0},
    },
    run_export,
};

struct tally {
    json_int_t written;
    json_t *differing;
};

static json_t *cut_page(const struct backup *backup, size_t *next)
{
    json_t *page = json_array();
    size_t bytes = 0;

    while (*next < json_array_size(backup->entries) &&
           json_array_size(page) < STORE_OPERATIONS_MAX) {
        json_t *entry = json_array_get(backup->entries, *next);
        bytes += json_dumpb(entry, NULL, 0, JSON_COMPACT);
        if (bytes > PAGE_BYTES && json_array_size(page) > 0)
            break;
        json_array_append(page, entry);
        ++*next;
    }
    return page;
}

/* With no tally, the cluster only checks the pages. Even an empty backup has its key checked. */
static int send_pages(struct cli *cli, const struct backup *backup, struct tally *tally)
{
    size_t next = 0;

    do {
        json_t *arguments = json_pack("{so so sb}", "cluster_key",
                                      bytes_to_json(backup->cluster_key, PUBLIC_KEY_SIZE),
                                      "entries", cut_page(backup, &next), "check", !tally);
        json_t *answer;
        int result = cluster_call(cli, "import", arguments, &answer);
        if (result < 0)
            return FAIL(&cli->error, result, "%s: %s",
                        tally ? "the import stopped partway, and may be run again"
                              : "nothing was imported",
                        cli->error.text);
        if (tally) {
            tally->written += json_integer_value(json_object_get(answer, "written"));
            json_array_extend(tally->differing, json_object_get(answer, "differing"));
        }
        json_decref(answer);
    } while (next < json_array_size(backup->entries));
    return 0;
}

static void report(const struct cli *cli, const struct backup *backup, const struct tally *tally)
{
    json_int_t kept = (json_int_t)json_array_size(backup->entries) - tally->written;
    json_t *key;
    size_t i;

    json_array_foreach(tally->differing, i, key)
        if (json_is_string(key))
            print_warning("the store keeps its own %s, which differs from the backup's",
                          json_string_value(key));
    if (cli->json)
        print_json(json_pack("{sI sI sO}", "written", tally->written, "kept", kept, "differing",
                             tally->differing));
    else
        print_line("imported %lld keys, and kept %lld that were there already", tally->written,
                   kept);
}

static int run_import(struct cli *cli)
{
    struct backup backup = {0};
    struct tally tally = {.differing = json_array()};
    int result = backup_load(argument_text(cli, "FILE"), &backup, &cli->error);

    if (result == 0)
        result = send_pages(cli, &backup, NULL);
    if (result == 0)
        result = send_pages(cli, &backup, &tally);
    if (result == 0)
        report(cli, &backup, &tally);
    json_decref(tally.differing);
    json_decref(backup.entries);
    return result;
}

const struct command store_import_command = {
    "store import",
    "Add a backup's keys to the store, and start its daemons again",
    (const struct parameter[]){
        {"FILE", PARAMETER_TEXT, "A file from `meshctl store export`", .required = true},
        {0},
    },
    run_import,
};

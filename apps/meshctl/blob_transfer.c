#include "apps/meshctl/blob_transfer.h"

#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "apps/meshctl/cluster.h"
#include "dataplane/transport/calls.h"
#include "dataplane/transport/json_fields.h"

#define SLICE (256 * KIB)

static int check_digest(struct cli *cli, struct digester *digester, const json_t *expected)
{
    const char *hex = json_string_value(json_object_get(expected, "digest"));

    if (hex && strcmp(digester_finish(digester).hex, hex) == 0)
        return 0;
    return FAIL(&cli->error, -EBADMSG, "the bytes that were carried do not match the digest");
}

int blob_upload(struct cli *cli, FILE *from, uint64_t most, json_t *where, json_t **answer)
{
    static uint8_t slice[SLICE];
    struct digester digester;

    identity_setup();
    uint64_t id = random_id();
    digester_start(&digester);
    for (bool last = false; !last;) {
        size_t length = fread(slice, 1, MIN(sizeof(slice), most - digester.bytes), from);
        if (ferror(from))
            return FAIL(&cli->error, -EIO, "cannot read the file: %s", strerror(errno));
        last = length < sizeof(slice);
        json_t *arguments = json_pack("{s:o,s:I,s:o,s:b}", "upload", id_to_json(id), "offset",
                                      (json_int_t)digester.bytes, CALL_PAYLOAD,
                                      payload_to_json(slice, length), "last", last);
        json_object_update(arguments, where);
        digester_add(&digester, slice, length);
        if (cluster_call(cli, "blob.put", arguments, answer) < 0)
            return cli->error.code;
        if (!last)
            json_decref(*answer);
    }
    int status = check_digest(cli, &digester, *answer);
    if (status < 0)
        json_decref(*answer);
    return status;
}

/* The sessions stay alive while a full pipe is waited for. */
static int print_slice(struct cli *cli, const char *data, size_t length)
{
    while (length) {
        struct pollfd output = {STDOUT_FILENO, POLLOUT, 0};
        cluster_wait(cli, &output, 1, NEVER);
        ssize_t written = output.revents ? write(STDOUT_FILENO, data, MIN(length, PIPE_BUF)) : 0;
        if (written < 0 && errno != EINTR && errno != EAGAIN)
            return FAIL(&cli->error, -EIO, "cannot write the output: %s", strerror(errno));
        data += MAX(written, 0);
        length -= (size_t)MAX(written, 0);
    }
    return 0;
}

int blob_destination(struct cli *cli, const char *path, struct file_draft *draft)
{
    struct stat status;

    /* Past a limit on file size the write then fails, and the draft is removed. */
    (void)signal(SIGXFSZ, SIG_IGN);
    if (lstat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return FAIL(&cli->error, -EINVAL, "cannot replace %s: it is not a plain file",
                    file_shown(path).text);
    return file_draft_open(draft, path, 0600, &cli->error);
}

int blob_download(struct cli *cli, json_t *which, struct file_draft *to)
{
    struct digester digester;
    json_t *fetched;
    json_t *answer;
    int status = 0;

    if (cluster_call(cli, "blob.fetch", json_copy(which), &fetched) < 0)
        return cli->error.code;
    digester_start(&digester);
    for (bool last = false; status == 0 && !last; json_decref(answer)) {
        json_t *arguments = json_copy(which);
        json_object_set(arguments, "node", json_object_get(fetched, "node"));
        json_object_set_new(arguments, "offset", json_integer((json_int_t)digester.bytes));
        if ((status = cluster_call(cli, "blob.read", arguments, &answer)) < 0)
            break;
        json_t *payload = json_object_get(answer, CALL_PAYLOAD);
        const char *data = json_string_value(payload) ?: "";
        size_t length = json_string_length(payload);
        last = json_is_true(json_object_get(answer, "last")) || length == 0;
        digester_add(&digester, data, length);
        status =
            to ? file_draft_append(to, data, length, &cli->error) : print_slice(cli, data, length);
    }
    json_decref(fetched);
    return status < 0 ? status : check_digest(cli, &digester, which);
}

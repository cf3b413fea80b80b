/* meshctl init and meshctl issue. */
#include "apps/meshctl/keys.h"

#include <sys/stat.h>
#include <time.h>

#include "apps/meshctl/command.h"
#include "apps/meshctl/print.h"
#include "common/text.h"

#define CLOCK_SKEW_SECONDS 300           /* that a peer's clock may lag the issuer's by */
#define EXPIRY_MAX UINT64_C(18000000000) /* whose nanoseconds still fit 64 bits */

int keys_init(const char *folder, uint8_t public_key[PUBLIC_KEY_SIZE], struct error *error)
{
    struct identity cluster;
    char path[PATH_MAX];

    if (file_path(path, error, "%s/" CLUSTER_KEY_FILE, folder) < 0 ||
        file_make_folder(folder, 0700, error) < 0)
        return error->code;
    identity_generate(&cluster);
    memcpy(public_key, cluster.public_key, PUBLIC_KEY_SIZE);
    int result = cluster_key_save(path, &cluster, error);
    identity_wipe(&cluster);
    if (result == -EEXIST)
        return FAIL(error, result,
                    "%s exists, and a new key would not match what it has signed: choose another "
                    "folder",
                    file_shown(path).text);
    return result;
}

static bool same_file(const char *a, const char *b)
{
    struct stat first;
    struct stat second;

    return stat(a, &first) == 0 && stat(b, &second) == 0 && first.st_dev == second.st_dev &&
           first.st_ino == second.st_ino;
}

int keys_issue(const char *folder, struct certificate *certificate, const char *path,
               enum file_existing existing, struct error *error)
{
    uint64_t start = MIN((uint64_t)time(NULL), certificate->not_after);
    struct credentials credentials = {.certificate = *certificate};
    struct identity cluster;
    char key_path[PATH_MAX];

    if (file_path(key_path, error, "%s/" CLUSTER_KEY_FILE, folder) < 0)
        return error->code;
    if (same_file(path, key_path))
        return FAIL(error, -EINVAL, "%s is the cluster key itself: choose another name, or --out",
                    file_shown(path).text);
    int result = cluster_key_load(key_path, &cluster, error);
    if (result == -ENOENT)
        return FAIL(error, result, "%s: make it with `meshctl init`", error->text);
    if (result < 0)
        return result;
    credentials.certificate.not_before = start - MIN(start, CLOCK_SKEW_SECONDS);
    credentials_issue(&credentials, &cluster);
    *certificate = credentials.certificate;
    result = credentials_save(path, &credentials, existing, error);
    credentials_wipe(&credentials);
    identity_wipe(&cluster);
    return result;
}

static int run_init(struct cli *cli)
{
    const char *folder = argument_text(cli, "DIR");
    uint8_t public_key[PUBLIC_KEY_SIZE];
    char hex[2 * PUBLIC_KEY_SIZE + 1];
    char path[PATH_MAX];

    if (file_path(path, &cli->error, "%s/" CLUSTER_KEY_FILE, folder) < 0 ||
        keys_init(folder, public_key, &cli->error) < 0)
        return cli->error.code;
    text_from_bytes(hex, public_key, sizeof(public_key));
    if (cli->json)
        print_json(json_pack("{s:o?,s:s}", "path", json_string(path), "public_key_hex", hex));
    else
        print_line("made %s: keep it secret, and give out credentials with `meshctl issue`", path);
    return 0;
}

const struct command init_command = {
    "init",
    "Make the key of a new cluster",
    (const struct parameter[]){
        {"DIR", PARAMETER_TEXT, "The folder to put " CLUSTER_KEY_FILE " in", .required = true},
        {0},
    },
    run_init,
};

static void print_issued(const struct cli *cli, const struct certificate *certificate,
                         const char *path)
{
    const char *role = role_name(certificate->role);
    time_t expiry = (time_t)certificate->not_after;
    char hex[2 * PUBLIC_KEY_SIZE + 1];
    char date[32];
    struct tm utc;

    text_from_bytes(hex, certificate->public_key, PUBLIC_KEY_SIZE);
    strftime(date, sizeof(date), "%F %T UTC", gmtime_r(&expiry, &utc));
    if (cli->json)
        print_json(json_pack("{s:o?,s:s,s:s,s:I,s:s}", "path", json_string(path), "name",
                             certificate->name, "role", role, "expires", (json_int_t)expiry,
                             "public_key_hex", hex));
    else
        print_line("made %s: %s '%s', valid until %s", path, role, certificate->name, date);
    if (expiry <= time(NULL))
        print_warning("that time has passed, so peers will refuse these credentials");
}

static int run_issue(struct cli *cli)
{
    const char *folder = argument_text(cli, "DIR");
    const char *out = argument_text(cli, "--out");
    enum file_existing existing = argument_given(cli, "--force") ? FILE_REPLACE : FILE_KEEP;
    struct certificate certificate = {.not_after = argument_number(cli, "--expires")};
    char path[PATH_MAX];

    if (argument_given(cli, "--days") && argument_given(cli, "--expires"))
        return MISUSE(cli, "give --days or --expires, not both");
    if (!argument_given(cli, "--expires"))
        certificate.not_after = (uint64_t)time(NULL) + argument_number(cli, "--days") * DAY_SECONDS;
    TEXT_COPY(certificate.name, argument_text(cli, "NAME"));
    INVARIANT(role_parse(argument_text(cli, "--role"), &certificate.role));
    int result = out ? file_path(path, &cli->error, "%s", out)
                     : file_path(path, &cli->error, "%s/%s.key", folder, certificate.name);
    if (result == 0)
        result = keys_issue(folder, &certificate, path, existing, &cli->error);
    if (result == -EEXIST)
        return FAIL(&cli->error, result, "%s exists: replace it with --force, or use --out",
                    file_shown(path).text);
    if (result == 0)
        print_issued(cli, &certificate, path);
    return result;
}

const struct command issue_command = {
    "issue",
    "Make credentials for a node, an operator or a client",
    (const struct parameter[]){
        {"DIR", PARAMETER_TEXT, "The folder that holds " CLUSTER_KEY_FILE, .required = true},
        {"NAME", PARAMETER_NAME, "The holder's name, which a node goes by", .required = true},
        {"--role", PARAMETER_CHOICE, "What the holder may do", "node|operator|client",
         .required = true},
        {"--days", PARAMETER_NUMBER, "How long they are valid", "N", "365", .min = 1, .max = 36500},
        {"--expires", PARAMETER_NUMBER, "When they expire, in place of --days", "UNIX_SECONDS",
         .min = 1, .max = EXPIRY_MAX},
        {"--out", PARAMETER_TEXT, "The file to write, in place of DIR/NAME.key", .value = "FILE"},
        {"--force", PARAMETER_SWITCH, .help = "Replace that file if it exists"},
        {0},
    },
    run_issue,
};

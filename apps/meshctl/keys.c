/* meshctl init, issue and renew. */
#include "apps/meshctl/keys.h"

#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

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

/* `path` is the file that is to be written. */
static int load_signer(const char *folder, const char *path, struct identity *cluster,
                       struct error *error)
{
    char key_path[PATH_MAX];

    if (file_path(key_path, error, "%s/" CLUSTER_KEY_FILE, folder) < 0)
        return error->code;
    if (same_file(path, key_path))
        return FAIL(error, -EINVAL, "%s is the cluster key itself: choose another name, or --out",
                    file_shown(path).text);
    int result = cluster_key_load(key_path, cluster, error);
    if (result == -ENOENT)
        return FAIL(error, result, "%s: make it with `meshctl init`", error->text);
    return result;
}

static void begin_now(struct certificate *certificate)
{
    uint64_t start = MIN((uint64_t)time(NULL), certificate->not_after);

    certificate->not_before = start - MIN(start, CLOCK_SKEW_SECONDS);
}

int keys_issue(const char *folder, struct certificate *certificate, const char *path,
               enum file_existing existing, struct error *error)
{
    struct credentials credentials = {.certificate = *certificate};
    struct identity cluster;
    int result = load_signer(folder, path, &cluster, error);

    if (result < 0)
        return result;
    begin_now(&credentials.certificate);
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

static void print_issued(const struct cli *cli, const char *verb,
                         const struct certificate *certificate, const char *path)
{
    const char *role = role_name(certificate->role);
    time_t expiry = (time_t)certificate->not_after;
    char hex[2 * PUBLIC_KEY_SIZE + 1];

    text_from_bytes(hex, certificate->public_key, PUBLIC_KEY_SIZE);
    if (cli->json)
        print_json(json_pack("{s:o?,s:s,s:s,s:I,s:s}", "path", json_string(path), "name",
                             certificate->name, "role", role, "expires", (json_int_t)expiry,
                             "public_key_hex", hex));
    else
        print_line("%s %s: %s '%s', valid until %s", verb, path, role, certificate->name,
                   text_from_date(certificate->not_after).text);
    if (expiry <= time(NULL))
        print_warning("that time has passed, so peers will refuse these credentials");
}

static int read_expiry(struct cli *cli, uint64_t *expiry)
{
    if (argument_given(cli, "--days") && argument_given(cli, "--expires"))
        return MISUSE(cli, "give --days or --expires, not both");
    *expiry = argument_number(cli, "--expires")
                  ?: (uint64_t)time(NULL) + argument_number(cli, "--days") * DAY_SECONDS;
    return 0;
}

/* clang-format off */
#define EXPIRY_PARAMETERS \
    {"--days", PARAMETER_NUMBER, "How long they are valid", "N", "365", .min = 1, .max = 36500}, \
    {"--expires", PARAMETER_NUMBER, "When they expire, in place of --days", "UNIX_SECONDS", \
     .min = 1, .max = EXPIRY_MAX}
/* clang-format on */

static int run_issue(struct cli *cli)
{
    const char *folder = argument_text(cli, "DIR");
    const char *out = argument_text(cli, "--out");
    enum file_existing existing = argument_given(cli, "--force") ? FILE_REPLACE : FILE_KEEP;
    struct certificate certificate = {0};
    char path[PATH_MAX];

    if (read_expiry(cli, &certificate.not_after) < 0)
        return cli->error.code;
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
        print_issued(cli, "made", &certificate, path);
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
        EXPIRY_PARAMETERS,
        {"--out", PARAMETER_TEXT, "The file to write, in place of DIR/NAME.key", .value = "FILE"},
        {"--force", PARAMETER_SWITCH, .help = "Replace that file if it exists"},
        {0},
    },
    run_issue,
};

/* Only what this cluster key once signed is renewed, so an edited file gains no other role. */
static int sign_again(struct credentials *credentials, const struct identity *cluster,
                      uint64_t expiry, struct error *error)
{
    struct certificate *certificate = &credentials->certificate;

    if (certificate_check(certificate, cluster->public_key, 0, error) == -EKEYREJECTED)
        return error->code;
    certificate->not_after = expiry;
    begin_now(certificate);
    certificate_sign(certificate, cluster);
    return 0;
}

/* Root may renew the file of a node that runs as another user, who must still read it. */
static int replace(const char *path, const struct credentials *credentials, struct error *error)
{
    char real[PATH_MAX];
    struct stat before;

    if (!realpath(path, real) || stat(real, &before) < 0)
        return file_fail("find", path, error);
    if (credentials_save(real, credentials, FILE_REPLACE, error) < 0)
        return error->code;
    if (chown(real, before.st_uid, before.st_gid) < 0 ||
        chmod(real, S_IRUSR | S_IWUSR | (before.st_mode & S_IRGRP)) < 0)
        return file_fail("keep the owner and the group of", path, error);
    return 0;
}

static int run_renew(struct cli *cli)
{
    const char *path = argument_text(cli, "FILE");
    struct credentials credentials = {0};
    struct identity cluster = {0};
    struct error *error = &cli->error;
    uint64_t expiry = 0;

    int result =
        read_expiry(cli, &expiry) ?: load_signer(argument_text(cli, "DIR"), path, &cluster, error);
    if (result == 0)
        result = credentials_load(path, &credentials, error);
    if (result == 0)
        result =
            sign_again(&credentials, &cluster, expiry, error) ?: replace(path, &credentials, error);
    if (result == 0)
        print_issued(cli, "renewed", &credentials.certificate, path);
    credentials_wipe(&credentials);
    identity_wipe(&cluster);
    return result;
}

const struct command renew_command = {
    "renew",
    "Give credentials a new expiry, which their holder takes up without a restart",
    (const struct parameter[]){
        {"DIR", PARAMETER_TEXT, "The folder that holds " CLUSTER_KEY_FILE, .required = true},
        {"FILE", PARAMETER_TEXT, "The credentials, which are replaced", .required = true},
        EXPIRY_PARAMETERS,
        {0},
    },
    run_renew,
};

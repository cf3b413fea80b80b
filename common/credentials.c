#include "common/credentials.h"

#include <sodium.h>
#include <stdio.h>
#include <unistd.h>

#include "common/config.h"
#include "common/text.h"

#define FILE_VERSION 1
#define SECRET_MODE 0600

#define RENEWAL_WINDOW (3600 * SECOND) /* before the expiry */
#define RENEWAL_WAIT_SHORTEST (SECOND / 2)
#define RENEWAL_WAIT_EXPIRED (10 * SECOND) /* at most */

struct key_file {
    uint64_t version;
    uint8_t cluster_key[PUBLIC_KEY_SIZE];
    uint8_t seed[SEED_SIZE];
    uint8_t vault_seed[SEED_SIZE];
    struct certificate certificate;
};

static int read_certificate(const struct config_item *item, void *field)
{
    uint8_t bytes[CERTIFICATE_WIRE_MAX];
    int result = config_expect(item, TOML_STRING, "a string in quotes");

    if (result < 0)
        return result;
    size_t length = strlen(item->value->string) / 2;
    if (length <= sizeof(bytes) && text_to_bytes(item->value->string, bytes, length)) {
        struct reader reader = reader_of(bytes, length);
        certificate_read(&reader, field);
        if (!reader.failed && reader.left == 0)
            return 0;
    }
    return config_fail(item, "the certificate is damaged: make a new one with `meshctl issue`");
}

static int check_version(const struct config_item *item, void *field)
{
    if (item->value->integer == FILE_VERSION)
        return 0;
    return config_fail(item, "the file has version %" PRId64 ", and this release reads version %d",
                       item->value->integer, FILE_VERSION);
}

#define FIELD(member) CONFIG_FIELD(struct key_file, member), .required = true
#define VERSION_KEY                                                                        \
    .name = "version", .type = config_number, .help = "the file's format", FIELD(version), \
    .max = INT64_MAX, .check = check_version

static const struct config_key credentials_keys[] = {
    {VERSION_KEY},
    {"cluster_public_key", config_hex, "the key that signs certificates", FIELD(cluster_key)},
    {"seed", config_hex, "the holder's secret key", FIELD(seed)},
    {"certificate", read_certificate, "the holder's name and role", FIELD(certificate)},
    {"vault_seed", config_hex, "the secret key that nodes share",
     CONFIG_FIELD(struct key_file, vault_seed)},
    {0},
};

static const struct config_key cluster_keys[] = {
    {VERSION_KEY},
    {"cluster_seed", config_hex, "the cluster's secret key", FIELD(seed)},
    {0},
};

/* Links stay as they are, since changing one is a usual way to replace a secret. */
static void remember_path(struct credentials *credentials, const char *path)
{
    char *folder = path[0] == '/' ? NULL : getcwd(NULL, 0);
    struct error ignored;

    if (!file_is_regular(path))
        credentials->path[0] = '\0';
    else if (file_path(credentials->path, &ignored, "%s%s%s", folder ?: "", folder ? "/" : "",
                       path) < 0)
        TEXT_COPY(credentials->path, path);
    free(folder);
}

int credentials_load(const char *path, struct credentials *credentials, struct error *error)
{
    static const struct config_key format = {.help = "a credentials file from `meshctl issue`",
                                             .keys = credentials_keys,
                                             .secret = true};
    struct key_file file = {0};
    int result = config_load(path, &format, &file, error);

    if (result < 0)
        goto out;
    identity_setup();
    remember_path(credentials, path);
    identity_from_seed(&credentials->identity, file.seed);
    memcpy(credentials->cluster_key, file.cluster_key, PUBLIC_KEY_SIZE);
    credentials->certificate = file.certificate;
    identity_from_seed(&credentials->vault, file.vault_seed);
    if (memcmp(credentials->identity.public_key, file.certificate.public_key, PUBLIC_KEY_SIZE) !=
        0) {
        credentials_wipe(credentials);
        result = FAIL(error, -EINVAL,
                      "%s: the seed is not the certificate's key: make a new file with "
                      "`meshctl issue`",
                      file_shown(path).text);
    } else if (file.certificate.role == ROLE_NODE && sodium_is_zero(file.vault_seed, SEED_SIZE)) {
        credentials_wipe(credentials);
        result = FAIL(error, -EINVAL,
                      "%s: a node's file needs `vault_seed`: make a new one with `meshctl issue`",
                      file_shown(path).text);
    }
out:
    sodium_memzero(&file, sizeof(file));
    return result;
}

int credentials_save(const char *path, const struct credentials *credentials,
                     enum file_existing existing, struct error *error)
{
    const struct certificate *certificate = &credentials->certificate;
    char cluster_hex[2 * PUBLIC_KEY_SIZE + 1];
    char seed_hex[2 * SEED_SIZE + 1];
    char certificate_hex[2 * CERTIFICATE_WIRE_MAX + 1];
    char text[1024];
    WRITER_ON_STACK(wire, CERTIFICATE_WIRE_MAX);

    certificate_write(&wire, certificate);
    text_from_bytes(certificate_hex, wire.start, wire.length);
    text_from_bytes(cluster_hex, credentials->cluster_key, PUBLIC_KEY_SIZE);
    text_from_bytes(seed_hex, credentials->identity.secret_key, SEED_SIZE);
    snprintf(text, sizeof(text),
             "# Meshplane credentials. Keep this file secret.\n"
             "# Name: %s. Role: %s. Expires: %s.\n"
             "version = %d\ncluster_public_key = \"%s\"\nseed = \"%s\"\ncertificate = \"%s\"\n",
             certificate->name, role_name(certificate->role),
             text_from_date(certificate->not_after).text, FILE_VERSION, cluster_hex, seed_hex,
             certificate_hex);
    if (certificate->role == ROLE_NODE) {
        text_from_bytes(seed_hex, credentials->vault.secret_key, SEED_SIZE);
        snprintf(text + strlen(text), sizeof(text) - strlen(text), "vault_seed = \"%s\"\n",
                 seed_hex);
    }
    int result = file_write(path, text, SECRET_MODE, existing, error);
    sodium_memzero(seed_hex, sizeof(seed_hex));
    sodium_memzero(text, sizeof(text));
    return result;
}

void credentials_wipe(struct credentials *credentials)
{
    sodium_memzero(credentials, sizeof(*credentials));
}

bool renewal_is_due(struct renewal *renewal, const struct credentials *credentials, uint64_t wall)
{
    uint64_t expiry = MIN(credentials->certificate.not_after, UINT64_MAX / SECOND) * SECOND;

    if (LIKELY(wall + RENEWAL_WINDOW < expiry) || wall < renewal->next_look ||
        !credentials->path[0])
        return false;
    uint64_t wait =
        wall < expiry ? (expiry - wall) / 4 : MIN((wall - expiry) / 4, RENEWAL_WAIT_EXPIRED);
    renewal->next_look = wall + MAX(wait, RENEWAL_WAIT_SHORTEST);
    return true;
}

int credentials_adopt(struct credentials *credentials, const struct credentials *read,
                      uint64_t wall, struct error *error)
{
    if (memcmp(credentials->certificate.signature, read->certificate.signature, SIGNATURE_SIZE) ==
        0)
        return 0;
    if (certificate_check_successor(&credentials->certificate, &read->certificate,
                                    credentials->cluster_key, wall, error) < 0)
        return error->code;
    credentials->certificate = read->certificate;
    return 1;
}

void credentials_issue(struct credentials *credentials, const struct identity *cluster)
{
    identity_generate(&credentials->identity);
    memcpy(credentials->cluster_key, cluster->public_key, PUBLIC_KEY_SIZE);
    memcpy(credentials->certificate.public_key, credentials->identity.public_key, PUBLIC_KEY_SIZE);
    certificate_sign(&credentials->certificate, cluster);
    if (credentials->certificate.role != ROLE_NODE)
        return;
    uint8_t seed[SEED_SIZE];
    crypto_generichash(seed, sizeof(seed), (const uint8_t *)"vault", 5, cluster->secret_key,
                       SEED_SIZE);
    identity_from_seed(&credentials->vault, seed);
    sodium_memzero(seed, sizeof(seed));
}

int cluster_key_load(const char *path, struct identity *cluster, struct error *error)
{
    static const struct config_key format = {
        .help = "a cluster key from `meshctl init`", .keys = cluster_keys, .secret = true};
    struct key_file file = {0};
    int result = config_load(path, &format, &file, error);

    identity_setup();
    if (result == 0)
        identity_from_seed(cluster, file.seed);
    sodium_memzero(&file, sizeof(file));
    return result;
}

int cluster_key_save(const char *path, const struct identity *cluster, struct error *error)
{
    char public_hex[2 * PUBLIC_KEY_SIZE + 1];
    char seed_hex[2 * SEED_SIZE + 1];
    char text[512];

    text_from_bytes(public_hex, cluster->public_key, PUBLIC_KEY_SIZE);
    text_from_bytes(seed_hex, cluster->secret_key, SEED_SIZE);
    snprintf(text, sizeof(text),
             "# A Meshplane cluster key. Whoever holds it can join the cluster in any role.\n"
             "# Public key: %s\n"
             "version = %d\ncluster_seed = \"%s\"\n",
             public_hex, FILE_VERSION, seed_hex);
    int result = file_write(path, text, SECRET_MODE, FILE_KEEP, error);
    sodium_memzero(seed_hex, sizeof(seed_hex));
    sodium_memzero(text, sizeof(text));
    return result;
}

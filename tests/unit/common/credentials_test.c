#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/credentials.h"
#include "common/text.h"
#include "tests/unit/unit.h"

static char folder[] = "/tmp/meshplane-credentials-XXXXXX";
static char path[PATH_MAX];
static struct identity cluster;
static struct credentials issued;
static struct credentials loaded;
static struct error error;

static void remove_files(void)
{
    unlink(path);
    rmdir(folder);
}

/* Leaves no file at `path`, and new credentials, which expired long ago, in `issued`. */
static void start(void)
{
    if (!path[0]) {
        CHECK(mkdtemp(folder) && atexit(remove_files) == 0);
        snprintf(path, sizeof(path), "%s/test.key", folder);
    }
    unlink(path);
    issued.certificate = (struct certificate){.role = ROLE_OPERATOR, .name = "ann", .not_after = 9};
    identity_generate(&cluster);
    credentials_issue(&issued, &cluster);
}

/* Saves `issued` with one byte changed, `offset` bytes after the start of `place`. */
static void save_damaged(const char *place, size_t offset, char byte)
{
    struct buffer content = {0};

    CHECK_EQUAL(credentials_save(path, &issued, FILE_REPLACE, &error), 0);
    CHECK_EQUAL(file_read(path, 4 * KIB, &content, &error), 0);
    strstr((char *)content.data, place)[offset] = byte;
    CHECK_EQUAL(file_write(path, (char *)content.data, 0600, FILE_REPLACE, &error), 0);
    buffer_free(&content);
}

TEST(credentials_come_back_as_they_were_saved_even_when_expired)
{
    struct stat status;

    start();
    CHECK_EQUAL(credentials_save(path, &issued, FILE_KEEP, &error), 0);
    CHECK(stat(path, &status) == 0 && (status.st_mode & 0777) == 0600);
    CHECK_EQUAL(credentials_load(path, &loaded, &error), 0);
    CHECK(memcmp(&loaded.identity, &issued.identity, sizeof(issued.identity)) == 0);
    CHECK(strcmp(loaded.certificate.name, "ann") == 0 && loaded.certificate.role == ROLE_OPERATOR);
    CHECK_EQUAL(certificate_check(&loaded.certificate, loaded.cluster_key, SECOND, &error), 0);
}

TEST(a_key_file_is_replaced_only_on_request)
{
    struct identity again;

    start();
    CHECK_EQUAL(cluster_key_save(path, &cluster, &error), 0);
    CHECK_EQUAL(cluster_key_save(path, &issued.identity, &error), -EEXIST);
    CHECK_EQUAL(credentials_save(path, &issued, FILE_KEEP, &error), -EEXIST);
    CHECK_EQUAL(cluster_key_load(path, &again, &error), 0);
    CHECK(memcmp(&again, &cluster, sizeof(cluster)) == 0);
    CHECK_EQUAL(credentials_save(path, &issued, FILE_REPLACE, &error), 0);
    CHECK_EQUAL(credentials_load(path, &loaded, &error), 0);
}

TEST(one_kind_of_key_file_is_not_taken_for_the_other)
{
    start();
    CHECK_EQUAL(cluster_key_save(path, &cluster, &error), 0);
    CHECK_EQUAL(credentials_load(path, &loaded, &error), -EINVAL);
    CHECK_CONTAINS(error.text, "this is not a credentials file");
    CHECK_EQUAL(credentials_save(path, &issued, FILE_REPLACE, &error), 0);
    CHECK_EQUAL(cluster_key_load(path, &cluster, &error), -EINVAL);
    CHECK_CONTAINS(error.text, "this is not a cluster key");
}

TEST(a_seed_that_is_not_the_certificates_is_refused)
{
    start();
    identity_generate(&issued.identity);
    CHECK_EQUAL(credentials_save(path, &issued, FILE_KEEP, &error), 0);
    CHECK_EQUAL(credentials_load(path, &loaded, &error), -EINVAL);
    CHECK_CONTAINS(error.text, "the seed is not the certificate's key");
}

TEST(damage_is_named_without_quoting_the_secret)
{
    static const struct {
        const char *place;
        size_t offset;
        char byte;
        const char *message;
    } faults[] = {
        {"seed = ", 7, ' ', ":5: this is not a credentials file"},
        {"seed = ", 70, 'x', ":5: 'seed' must be 64 hexadecimal digits"},
        {"certificate = ", 15, 'f', ":6: the certificate is damaged"},
        {"version = ", 10, '2', ":3: the file has version 2"},
    };
    char seed_start[9];

    start();
    text_from_bytes(seed_start, issued.identity.secret_key, 4);
    for (size_t i = 0; i < ARRAY_LENGTH(faults); i++) {
        save_damaged(faults[i].place, faults[i].offset, faults[i].byte);
        CHECK_EQUAL(credentials_load(path, &loaded, &error), -EINVAL);
        CHECK_CONTAINS(error.text, faults[i].message);
        CHECK(!strstr(error.text, seed_start));
    }
}

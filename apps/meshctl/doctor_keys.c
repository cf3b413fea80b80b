/* meshctl doctor's checks of certificates, and of the files that hold keys. */
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "apps/meshctl/doctor.h"
#include "apps/meshctl/keys.h"
#include "common/clock.h"
#include "common/credentials.h"
#include "common/text.h"

#define NOTICE_DAYS 30

void doctor_check_expiry(struct doctor *doctor, const char *subject, uint64_t expires,
                         const char *name, const char *role)
{
    uint64_t now = (uint64_t)time(NULL);
    struct date_text date = text_from_date(expires);

    if (expires <= now)
        doctor_note(doctor, VERDICT_FAIL, "certificate", subject, "it expired at %s", date.text);
    else
        doctor_note(doctor, expires - now < NOTICE_DAYS * DAY_SECONDS ? VERDICT_WARN : VERDICT_OK,
                    "certificate", subject, "it expires in %" PRIu64 " days, at %s",
                    (expires - now) / DAY_SECONDS, date.text);
    if (expires < now + NOTICE_DAYS * DAY_SECONDS)
        doctor_cure(doctor,
                    "`meshctl renew DIR FILE` on the credentials of %s '%s', put the file in "
                    "place, and send a node SIGHUP",
                    role, name);
}

void doctor_check_key_mode(struct doctor *doctor, const char *path)
{
    struct stat status;

    if (stat(path, &status) != 0) {
        doctor_note(doctor, VERDICT_FAIL, "key_file", path, "%s", strerror(errno));
        doctor_cure(doctor, "put the key there, or correct the config");
        return;
    }
    unsigned mode = status.st_mode & ACCESSPERMS;
    if (!(mode & (S_IROTH | S_IWOTH | S_IRGRP | S_IWGRP))) {
        doctor_note(doctor, VERDICT_OK, "key_file", path, "its mode is %04o", mode);
        return;
    }
    /* A file that root owns and a service's group reads is a common arrangement. */
    bool is_open = mode & (S_IROTH | S_IWOTH | S_IWGRP);
    doctor_note(doctor, is_open ? VERDICT_FAIL : VERDICT_WARN, "key_file", path,
                "its mode is %04o, so %s", mode,
                is_open ? "other users can read or replace the key" : "its group can read the key");
    doctor_cure(doctor, "`chmod 600 %s`, with the user that needs it as its owner", path);
}

static void check_for_cluster_key(struct doctor *doctor, const char *credentials)
{
    char path[PATH_MAX];
    struct error error;

    if (file_path(path, &error, "%.*s" CLUSTER_KEY_FILE, (int)(basename(credentials) - credentials),
                  credentials) < 0 ||
        access(path, F_OK) != 0)
        return;
    doctor_note(doctor, VERDICT_WARN, "key_file", path,
                "whoever reads this can issue any credentials, and no node needs it");
    doctor_cure(doctor, "keep it on a machine that runs no node");
    doctor_check_key_mode(doctor, path);
}

static bool check_certificate(struct doctor *doctor, const char *path,
                              const struct credentials *credentials, bool of_node)
{
    const struct certificate *certificate = &credentials->certificate;
    uint64_t wall = clock_moment().wall;
    struct error error;
    int result = certificate_check(certificate, credentials->cluster_key, wall, &error);

    if (of_node && certificate->role != ROLE_NODE) {
        doctor_note(doctor, VERDICT_FAIL, "certificate", path, "it has the role %s",
                    role_name(certificate->role));
        doctor_cure(doctor, "`meshctl issue DIR NAME --role node`");
        return false;
    }
    if (result == 0 || wall / SECOND >= certificate->not_after) {
        doctor_check_expiry(doctor, path, certificate->not_after, certificate->name,
                            role_name(certificate->role));
    } else {
        doctor_note(doctor, VERDICT_FAIL, "certificate", path, "%s", error.text);
        doctor_cure(doctor, "%s",
                    result == -EKEYEXPIRED ? "set this machine's clock"
                                           : "make a new one with `meshctl issue`");
    }
    return result == 0;
}

bool doctor_check_credentials(struct doctor *doctor, const char *path, bool of_node)
{
    struct credentials credentials = {0};
    struct error error;
    int result = credentials_load(path, &credentials, &error);
    bool is_usable = result == 0 && check_certificate(doctor, path, &credentials, of_node);

    credentials_wipe(&credentials);
    if (result < 0) {
        doctor_note(doctor, VERDICT_FAIL, "certificate", path, "%s", error.text);
        doctor_cure(doctor, "%s",
                    result == -EACCES ? "run this as the user that owns the file"
                                      : "make one with `meshctl issue`");
    }
    if (access(path, F_OK) == 0)
        doctor_check_key_mode(doctor, path);
    if (of_node)
        check_for_cluster_key(doctor, path);
    return is_usable;
}

#include "common/certificate.h"

#include "common/text.h"

#define CERTIFICATE_VERSION 1
#define SIGNING_CONTEXT "meshplane certificate"
#define SIGNED_SIZE_MAX (sizeof(SIGNING_CONTEXT) + CERTIFICATE_WIRE_MAX)

static const char *const role_names[] = {
    [ROLE_CLIENT] = "client",
    [ROLE_OPERATOR] = "operator",
    [ROLE_NODE] = "node",
};

const char *role_name(enum role role)
{
    return role_names[role];
}

bool role_parse(const char *name, enum role *role)
{
    for (*role = ROLE_CLIENT; *role <= ROLE_NODE; (*role)++)
        if (strcmp(name, role_names[*role]) == 0)
            return true;
    return false;
}

static void write_claims(struct writer *writer, const struct certificate *certificate)
{
    write_u8(writer, CERTIFICATE_VERSION);
    write_u8(writer, (uint8_t)certificate->role);
    write_u64(writer, certificate->not_before);
    write_u64(writer, certificate->not_after);
    write_bytes(writer, certificate->public_key, PUBLIC_KEY_SIZE);
    write_text(writer, certificate->name);
}

static void write_signed_part(struct writer *writer, const struct certificate *certificate)
{
    write_bytes(writer, SIGNING_CONTEXT, strlen(SIGNING_CONTEXT));
    write_claims(writer, certificate);
}

void certificate_sign(struct certificate *certificate, const struct identity *cluster)
{
    WRITER_ON_STACK(claims, SIGNED_SIZE_MAX);

    write_signed_part(&claims, certificate);
    identity_sign(cluster, claims.start, claims.length, certificate->signature);
}

static int refuse_time(const struct certificate *certificate, const char *problem, uint64_t seconds,
                       const char *cure, struct error *error)
{
    return FAIL(error, -EKEYEXPIRED, "the certificate of '%s' %s %s: %s", certificate->name,
                problem, text_from_date(seconds).text, cure);
}

int certificate_check(const struct certificate *certificate,
                      const uint8_t cluster_key[PUBLIC_KEY_SIZE], uint64_t wall,
                      struct error *error)
{
    WRITER_ON_STACK(claims, SIGNED_SIZE_MAX);

    write_signed_part(&claims, certificate);
    if (!identity_verify(cluster_key, claims.start, claims.length, certificate->signature))
        return FAIL(error, -EKEYREJECTED,
                    "the certificate of '%s' was signed by a different cluster key: issue both "
                    "sides' credentials from the same cluster key",
                    certificate->name);
    if (wall / SECOND < certificate->not_before)
        return refuse_time(certificate, "is not valid until", certificate->not_before,
                           "check both sides' clocks", error);
    if (wall / SECOND >= certificate->not_after)
        return refuse_time(certificate, "expired at", certificate->not_after,
                           "extend it with `meshctl renew`, or make a new one with `meshctl issue`",
                           error);
    return 0;
}

int certificate_check_successor(const struct certificate *present, const struct certificate *next,
                                const uint8_t cluster_key[PUBLIC_KEY_SIZE], uint64_t wall,
                                struct error *error)
{
    if (memcmp(present->public_key, next->public_key, PUBLIC_KEY_SIZE) != 0 ||
        strcmp(present->name, next->name) != 0 || present->role != next->role)
        return FAIL(error, -EINVAL,
                    "the new certificate of '%s' has another key, name or role, which takes a "
                    "restart: `meshctl renew` keeps them",
                    present->name);
    return certificate_check(next, cluster_key, wall, error);
}

void certificate_write(struct writer *writer, const struct certificate *certificate)
{
    write_claims(writer, certificate);
    write_bytes(writer, certificate->signature, SIGNATURE_SIZE);
}

void certificate_read(struct reader *reader, struct certificate *certificate)
{
    struct error ignored;
    uint8_t version = read_u8(reader);
    uint8_t role = read_u8(reader);

    certificate->role = (enum role)role;
    certificate->not_before = read_u64(reader);
    certificate->not_after = read_u64(reader);
    read_bytes(reader, certificate->public_key, PUBLIC_KEY_SIZE);
    read_text(reader, certificate->name, sizeof(certificate->name));
    read_bytes(reader, certificate->signature, SIGNATURE_SIZE);
    if (version != CERTIFICATE_VERSION || role < ROLE_CLIENT || role > ROLE_NODE ||
        text_check_name("certificate", certificate->name, &ignored) < 0)
        reader->failed = true;
}

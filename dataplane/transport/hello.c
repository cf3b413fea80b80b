/* What each side says about itself inside the handshake, and whether to believe it. */
#include <sodium.h>

#include "common/text.h"
#include "dataplane/transport/handshake.h"

void reset_token(const struct endpoint *endpoint, uint64_t local_id, uint8_t token[TOKEN_SIZE])
{
    /*
     * A node uses its long-term key, so it can still make the token after a restart. Clients may
     * share theirs, and one could then be tricked into resetting another's session.
     */
    const uint8_t *key = endpoint->answers ? endpoint->static_key.secret_key : endpoint->secret;
    WRITER_ON_STACK(input, 16);

    write_bytes(&input, "reset", 5);
    write_u64(&input, local_id);
    crypto_generichash(token, TOKEN_SIZE, input.start, input.length, key, SECRET_SIZE);
}

static unsigned offered_ciphers(const struct endpoint *endpoint)
{
    return endpoint->options->ciphers & cipher_available();
}

static size_t local_packet_max(const struct session *session)
{
    const struct endpoint *endpoint = session->endpoint;

    return endpoint->hooks->packet_max(endpoint->owner, session->terms.path.port);
}

void hello_write(const struct session *session, struct writer *hello)
{
    const struct endpoint *endpoint = session->endpoint;

    write_u64(hello, session->terms.local_id);
    write_u64(hello, endpoint->incarnation);
    write_u8(hello, (uint8_t)offered_ciphers(endpoint));
    write_u8(hello, (uint8_t)endpoint->workers);
    write_u16(hello, (uint16_t)local_packet_max(session));
    reset_token(endpoint, session->terms.local_id, write_span(hello, TOKEN_SIZE));
    certificate_write(hello, &endpoint->credentials->certificate);
}

static int check_certificate(const struct session *session, struct error *error)
{
    const struct endpoint *endpoint = session->endpoint;
    const struct certificate *certificate = &session->certificate;
    uint8_t static_key[NOISE_KEY_SIZE];

    int status = certificate_check(certificate, endpoint->credentials->cluster_key,
                                   endpoint->time.wall, error);
    if (status < 0)
        return status;
    if (crypto_sign_ed25519_pk_to_curve25519(static_key, certificate->public_key) != 0 ||
        sodium_memcmp(static_key, session->handshake->noise.remote_static, NOISE_KEY_SIZE) != 0)
        return FAIL(error, -EACCES, "the peer does not hold the key of the certificate of '%s'",
                    certificate->name);
    if (endpoint->hooks->is_revoked &&
        endpoint->hooks->is_revoked(endpoint->owner, certificate->public_key))
        return FAIL(error, -EKEYREVOKED, REVOKED_FORMAT, certificate->name);
    if (session->terms.dialed && certificate->role != ROLE_NODE)
        return FAIL(error, -EACCES, "'%s' has the role %s, so it is no node", certificate->name,
                    role_name(certificate->role));
    return 0;
}

static int check_terms(const struct session_terms *terms, struct error *error)
{
    unsigned workers_max = terms->peer.role == ROLE_NODE ? WORKERS_MAX : 1;

    if (!terms->cipher)
        return FAIL(error, -EPROTO,
                    "the two sides have no cipher in common: check `ciphers` under [transport]");
    if (terms->peer_workers == 0 || terms->peer_workers > workers_max ||
        terms->packet_max < PACKET_BASE)
        return FAIL(error, -EPROTO, "'%s' offers %u workers and packets of %zu bytes",
                    terms->peer.name, terms->peer_workers, terms->packet_max);
    return 0;
}

static void count_refusal(struct counters *counters, int code)
{
    if (code == -EKEYREJECTED)
        counters->refused_wrong_cluster++;
    else if (code == -EKEYEXPIRED)
        counters->refused_expired++;
    else if (code == -EKEYREVOKED)
        counters->refused_revoked++;
    else
        counters->refused_other++;
}

int hello_accept(struct session *session, const struct writer *hello, struct error *error)
{
    struct reader reader = reader_of(hello->start, hello->length);
    struct session_terms *terms = &session->terms;

    uint64_t remote_id = read_u64(&reader);
    terms->peer.incarnation = read_u64(&reader);
    unsigned common = read_u8(&reader) & offered_ciphers(session->endpoint);
    terms->peer_workers = read_u8(&reader);
    size_t packet_max = read_u16(&reader);
    read_bytes(&reader, session->reset_token, TOKEN_SIZE);
    certificate_read(&reader, &session->certificate);
    /* Later releases may add fields here. */

    if (terms->dialed)
        terms->remote_id = remote_id;
    terms->cipher = (enum cipher)(common & -common);
    terms->packet_max = MIN(packet_max, local_packet_max(session));
    terms->peer.node_id = identity_node_id(session->certificate.public_key);
    terms->peer.role = session->certificate.role;
    TEXT_COPY(terms->peer.name, session->certificate.name);

    int status = reader.failed || remote_id != terms->remote_id
                     ? FAIL(error, -EPROTO, "the peer's handshake is malformed")
                     : check_certificate(session, error);
    if (status == 0)
        status = check_terms(terms, error);
    if (status < 0)
        count_refusal(session->endpoint->counters, status);
    return status;
}

/* Both sides of the sampled handshake, and the calls and signed JSON that a session carries. */
#include <sodium.h>

#include "common/text.h"
#include "control/cluster/signed_announcement.h"
#include "control/meshos/admin_event.h"
#include "dataplane/transport/calls.h"
#include "dataplane/transport/handshake.h"
#include "dataplane/transport/json_fields.h"
#include "tests/wire/sample.h"

/* A side's random bytes are all alike, so its id and ephemeral key are the samples'. */
#define DIALER 0x11
#define NODE 0x22
#define SESSION_OF(side) ((side)*UINT64_C(0x0101010101010101))
#define NODE_INCARNATION UINT64_C(0x0102030405060708)

static const struct moment now = {SECOND, 1800000000 * SECOND};
static const struct path path = {.remote = {0x7f000001, 7400}};

static uint8_t side;

static struct {
    struct credentials credentials;
    struct counters counters;
    struct endpoint endpoint;
    struct calls calls;
    uint8_t sent[PACKET_MAX];
    json_int_t id;
    char method[NAME_SIZE];
    json_t *json; /* the last arguments or result */
    struct error error;
} rig;

static void fill(void *const bytes, const size_t length)
{
    memset(bytes, side ?: 1, length);
}

static uint32_t fill_word(void)
{
    return side;
}

__attribute__((constructor)) static void fix_randomness(void)
{
    static randombytes_implementation constant = {.random = fill_word, .buf = fill};

    randombytes_set_implementation(&constant);
}

static struct identity identity_of(uint8_t byte)
{
    struct identity identity;
    uint8_t seed[SEED_SIZE];

    identity_from_seed(&identity, memset(seed, byte, sizeof(seed)));
    return identity;
}

static uint8_t *reserve(void *driver, const struct path *to)
{
    return rig.sent;
}

static void on_sent(void *driver, const struct path *to, size_t length)
{
    CHECK_EQUAL(rig.sent[0], WIRE_VERSION);
}

static void on_change(void *owner, struct session *session)
{
    rig.error = session->reason;
}

static void keep(json_t *json)
{
    json_decref(rig.json);
    rig.json = json_incref(json);
}

static void on_call(void *owner, const struct caller *caller, const char *method, json_t *arguments)
{
    rig.id = caller->id;
    TEXT_COPY(rig.method, method);
    keep(arguments);
}

static void on_answer(void *argument, json_t *result, const struct error *error)
{
    rig.error = error ? *error : (struct error){0};
    keep(result);
}

static int on_message(void *owner, struct session *session, enum subprotocol subprotocol,
                      uint8_t type, struct reader *body)
{
    CHECK_EQUAL(subprotocol, SUBPROTOCOL_CALLS);
    return calls_receive(&rig.calls, session, type, body, on_call, NULL);
}

static size_t packet_max(void *owner, unsigned port)
{
    return PACKET_MAX;
}

static void start(uint8_t chosen)
{
    static const struct endpoint_hooks hooks = {on_change, on_change, on_message, packet_max, NULL};
    static const struct transport_options options = TRANSPORT_DEFAULTS;
    struct identity cluster = identity_of(0xc1);
    struct certificate *certificate = &rig.credentials.certificate;

    memset(&rig, 0, sizeof(rig));
    side = chosen;
    rig.credentials.identity = identity_of(side == NODE ? 0xa1 : 0xd1);
    memcpy(rig.credentials.cluster_key, cluster.public_key, PUBLIC_KEY_SIZE);
    *certificate = (struct certificate){.role = ROLE_NODE, .name = "here"};
    rig.endpoint = (struct endpoint){&rig.credentials,         &options, &rig.counters,
                                     {reserve, on_sent, NULL}, &hooks,   .workers = 1,
                                     .answers = side == NODE};
    endpoint_init(&rig.endpoint, now);
    calls_init(&rig.calls);
}

static void stop(void)
{
    CHECK_EQUAL(rig.counters.drop_handshake_invalid, 0);
    endpoint_free(&rig.endpoint);
    keep(NULL);
}

static void give(const char *name)
{
    struct reader packet = sample(name);

    endpoint_receive(&rig.endpoint, (uint8_t *)packet.at, packet.left, &path, now);
}

static struct session *dial(const char *verdict)
{
    start(DIALER);
    struct session *session = endpoint_dial(&rig.endpoint, &path, 1, 0);
    give("respond");
    give(verdict);
    return session;
}

TEST(a_dialer_opens_the_response_and_the_verdict)
{
    const struct session *session = dial("verdict.accepted");
    const struct session_terms *terms = &session->terms;

    CHECK_EQUAL(session->state, SESSION_OPEN);
    CHECK_EQUAL(terms->remote_id, SESSION_OF(NODE));
    CHECK_EQUAL(terms->peer.incarnation, NODE_INCARNATION);
    CHECK_EQUAL(terms->cipher, CIPHER_CHACHA20_POLY1305);
    CHECK_EQUAL(terms->peer_workers, 3);
    CHECK_EQUAL(terms->packet_max, 1472);
    CHECK_EQUAL(terms->peer.role, ROLE_NODE);
    CHECK_EQUAL(terms->peer.node_id, UINT64_C(0x04cd8441bb69b92d));
    CHECK(strcmp(terms->peer.name, "n1") == 0);
    CHECK_EQUAL(session->certificate.not_before, 1700000000);
    CHECK_EQUAL(session->certificate.not_after, 1900000000);
    stop();
}

TEST(a_dialer_reads_a_refusal)
{
    const struct session *session = dial("verdict.revoked");

    CHECK_EQUAL(session->reason.code, -EKEYREVOKED);
    CHECK_CONTAINS(session->reason.text, "it was revoked");
    stop();
}

TEST(a_dialer_repeats_its_initiation_with_the_cookie)
{
    start(DIALER);
    endpoint_dial(&rig.endpoint, &path, 1, 0);
    give("cookie");
    CHECK_EQUAL(rig.sent[1], 16);
    for (unsigned i = 0; i < 16; i++)
        CHECK_EQUAL(rig.sent[12 + i], 0xc0 + i);
    stop();
}

TEST(a_reset_ends_the_session)
{
    const struct session *session = dial("verdict.accepted");

    give("reset");
    CHECK_EQUAL(session->reason.code, -ECONNRESET);
    stop();
}

/* Or a node that restarts as a later release could not end the sessions of its last run. */
TEST(a_node_makes_the_same_reset_token)
{
    struct reader reset = sample("reset");
    uint8_t token[TOKEN_SIZE];

    start(NODE);
    reset_token(&rig.endpoint, SESSION_OF(NODE), token);
    CHECK(memcmp(token, reset.at + 12, sizeof(token)) == 0);
    stop();
}

/* The finish is bound to the hello that it answered, and a later release's may be longer. */
static void respond_as_sampled(struct noise *noise)
{
    struct reader initiation = sample("initiate");
    struct reader hello = sample("respond.hello");
    WRITER_ON_STACK(unused, 2 * HANDSHAKE_PACKET_MAX);

    read_span(&initiation, PACKET_PREFIX_SIZE + TOKEN_SIZE);
    noise_init(noise, false, &rig.endpoint.static_key, NOISE_PROLOGUE);
    CHECK(noise_read(noise, &initiation, &unused));
    CHECK(noise_write(noise, &(struct writer){(uint8_t *)hello.at, hello.left, 0}, &unused));
}

TEST(a_node_opens_the_initiation_the_finish_and_the_first_call)
{
    start(NODE);
    give("initiate");
    struct session *session = map_get(&rig.endpoint.by_remote_id, SESSION_OF(DIALER));
    CHECK(session && rig.sent[1] == 17);
    respond_as_sampled(&session->handshake->noise);
    give("finish");
    CHECK_EQUAL(session->state, SESSION_OPEN);
    CHECK_EQUAL(session->terms.peer.incarnation, 0x0807060504030201);
    CHECK_EQUAL(session->terms.peer.role, ROLE_OPERATOR);
    CHECK_EQUAL(session->terms.peer_workers, 1);
    CHECK_EQUAL(session->terms.packet_max, 8192);
    CHECK(strcmp(session->terms.peer.name, "ops") == 0);
    give("session.up");
    CHECK(rig.id == 7 && strcmp(rig.method, "ls") == 0);
    stop();
}

static void give_call(struct session *session, const char *name)
{
    uint8_t type;
    struct reader body = sample_message(name, &type);

    CHECK_EQUAL(calls_receive(&rig.calls, session, type, &body, on_call, NULL), 0);
}

TEST(a_request_and_a_notice_are_read)
{
    struct session *session = dial("verdict.accepted");

    give_call(session, "call.request");
    const json_t *payload = json_object_get(rig.json, CALL_PAYLOAD);
    CHECK(rig.id == 7 && strcmp(rig.method, "blob.put") == 0);
    CHECK_EQUAL(json_integer_value(json_object_get(rig.json, "offset")), 3);
    CHECK_BYTES(json_string_value(payload), json_string_length(payload), "\0\xffraw");
    give_call(session, "call.notice");
    CHECK(rig.id == 0 && strcmp(rig.method, "located") == 0);
    CHECK(json_is_true(json_object_get(rig.json, "gone")));
    stop();
}

TEST(a_result_and_an_error_are_read)
{
    struct session *session = dial("verdict.accepted");
    struct contacts contacts;
    uint64_t origin;

    for (unsigned i = 0; i < 2; i++)
        calls_send(&rig.calls, session, "lookup", json_object(), NEVER, on_answer, NULL);
    give_call(session, "call.result");
    CHECK(field_id(rig.json, "origin", &origin) && origin == 0x0123456789abcdef);
    CHECK(contacts_from_json(json_object_get(rig.json, "contacts"), &contacts));
    CHECK(contacts.count == 1 && contacts.items[0].network == 5);
    CHECK(address_equal(contacts.items[0].address, (struct address){0xc0000201, 7400}));
    give_call(session, "call.error");
    CHECK(rig.error.code == -ENOENT && strcmp(rig.error.text, "no such daemon") == 0);
    stop();
}

static json_t *sample_json(const char *name)
{
    struct reader text = sample(name);

    return json_loadb((const char *)text.at, text.left, 0, NULL);
}

TEST(an_admin_event_is_verified)
{
    json_t *signed_form = sample_json("signed.admin");
    struct identity cluster = identity_of(0xc1);
    struct admin_event event;

    CHECK_EQUAL(admin_event_verify(signed_form, cluster.public_key, &event, &rig.error), 0);
    CHECK(event.order == 3 && event.type == ADMIN_DRAIN && strcmp(event.node, "n1") == 0);
    CHECK(event.at == 1800000000 && event.deadline_ms == 500);
    CHECK(strcmp(event.signer.name, "ops") == 0);
    json_decref(signed_form);
}

TEST(an_announcement_is_verified)
{
    json_t *signed_form = sample_json("signed.announcement");
    struct node_record node = {.incarnation = NODE_INCARNATION};
    struct identity identity = identity_of(0xa1);

    memcpy(node.public_key, identity.public_key, PUBLIC_KEY_SIZE);
    json_t *announcement = announcement_verify(signed_form, &node, &rig.error);
    CHECK_EQUAL(json_integer_value(json_object_get(announcement, "workers")), 3);
    json_decref(announcement);
    json_decref(signed_form);
}

/* The envelopes that engines send each other. */
#include "dataplane/engine/envelope.h"

#include "tests/wire/sample.h"

static struct envelope open_envelope(const char *name)
{
    struct envelope envelope;
    struct error error;

    CHECK_EQUAL(envelope_read(sample(name), &envelope, &error), 0);
    CHECK(envelope.to.count == 2 && strcmp(envelope.to.items[0], "server") == 0);
    CHECK(strcmp(envelope.to.items[1], "spare") == 0 && strcmp(envelope.sender, "client") == 0);
    CHECK(envelope.claimed.count == 1 && strcmp(envelope.claimed.items[0], "home") == 0);
    return envelope;
}

static struct mesh_tensor next_fill(struct envelope *envelope, const char *suffix)
{
    struct mesh_tensor value;
    struct error error;
    struct fill fill;

    CHECK(fill_read(&envelope->fills, &fill) && strcmp(fill.suffix, suffix) == 0);
    CHECK_EQUAL(tensor_read(&fill.payload, &value, MIB, &error), 0);
    return value;
}

TEST(an_envelope_gives_each_kind_of_fill)
{
    struct envelope envelope = open_envelope("envelope.plain");
    float last;

    CHECK(envelope.role == ENVELOPE_PLAIN && envelope.fill_count == 3);
    struct mesh_tensor value = next_fill(&envelope, PORT_PREFIX "x");
    CHECK(value.type == MESH_FLOAT && value.rank == 2 && value.shape[0] == 2 &&
          value.shape[1] == 3);
    memcpy(&last, (const uint8_t *)value.data + 5 * sizeof(last), sizeof(last));
    CHECK(last == -0.5F);
    value = next_fill(&envelope, COMPONENT_PREFIX "model" OP_INFIX "Load");
    CHECK_EQUAL(value.type, MESH_BYTES);
    CHECK_BYTES(value.data, value.count, "hi");
    CHECK_EQUAL(next_fill(&envelope, PORT_PREFIX "go").type, MESH_TRIGGER);
    CHECK_EQUAL(envelope.fills.left, 0);
}

TEST(a_request_and_its_response_share_a_correlation)
{
    struct envelope request = open_envelope("envelope.request");
    struct envelope response = open_envelope("envelope.response");
    struct mesh_tensor value = next_fill(&response, PORT_PREFIX "p");
    int64_t number;

    CHECK(request.role == ENVELOPE_REQUEST && response.role == ENVELOPE_RESPONSE);
    CHECK(request.correlation.command == 12 && request.correlation.issued_at == 3400);
    CHECK(response.correlation.command == 12 && response.correlation.issued_at == 3400);
    memcpy(&number, value.data, sizeof(number));
    CHECK(value.type == MESH_INT64 && value.rank == 0 && number == -5);
}

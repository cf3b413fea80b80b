/*
 * The kind `flowmeter`: counts packets and bytes for each 5-tuple of the Ethernet frames that it is
 * sent. An IP frame gives "PROTO SRC SPORT DST DPORT packets=N bytes=N", with its flow's totals so
 * far. Other frames give nothing.
 */
#include <arpa/inet.h>
#include <endian.h>
#include <meshplane/daemon.h>

#include "decimal.h"
#include "flow.h"

/* A flow's value in the managed state. Little-endian, since any machine may restore it. */
struct totals {
    uint64_t packets;
    uint64_t bytes;
};

#define LINE_SIZE (2 * INET6_ADDRSTRLEN + 5 * DECIMAL_MAX + 32)

/* Writes " ADDRESS PORT" so that it ends at `end`. */
static char *endpoint_before(char *end, unsigned version, const uint8_t *address,
                             const uint8_t port[2])
{
    char text[INET6_ADDRSTRLEN];
    char *at = label_before(decimal_before(end, (unsigned)port[0] << 8 | port[1]), " ");

    if (version == 6)
        return label_before(label_before(at, inet_ntop(AF_INET6, address, text, sizeof(text))),
                            " ");
    for (int i = 3; i >= 0; i--)
        at = label_before(decimal_before(at, address[i]), i > 0 ? "." : " ");
    return at;
}

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    void *value;
    struct flow flow;
    char line[LINE_SIZE];
    char *end = line + sizeof(line);

    if (!flow_of_frame(event->data, event->length, &flow))
        return 0;
    int result = mesh_state_update(context, &flow, sizeof(flow), sizeof(struct totals), &value);
    if (result < 0)
        return result;
    struct totals *totals = value;
    totals->packets = htole64(le64toh(totals->packets) + 1);
    totals->bytes = htole64(le64toh(totals->bytes) + event->length);
    char *at = label_before(decimal_before(end, le64toh(totals->bytes)), " bytes=");
    at = label_before(decimal_before(at, le64toh(totals->packets)), " packets=");
    at = endpoint_before(at, flow.version, flow.destination, flow.destination_port);
    at = endpoint_before(at, flow.version, flow.source, flow.source_port);
    at = decimal_before(at, flow.protocol);
    return mesh_emit(context, at, (size_t)(end - at));
}

static void preview(struct mesh_context *context, const struct mesh_event *event)
{
    struct flow flow;

    if (flow_of_frame(event->data, event->length, &flow))
        mesh_state_expect(context, &flow, sizeof(flow));
}

MESH_KIND(.name = "flowmeter", .process = process, .preview = preview);

/*
 * The kind `flowmeter`: counts packets and bytes for each 5-tuple of the Ethernet frames that it is
 * sent. An IP frame gives "PROTO SRC SPORT DST DPORT packets=N bytes=N", with its flow's totals so
 * far. Other frames give nothing.
 */
#include <arpa/inet.h>
#include <meshplane/daemon.h>

#include "decimal.h"
#include "flow.h"
#include "table.h"

enum {
    PACKETS,
    BYTES,
    COUNTERS
};

#define LINE_SIZE (2 * INET6_ADDRSTRLEN + 5 * DECIMAL_MAX + 32)

static int create(struct mesh_context *context, void **state)
{
    return table_create(context, COUNTERS, state);
}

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
    const uint64_t amounts[COUNTERS] = {[PACKETS] = 1, [BYTES] = event->length};
    uint64_t totals[COUNTERS];
    struct flow flow;
    char line[LINE_SIZE];
    char *end = line + sizeof(line);

    if (!flow_of_frame(event->data, event->length, &flow))
        return 0;
    int result = table_add(context, state, &flow, sizeof(flow), amounts, totals);
    if (result < 0)
        return result;
    char *at = label_before(decimal_before(end, totals[BYTES]), " bytes=");
    at = label_before(decimal_before(at, totals[PACKETS]), " packets=");
    at = endpoint_before(at, flow.version, flow.destination, flow.destination_port);
    at = endpoint_before(at, flow.version, flow.source, flow.source_port);
    at = decimal_before(at, flow.protocol);
    return mesh_emit(context, at, (size_t)(end - at));
}

MESH_KIND(.name = "flowmeter", .create = create, .destroy = table_destroy, .process = process,
          .snapshot = table_snapshot, .restore = table_restore);

#include "apps/meshplane/gauges.h"

#include "apps/meshplane/memory.h"
#include "drivers/net.h"

#define BYTES_PER_MEGABIT 125000.0

/* jemalloc's. It is NULL under the sanitizers, which bring their own allocator. */
__attribute__((weak)) int mallctl(const char *name, void *value, size_t *size, void *replacement,
                                  size_t replacement_size);

static void measure_port(struct sheet *sheet, const struct port_status *port)
{
    SHEET_ADD_FOR(sheet, port_up, port->name, port->is_up);
    if (!port->is_device)
        return;
    SHEET_ADD_FOR(sheet, port_speed_bytes, port->name, port->speed_mbps * BYTES_PER_MEGABIT);
    SHEET_ADD_FOR(sheet, port_link_changes_total, port->name, port->link_changes);
    SHEET_ADD_FOR(sheet, port_rx_bytes_total, port->name, port->rx_bytes);
    SHEET_ADD_FOR(sheet, port_tx_bytes_total, port->name, port->tx_bytes);
    SHEET_ADD_FOR(sheet, port_rx_missed_total, port->name, port->rx_missed);
    SHEET_ADD_FOR(sheet, port_rx_errors_total, port->name, port->rx_errors);
    SHEET_ADD_FOR(sheet, port_tx_errors_total, port->name, port->tx_errors);
    SHEET_ADD_FOR(sheet, port_rx_no_buffer_total, port->name, port->rx_no_buffer);
}

static void measure_heap(struct sheet *sheet)
{
    static const struct {
        const char *name;
        enum metric metric;
    } statistics[] = {
        {"stats.allocated", METRIC_jemalloc_allocated_bytes},
        {"stats.active", METRIC_jemalloc_active_bytes},
        {"stats.resident", METRIC_jemalloc_resident_bytes},
        {"stats.mapped", METRIC_jemalloc_mapped_bytes},
        {"stats.metadata", METRIC_jemalloc_metadata_bytes},
    };
    uint64_t epoch = 1;

    /* Writing the epoch is what refreshes the rest. */
    if (!mallctl || mallctl("epoch", NULL, NULL, &epoch, sizeof(epoch)) != 0)
        return;
    for (size_t i = 0; i < ARRAY_LENGTH(statistics); i++) {
        size_t bytes;
        size_t size = sizeof(bytes);
        if (mallctl(statistics[i].name, &bytes, &size, NULL, 0) == 0)
            sheet_add(sheet, statistics[i].metric, NULL, NULL, (double)bytes);
    }
}

void measure_process(struct net *net, struct sheet *sheet)
{
    uint64_t available = memory_available();
    uint64_t total, in_use;
    struct port_status port;

    for (unsigned i = 0; i < net_port_count(net); i++) {
        net_port_status(net, i, &port);
        measure_port(sheet, &port);
    }
    net_buffers(net, &total, &in_use);
    SHEET_ADD(sheet, mbufs, total);
    SHEET_ADD(sheet, mbufs_in_use, in_use);
    measure_heap(sheet);
    if (available != UINT64_MAX)
        SHEET_ADD(sheet, memory_available_bytes, available);
}

#include "dataplane/transport/probe.h"

#define ETHERNET_PAYLOAD 1472 /* the likeliest answer when jumbo frames fail */
#define PRECISION 16
#define TRIES 4
#define BLACK_HOLE_LOSSES 6
#define SEARCH_INTERVAL (30 * SECOND)

void probe_init(struct probe *probe, size_t ceiling)
{
    *probe = (struct probe){
        .size = PACKET_BASE,
        .ceiling = (uint16_t)ceiling,
        .too_big = (uint16_t)(ceiling + 1),
        .settled = (uint16_t)ceiling,
        .search_again_at = NEVER,
    };
}

static bool is_open(const struct probe *probe, size_t size)
{
    return size > probe->size && size < probe->too_big;
}

/* 0 when the search is over. */
static size_t candidate(const struct probe *probe)
{
    if (is_open(probe, probe->settled))
        return probe->settled;
    if (is_open(probe, probe->ceiling))
        return probe->ceiling;
    if (is_open(probe, ETHERNET_PAYLOAD))
        return ETHERNET_PAYLOAD;
    return probe->too_big - probe->size > PRECISION ? (probe->size + probe->too_big) / 2U : 0;
}

static void search(struct probe *probe)
{
    probe->too_big = probe->ceiling + 1;
    probe->failures = 0;
    probe->search_again_at = NEVER;
}

void probe_ask(struct probe *probe)
{
    if (probe->is_asked)
        return;
    probe->size = PACKET_BASE;
    search(probe);
    probe->is_asked = candidate(probe) != 0;
}

size_t probe_due(struct probe *probe, uint64_t now)
{
    if (LIKELY(probe->size == probe->ceiling) || probe->in_flight)
        return 0;
    if (now >= probe->search_again_at)
        search(probe);
    return candidate(probe);
}

void probe_sent(struct probe *probe)
{
    probe->in_flight = true;
}

bool probe_answered(struct probe *probe, size_t size, bool arrived, uint64_t now)
{
    probe->in_flight = false;
    if (!arrived && ++probe->failures < TRIES)
        return false;
    probe->failures = 0;
    if (arrived)
        probe->size = (uint16_t)size;
    else
        probe->too_big = (uint16_t)size;
    if (candidate(probe))
        return false;
    bool shrank = probe->size + PRECISION < probe->settled;
    probe->is_asked = false;
    probe->settled = probe->size;
    probe->search_again_at = now + SEARCH_INTERVAL;
    return shrank;
}

void probe_observe(struct probe *probe, size_t size, bool arrived)
{
    if (LIKELY(arrived)) {
        if (size >= probe->suspect)
            probe->suspect_losses = 0;
        return;
    }
    if (size <= PACKET_BASE || size > probe->size)
        return;
    probe->suspect = (uint16_t)(probe->suspect_losses ? MIN(probe->suspect, size) : size);
    if (++probe->suspect_losses < BLACK_HOLE_LOSSES)
        return;
    /* If it was only a burst of loss, the first probe brings the old size back. */
    probe->suspect_losses = 0;
    probe->size = PACKET_BASE;
    search(probe);
}

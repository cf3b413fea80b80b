/*
 * Finds the largest packet that a path carries, by sending padded pings, and notices when the path
 * stops carrying it. It trusts no ICMP message. The lane's thread.
 */
#pragma once

#include "common/bounds.h"

struct probe {
    uint16_t size;    /* known to pass, and in use */
    uint16_t ceiling; /* the most that both ends' ports allow */
    uint16_t too_big; /* the search is between `size` and this */
    uint16_t settled; /* what the last search found, or the ceiling */
    uint8_t failures; /* of the current candidate */
    bool in_flight;
    bool is_asked;    /* by an operator, so the search does not wait for full packets */
    uint16_t suspect; /* the smallest of the data packets lost in a row */
    uint8_t suspect_losses;
    uint64_t search_again_at;
};

void probe_init(struct probe *probe, size_t ceiling);
/* Forgets the size, and searches for it again. `is_asked` holds until that search ends. */
void probe_ask(struct probe *probe);

/* The size of the probe to send now, or 0. */
size_t probe_due(struct probe *probe, uint64_t now);
void probe_sent(struct probe *probe);
/* Says whether this ended a search, with a smaller size than the path had before. */
bool probe_answered(struct probe *probe, size_t size, bool arrived, uint64_t now);

/* The fate of a data packet. */
void probe_observe(struct probe *probe, size_t size, bool arrived);

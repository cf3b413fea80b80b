/*
 * ARP. Each worker asks its own questions and holds its own packets. Whichever worker an answer
 * comes to puts it in the port's table of neighbours, where the others find it on their next turn.
 */
#pragma once

#include <rte_mbuf.h>

#include "common/cursor.h"
#include "drivers/tuning.h"

struct lane;
struct net_queue;

struct arp_question {
    uint32_t ip;
    unsigned held_count;
    uint64_t ask_at;
    uint64_t deadline;
    struct rte_mbuf *held[ARP_HELD];
};

struct arp_questions {
    unsigned count;
    uint64_t ask_unlisted_at; /* the next time to ask about a neighbour with no room here */
    struct arp_question items[ARP_QUESTIONS];
};

/* Takes a frame that lacks only its destination, and sends it now or once `next_hop` answers. */
void arp_send_to(struct net_queue *queue, struct lane *lane, struct rte_mbuf *packet,
                 uint32_t next_hop);
/* `message` follows the Ethernet header. */
void arp_receive(struct net_queue *queue, struct lane *lane, struct reader *message);
/* Releases what has been answered, asks again, and gives up. */
void arp_follow_up(struct net_queue *queue, struct lane *lane);
/* Tells the subnet this port's Ethernet address, which may have changed with a restart. */
void arp_announce(struct net_queue *queue, struct lane *lane);
void arp_clear(struct arp_questions *questions);

#include "drivers/arp.h"

#include <rte_arp.h>

#include "drivers/ethdev.h"
#include "drivers/frame.h"

#define ADDRESS_SIZES 0x0604 /* Ethernet's, then IPv4's */
#define PADDED_SIZE 46       /* the least that an Ethernet frame carries */

static bool send_message(struct net_queue *queue, struct lane *lane, uint16_t operation,
                         struct sender target)
{
    const struct port *port = lane->port;
    struct rte_mbuf *packet =
        outbox_has_room(queue, &lane->outbox, OUTBOX_ARP) ? pools_take(&queue->pools, true) : NULL;

    if (!packet) {
        queue->counters->drop_port_full++;
        return false;
    }
    struct writer writer = writer_of(rte_pktmbuf_mtod(packet, void *), PADDED_SIZE);
    memset(writer.start, 0, PADDED_SIZE);
    write_be16(&writer, RTE_ARP_HRD_ETHER);
    write_be16(&writer, RTE_ETHER_TYPE_IPV4);
    write_be16(&writer, ADDRESS_SIZES);
    write_be16(&writer, operation);
    write_mac(&writer, port->ethdev->mac);
    write_be32(&writer, port->config.address.ip);
    write_mac(&writer, target.mac);
    write_be32(&writer, target.ip);

    packet_set_length(packet, PADDED_SIZE);
    frame_wrap_ethernet(port, packet, RTE_ETHER_TYPE_ARP);
    frame_set_destination(packet, target.mac ? target.mac : MAC_BROADCAST);
    outbox_add(queue, &lane->outbox, packet, OUTBOX_ARP);
    return true;
}

static void ask(struct net_queue *queue, struct lane *lane, uint32_t ip)
{
    if (send_message(queue, lane, RTE_ARP_OP_REQUEST, (struct sender){.ip = ip}))
        queue->counters->arp_requests++;
}

void arp_announce(struct net_queue *queue, struct lane *lane)
{
    ask(queue, lane, lane->port->config.address.ip);
}

/* A neighbour in use is asked again well before it expires, so that its traffic never waits. */
static uint64_t resolve(struct net_queue *queue, struct lane *lane, uint32_t ip)
{
    bool refresh = false;
    uint64_t mac = neighbours_find(&lane->port->ethdev->neighbours, ip, queue->now, &refresh);

    if (UNLIKELY(refresh))
        ask(queue, lane, ip);
    return mac;
}

static struct arp_question *question_about(struct net_queue *queue, struct lane *lane, uint32_t ip)
{
    struct arp_questions *questions = &lane->questions;

    for (unsigned i = 0; i < questions->count; i++)
        if (questions->items[i].ip == ip)
            return &questions->items[i];
    if (questions->count == ARP_QUESTIONS)
        return NULL;
    questions->items[questions->count] =
        (struct arp_question){.ip = ip, .deadline = queue->now + ARP_TIMEOUT};
    return &questions->items[questions->count++];
}

static void hold(struct net_queue *queue, struct lane *lane, struct rte_mbuf *packet, uint32_t ip)
{
    struct arp_question *question = question_about(queue, lane, ip);

    if (question && question->held_count < ARP_HELD) {
        question->held[question->held_count++] = packet;
        return;
    }
    DROP(queue, packet, drop_unresolved);
    /* Dead hosts may fill the list. The sender's next try then finds a live one in the table. */
    if (!question && queue->now >= lane->questions.ask_unlisted_at) {
        lane->questions.ask_unlisted_at = queue->now + ARP_UNLISTED_GAP;
        ask(queue, lane, ip);
    }
}

void arp_send_to(struct net_queue *queue, struct lane *lane, struct rte_mbuf *packet,
                 uint32_t next_hop)
{
    uint64_t mac = resolve(queue, lane, next_hop);

    if (UNLIKELY(!mac)) {
        hold(queue, lane, packet, next_hop);
        return;
    }
    /* What was held for this neighbour goes first. */
    if (UNLIKELY(lane->questions.count))
        arp_follow_up(queue, lane);
    frame_set_destination(packet, mac);
    outbox_add(queue, &lane->outbox, packet, OUTBOX_SIZE);
}

/* Says whether the question is closed. */
static bool follow_up(struct net_queue *queue, struct lane *lane, struct arp_question *question)
{
    uint64_t mac = resolve(queue, lane, question->ip);

    if (mac) {
        for (unsigned i = 0; i < question->held_count; i++) {
            frame_set_destination(question->held[i], mac);
            outbox_add(queue, &lane->outbox, question->held[i], OUTBOX_SIZE);
        }
        return true;
    }
    if (queue->now >= question->deadline) {
        queue->counters->drop_unresolved += question->held_count;
        rte_pktmbuf_free_bulk(question->held, question->held_count);
        return true;
    }
    if (queue->now >= question->ask_at) {
        question->ask_at = queue->now + ARP_RETRY;
        ask(queue, lane, question->ip);
    }
    return false;
}

void arp_follow_up(struct net_queue *queue, struct lane *lane)
{
    struct arp_questions *questions = &lane->questions;

    for (unsigned i = questions->count; i-- > 0;)
        if (follow_up(queue, lane, &questions->items[i]))
            questions->items[i] = questions->items[--questions->count];
}

/* As RFC 826 has it, any message updates a known neighbour, and only one for us adds a new one. */
static void accept_message(struct net_queue *queue, struct lane *lane, uint16_t operation,
                           struct sender sender, uint32_t target)
{
    const struct port *port = lane->port;
    bool for_us = target == port->config.address.ip;
    bool announces = target == sender.ip;
    bool learned =
        port_has_on_subnet(port, sender.ip) &&
        neighbours_learn(&port->ethdev->neighbours, sender.ip, sender.mac, queue->now, for_us);

    if (for_us && operation == RTE_ARP_OP_REQUEST) {
        if (send_message(queue, lane, RTE_ARP_OP_REPLY, sender))
            queue->counters->arp_replies++;
    } else if (!for_us && !learned && !announces) {
        queue->counters->drop_foreign_ip++;
    } else if (!port_has_on_subnet(port, sender.ip)) {
        queue->counters->drop_bad_source++;
    }
}

void arp_receive(struct net_queue *queue, struct lane *lane, struct reader *message)
{
    uint16_t hardware = read_be16(message);
    uint16_t protocol = read_be16(message);
    uint16_t sizes = read_be16(message);
    uint16_t operation = read_be16(message);
    struct sender sender = {.mac = read_mac(message)};
    sender.ip = read_be32(message);
    read_mac(message);
    uint32_t target = read_be32(message);

    if (message->failed)
        queue->counters->drop_truncated++;
    else if (hardware != RTE_ARP_HRD_ETHER || protocol != RTE_ETHER_TYPE_IPV4 ||
             sizes != ADDRESS_SIZES ||
             (operation != RTE_ARP_OP_REQUEST && operation != RTE_ARP_OP_REPLY))
        queue->counters->drop_arp_invalid++;
    else if (!mac_is_unicast(sender.mac) || sender.mac == lane->port->ethdev->mac)
        queue->counters->drop_bad_source++;
    else if (sender.ip == lane->port->config.address.ip)
        queue->counters->drop_address_conflict++;
    else
        accept_message(queue, lane, operation, sender, target);
}

void arp_clear(struct arp_questions *questions)
{
    for (unsigned i = 0; i < questions->count; i++)
        rte_pktmbuf_free_bulk(questions->items[i].held, questions->items[i].held_count);
    questions->count = 0;
}

#include "drivers/icmp.h"

#include <netinet/in.h>
#include <rte_ip.h>

#define ECHO_REQUEST 0x0800 /* the type and the code */
#define ECHO_REPLY 0x0000
#define ECHO_HEADER_SIZE 8

/*
 * The reply is a copy, and no more urgent than any other packet, so that a flood of pings uses up
 * neither the buffers for reception nor the reserve.
 */
static void reply(struct net_queue *queue, struct lane *lane, const struct reader *echo,
                  struct sender sender)
{
    struct rte_mbuf *packet = outbox_has_room(queue, &lane->outbox, OUTBOX_BULK)
                                  ? pools_take(&queue->pools, false)
                                  : NULL;

    if (!packet) {
        queue->counters->drop_port_full++;
        return;
    }
    struct writer writer = writer_of(rte_pktmbuf_mtod(packet, void *), BUFFER_SIZE);
    write_be16(&writer, ECHO_REPLY);
    uint8_t *checksum = write_span(&writer, sizeof(uint16_t));
    write_bytes(&writer, echo->at, echo->left);
    uint16_t sum = (uint16_t)~rte_raw_cksum(echo->at, echo->left); /* the type and code are 0 */
    memcpy(checksum, &sum, sizeof(sum));

    packet_set_length(packet, writer.length);
    frame_wrap_ip(lane->port, packet, IPPROTO_ICMP, sender.ip);
    frame_set_destination(packet, sender.mac);
    outbox_add(queue, &lane->outbox, packet, OUTBOX_BULK);
    queue->counters->icmp_echoes++;
}

void icmp_receive(struct net_queue *queue, struct lane *lane, struct reader *message,
                  struct sender sender)
{
    const struct reader whole = *message;
    uint16_t type = read_be16(message);

    read_be16(message); /* checksum */
    if (whole.left < ECHO_HEADER_SIZE || type != ECHO_REQUEST ||
        rte_raw_cksum(whole.at, whole.left) != UINT16_MAX)
        queue->counters->drop_icmp++;
    else if (IP_HEADER_SIZE + whole.left > lane->port->config.mtu)
        queue->counters->drop_oversized_packet++;
    else
        reply(queue, lane, message, sender);
}

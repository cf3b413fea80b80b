#include "drivers/tap.h"

#include <rte_ether.h>
#include <rte_ip.h>
#include <rte_udp.h>

#include "common/clock.h"
#include "drivers/frame.h"
#include "drivers/port.h"

/* In a packet's header, the session id is followed by two lanes, and the control lane is 255. */
#define SESSION_OFFSET 4
#define BOTH_CONTROL_LANES 0xffff

struct datagram_headers {
    struct rte_ipv4_hdr ip;
    struct rte_udp_hdr udp;
};

void net_set_tap(struct net_queue *queue, struct tap *tap)
{
    queue->tap = tap;
}

static bool is_hidden(const struct tap *tap, const struct rte_mbuf *packet, size_t payload_offset)
{
    struct reader reader = reader_of(rte_pktmbuf_mtod(packet, const void *), packet->data_len);

    read_span(&reader, payload_offset + SESSION_OFFSET);
    uint64_t session = read_u64(&reader);
    if (read_u16(&reader) != BOTH_CONTROL_LANES || !session)
        return false;
    for (size_t i = 0; i < CAPTURE_HIDDEN_MAX; i++)
        if (tap->options.hidden[i] == session)
            return true;
    return false;
}

static void keep(struct tap *tap, struct capture_record record, const void *head,
                 size_t head_length, const struct rte_mbuf *packet)
{
    record.length = (uint16_t)MIN(head_length + packet->pkt_len, UINT16_MAX);
    record.kept = (uint16_t)MIN(record.length, tap->options.snaplen);
    size_t size = CAPTURE_RECORD_SIZE + (size_t)record.kept;
    if (size > tap->records.capacity - tap->records.length) {
        tap->missed++;
        return;
    }
    record.wall = clock_read(CLOCK_REALTIME);
    struct writer writer = buffer_extend(&tap->records, size);
    capture_record_write(&writer, &record);
    write_bytes(&writer, head, MIN(head_length, record.kept));
    for (; packet && writer.length < size; packet = packet->next)
        write_bytes(&writer, rte_pktmbuf_mtod(packet, const void *),
                    MIN(packet->data_len, size - writer.length));
}

void tap_frame(struct tap *tap, unsigned port, unsigned flags, const struct rte_mbuf *frame)
{
    const size_t untagged = ETHERNET_HEADER_SIZE + sizeof(struct datagram_headers);

    if (!is_hidden(tap, frame, untagged) && !is_hidden(tap, frame, untagged + VLAN_TAG_SIZE))
        keep(tap,
             (struct capture_record){.port = (uint8_t)port,
                                     .flags = (uint8_t)(flags | CAPTURE_ETHERNET)},
             "", 0, frame);
}

void tap_datagram(struct tap *tap, unsigned port, unsigned flags, struct address from,
                  struct address to, const struct rte_mbuf *payload)
{
    struct datagram_headers headers = {
        .ip = {.version_ihl = RTE_IPV4_VHL_DEF,
               .total_length = rte_cpu_to_be_16((uint16_t)(sizeof(headers) + payload->pkt_len)),
               .time_to_live = IPDEFTTL,
               .next_proto_id = IPPROTO_UDP,
               .src_addr = rte_cpu_to_be_32(from.ip),
               .dst_addr = rte_cpu_to_be_32(to.ip)},
        .udp = {.src_port = rte_cpu_to_be_16(from.port),
                .dst_port = rte_cpu_to_be_16(to.port),
                .dgram_len = rte_cpu_to_be_16((uint16_t)(UDP_HEADER_SIZE + payload->pkt_len))},
    };

    if (is_hidden(tap, payload, 0))
        return;
    headers.ip.hdr_checksum = rte_ipv4_cksum(&headers.ip);
    keep(tap, (struct capture_record){.port = (uint8_t)port, .flags = (uint8_t)flags}, &headers,
         sizeof(headers), payload);
}

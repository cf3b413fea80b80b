/* The costs that a packet pays: its headers, and its place in a stream. Arguments are bytes. */
#include "dataplane/transport/stream.h"
#include "drivers/ethdev.h"
#include "drivers/frame.h"
#include "perf/micro/shim.h"

#define ROUND 64
#define NEAR_IP 0xc6120001
#define FAR_IP 0xc6120002
#define UDP_PORT 7400

/* Two ports that face each other, with no device behind them. */
BENCH(frame_and_unframe, 64, 8000)
{
    static uint8_t memory[RTE_PKTMBUF_HEADROOM + BUFFER_SIZE];
    static struct ethdev ethdev = {.mac = 0x020000000001};
    static struct counters counters;
    static struct net net = {.workers = 1};
    static struct net_queue queue = {.net = &net, .counters = &counters};
    static struct port near = {.config.address = {NEAR_IP, UDP_PORT}, .ethdev = &ethdev};
    static struct port far = {.config.address = {FAR_IP, UDP_PORT}, .ethdev = &ethdev};
    static struct lane lane = {.port = &far};
    struct rte_mbuf packet = {.buf_addr = memory,
                              .buf_len = sizeof(memory),
                              .nb_segs = 1,
                              .data_off = RTE_PKTMBUF_HEADROOM};

    packet_set_length(&packet, argument);
    while (bench_next(bench, 1)) {
        frame_wrap_udp(&near, 0, &packet, far.config.address);
        frame_set_destination(&packet, ethdev.mac);
        INVARIANT(frame_receive(&queue, &lane, &packet) == 0);
    }
}

/* Packets of 1,400 bytes arrive in pairs, which may be swapped, and make messages of that size. */
static void reassemble(struct bench *bench, size_t size, unsigned swap)
{
    static const uint8_t body[64 * KIB];
    struct stream *stream = stream_create();
    struct stream_piece pieces[2];
    struct reader message;
    uint8_t type;

    while (bench_next(bench, ROUND)) {
        unsigned whole = 0;
        for (unsigned i = 0; i < ROUND; i++)
            stream_write(&stream->out, 1, &(struct writer){0}, body, size);
        for (unsigned count = 2; count == 2;) {
            for (count = 0; count < 2 && stream_next(&stream->out, 1400, &pieces[count]); count++)
                stream_sent(&stream->out, &pieces[count]);
            for (unsigned i = 0; i < count; i++) {
                const struct stream_piece *piece = &pieces[count == 2 ? i ^ swap : i];
                stream_accept(&stream->in, piece->offset, piece->data, piece->length);
                stream_acknowledged(&stream->out, piece->offset, piece->length);
                while (stream_read(&stream->in, &type, &message) > 0)
                    whole++;
            }
        }
        INVARIANT(whole == ROUND);
    }
    stream_destroy(stream);
}

BENCH(message_through_stream, 64, 8000)
{
    reassemble(bench, argument, 0);
}

BENCH(message_through_stream_reordered, 64, 8000)
{
    reassemble(bench, argument, 1);
}

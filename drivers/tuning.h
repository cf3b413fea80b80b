/* The sizes and timeouts of the ports. Any thread. */
#pragma once

#include "common/bounds.h"

#define MTU_MIN 1280
#define MTU_MAX 9000
#define BUFFER_SIZE 9216 /* of an mbuf's data, which holds any frame of MTU_MAX in one piece */

/* How full an outbox may be for a packet of each class to join it */
#define OUTBOX_BULK 64
#define OUTBOX_ARP 80
#define OUTBOX_SIZE 128
/* A port that takes nothing for this long loses its packets. A descheduled peer is back sooner. */
#define STUCK_TIMEOUT (250 * MILLISECOND)
#define BACKLOG_SLEEP (100 * MICROSECOND) /* the longest sleep with packets in an outbox */

/* Rings between workers */
#define CROSSING_RING_SIZE 512
#define LOOP_RING_SIZE 256
#define RELAY_RING_SIZE 128

/* Pools and devices */
#define POOL_CACHE 64
#define RESERVE_PER_WORKER 128
#define RX_DESCRIPTORS 1024
#define TX_DESCRIPTORS 512
#define RX_BURST_STEP 8 /* vectorized drivers give nothing when asked for fewer */
#define ETHDEV_TICK MILLISECOND

/* AF_XDP. A frame, its mbuf and the headroom of both DPDK and the kernel share one page. */
#define XDP_CHUNK_SIZE 4096
#define XDP_FRAME_MAX 3520
#define XDP_RING_SIZE 2048 /* which the driver fixes */

/* Sockets */
#define SOCKET_BUFFER_SIZE (8 * MIB)
/* On a node that also has an ethdev, the time between polls grows with a socket's silence. */
#define SOCKET_IDLE_POLL (40 * MICROSECOND)
#define SOCKET_SILENT_POLL (500 * MICROSECOND)

/* ARP */
#define NEIGHBOUR_SETS 256
#define NEIGHBOUR_WAYS 4
#define NEIGHBOUR_REFRESH (30 * SECOND)
#define NEIGHBOUR_LIFETIME (60 * SECOND)
#define ARP_REFRESH_RETRY SECOND
#define ARP_RETRY (50 * MILLISECOND)
#define ARP_UNLISTED_GAP MILLISECOND
#define ARP_TIMEOUT SECOND
#define ARP_REANNOUNCEMENTS 3 /* after a loss of the link: a switch may not forward at once */
#define ARP_ANNOUNCE_GAP SECOND
#define ARP_QUESTIONS 16 /* neighbours that a worker resolves at once on a port */
#define ARP_HELD 8       /* packets that wait for each of them */

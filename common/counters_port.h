/* What the ports count. See counters.h. */
#pragma once

#define PORT_COUNTERS(X)                                       \
    X(rx_packets, "Packets that the ports passed to a worker") \
    X(tx_packets, "Packets that the ports took for sending")

/* What the ports count. See counters.h. */
#pragma once

#define PORT_COUNTERS(X)                                                                        \
    X(rx_packets, "Packets that the ports passed to a worker")                                  \
    X(tx_packets, "Packets that the ports took for sending")                                    \
    X(rx_crossed, "Packets that came to another worker's queue and crossed a ring")             \
    X(tx_crossed, "Packets that crossed a ring to a worker that has a TX queue")                \
    X(tx_backpressure, "Sends put off because the port was backed up")                          \
    X(tx_no_buffer, "Sends put off because the buffers had run out")                            \
    X(arp_requests, "ARP requests and announcements sent")                                      \
    X(arp_replies, "ARP requests answered")                                                     \
    X(icmp_echoes, "Pings answered")                                                            \
    X(link_losses, "Times that a port's link went down")                                        \
    X(drop_truncated, "Frames shorter than their headers say")                                  \
    X(drop_chained, "Frames in several mbufs that did not fit into one")                        \
    X(drop_vlan, "Frames of another VLAN than their port's")                                    \
    X(drop_ipv6, "IPv6 frames")                                                                 \
    X(drop_ethertype, "Frames of any other protocol than IPv4 and ARP, such as LLDP")           \
    X(drop_foreign_mac, "Frames for another Ethernet address")                                  \
    X(drop_foreign_ip, "Packets and ARP for another IPv4 address, and broadcasts such as DHCP") \
    X(drop_bad_source, "Frames from an address that cannot be answered")                        \
    X(drop_address_conflict, "Frames from another host that uses this port's IPv4 address")     \
    X(drop_arp_invalid, "ARP that is no request or reply for IPv4 on Ethernet")                 \
    X(drop_ip_header, "Packets with an impossible IPv4 version or length")                      \
    X(drop_ip_checksum, "Packets with a wrong IPv4 header checksum")                            \
    X(drop_fragment, "IPv4 fragments")                                                          \
    X(drop_ip_protocol, "Packets that are neither UDP nor ICMP")                                \
    X(drop_icmp, "ICMP other than an intact echo request")                                      \
    X(drop_udp_length, "Packets whose UDP length does not fit the IPv4 length")                 \
    X(drop_udp_checksum, "Packets with a wrong UDP checksum")                                   \
    X(drop_udp_port, "Packets for a UDP port that no worker listens on")                        \
    X(drop_oversized_packet, "Packets too large to receive, or for the port to send")           \
    X(drop_crossing_full, "Packets for another worker whose ring was full")                     \
    X(drop_no_route, "Packets for an address off the subnet of a port with no gateway")         \
    X(drop_unresolved, "Packets for a neighbour that did not answer ARP in time")               \
    X(drop_link_down, "Packets for a port whose link was down")                                 \
    X(drop_port_stuck, "Packets for a port or worker that had stopped taking any")              \
    X(drop_port_full, "ARP, ping replies and held packets that found no room or no buffer")     \
    X(drop_send_error, "Packets that the kernel refused, as too large or unroutable")

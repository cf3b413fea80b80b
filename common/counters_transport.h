/* What the transport counts. See counters.h. */
#pragma once

#define TRANSPORT_COUNTERS(X)                                                                  \
    X(drop_malformed, "Packets too short or too odd to be ours")                               \
    X(drop_version, "Packets of a wire version that this node does not speak")                 \
    X(drop_subprotocol, "Packets of a subprotocol that this node does not speak")              \
    X(drop_unknown_session, "Packets for a session that does not exist here")                  \
    X(drop_wrong_lane, "Packets for another worker than the one whose UDP port they came to")  \
    X(drop_authentication, "Packets that were forged or damaged")                              \
    X(drop_replay, "Packets that came before, or are too old to tell")                         \
    X(drop_reassembly, "Packets too far beyond a gap to keep, which the sender repeats")       \
    X(drop_control_queue, "Packets for the control core that found its queue full")            \
    X(drop_handshake_limit, "Handshakes over their sender's ration, or a limit of the node's") \
    X(drop_handshake_invalid, "Handshake messages that did not decrypt or parse")              \
    X(handshakes, "Sessions established")                                                      \
    X(handshake_cookies, "Handshakes answered with a cookie, because of load")                 \
    X(refused_wrong_cluster, "Peers whose certificate another cluster key signed")             \
    X(refused_expired, "Peers whose certificate had expired or was not valid yet")             \
    X(refused_revoked, "Peers whose key has been revoked")                                     \
    X(refused_other, "Peers refused for another reason, which is logged")                      \
    X(sessions_reset, "Sessions ended because the peer had restarted")                         \
    X(sessions_timed_out, "Sessions ended because the peer fell silent")                       \
    X(protocol_errors, "Sessions ended because the peer broke the protocol or a limit")        \
    X(packets_lost, "Packets that were sent and never acknowledged")                           \
    X(retransmissions, "Packets that carried bytes sent before")                               \
    X(rekeys, "Changes of a sending key")                                                      \
    X(path_shrinks, "Times that a path stopped carrying the packet size in use")

/*
 * Every metric, declared once, apart from the plain counters of common/counters.h. Its name gains
 * the prefix "meshplane_". One that ends in "_total" is a counter, and any other a gauge.
 */
#pragma once

/* clang-format off */

/* X(name, first label, second label, help) */
#define METRICS(X) \
    NODE_METRICS(X) WORKER_METRICS(X) PORT_METRICS(X) DAEMON_METRICS(X) GRAPH_METRICS(X) \
    MOVE_METRICS(X) GROUP_METRICS(X) MESHOS_METRICS(X) MEMORY_METRICS(X)

#define NODE_METRICS(X) \
    X(node_info, "node", "version", "Always 1, with the node's name and release") \
    X(start_time_seconds, NULL, NULL, "When the node started, since 1970") \
    X(certificate_expiry_time_seconds, NULL, NULL, "When its certificate expires, since 1970") \
    X(store_reachable, NULL, NULL, "Whether it reaches the store") \
    X(leader, NULL, NULL, "Whether it leads the cluster") \
    X(peers, "health", NULL, "The other nodes that have not left, by their heartbeats") \
    X(sessions, NULL, NULL, "Its open sessions with nodes and clients") \
    X(daemons, NULL, NULL, "The daemons that it owns") \
    X(daemons_unlisted, NULL, NULL, "Its daemons beyond max_daemons, which have no metrics") \
    X(daemons_starting, NULL, NULL, "Its daemons that do not run yet") \
    X(daemons_pending, NULL, NULL, "Daemons that run on no node. Only the leader has it") \
    X(drops_total, "reason", NULL, "Packets and messages that were dropped")

#define WORKER_METRICS(X) \
    X(worker_responsive, "worker", NULL, "Whether the worker answered in time for this reading") \
    X(worker_busy_seconds_total, "worker", NULL, "Its time in turns that had work") \
    X(worker_events_total, "worker", NULL, "Events that its daemons processed") \
    X(worker_rx_packets_total, "worker", NULL, "Packets that it received") \
    X(worker_tx_packets_total, "worker", NULL, "Packets that it sent")

#define PORT_METRICS(X) \
    X(port_up, "port", NULL, "Whether the port has a link") \
    X(port_speed_bytes, "port", NULL, "What its link carries in a second, or 0 if that is unknown") \
    X(port_link_changes_total, "port", NULL, "Losses and recoveries of its link") \
    X(port_rx_bytes_total, "port", NULL, "Bytes that its device received") \
    X(port_tx_bytes_total, "port", NULL, "Bytes that its device sent") \
    X(port_rx_missed_total, "port", NULL, "Frames that found its device's queue full") \
    X(port_rx_errors_total, "port", NULL, "Frames that its device received damaged") \
    X(port_tx_errors_total, "port", NULL, "Frames that its device failed to send") \
    X(port_rx_no_buffer_total, "port", NULL, "Times that its driver found no free mbuf") \
    X(mbufs, NULL, NULL, "Packet buffers in all pools") \
    X(mbufs_in_use, NULL, NULL, "Packet buffers that are not free, with those in RX queues")

#define DAEMON_METRICS(X) \
    X(daemon_info, "daemon", "kind", "Always 1, with the daemon's kind") \
    X(daemon_worker, "daemon", NULL, "The worker that runs it") \
    X(daemon_epoch, "daemon", NULL, "Its epoch") \
    X(daemon_events_total, "daemon", NULL, "Events that it has processed, on any node") \
    X(daemon_outputs_total, "daemon", NULL, "Outputs that it has given, on any node") \
    X(daemon_errors_total, "daemon", NULL, "Inputs that its kind failed on, on any node") \
    X(daemon_state_bytes, "daemon", NULL, "The keys and values of its managed state") \
    X(daemon_ring_bytes, "daemon", NULL, "The outputs in its ring") \
    X(daemon_producers, "daemon", NULL, "Producers that are attached to it") \
    X(daemon_subscribers, "daemon", NULL, "Its subscribers") \
    X(daemon_unread_outputs, "daemon", NULL, "Outputs that its slowest reader has yet to take") \
    X(daemon_held_back, "daemon", NULL, "Whether it is holding its producers back") \
    X(daemon_log_bytes, "daemon", NULL, "The input log that it keeps for its standbys") \
    X(daemon_journal_bytes, "daemon", NULL, "Its journal since the last whole snapshot")

#define GRAPH_METRICS(X) \
    X(graph_incarnation, "daemon", NULL, "One more than the times that its engine was restored") \
    X(graph_executions_total, "daemon", NULL, "Executions that it began") \
    X(graph_executions_live, "daemon", NULL, "Executions that have not ended") \
    X(graph_ops_total, "daemon", NULL, "Ops that it ran") \
    X(graph_polls_total, "daemon", NULL, "Polls of its engine") \
    X(graph_poll_seconds, "daemon", NULL, "The length of the last poll that was timed") \
    X(graph_failures_total, "daemon", NULL, "Ops that failed") \
    X(graph_pending_ops, "daemon", NULL, "Async ops that await their completion") \
    X(graph_frontier_peak, "daemon", NULL, "The most ops that were ready at once") \
    X(graph_budgets_spent_total, "daemon", NULL, "Polls that used up their budget of ops") \
    X(graph_memory_bytes, "daemon", "use", "The memory that it holds") \
    X(graph_envelopes_total, "daemon", "direction", "Envelopes between it and other graphs") \
    X(graph_drops_total, "daemon", "reason", "What it dropped or refused") \
    X(graph_metric_total, "daemon", "name", "What its IncrMetric ops have counted")

#define MOVE_METRICS(X) \
    X(migrations_active, NULL, NULL, "Moves from or to this node that the target has accepted") \
    X(migrations_pending, NULL, NULL, "Moves from this node that the target has yet to accept") \
    X(migration_reasons_total, "reason", NULL, "Moves that this node was the source of")

#define GROUP_METRICS(X) \
    X(group_standbys_wanted, "group", NULL, "Standbys that an active of this node should have") \
    X(group_standbys_in_sync, "group", NULL, "Standbys that could take over from it") \
    X(group_members_wanted, "group", NULL, "Replicas or forks wanted. Only the leader has it") \
    X(group_members_seated, "group", NULL, "Those that have a live node. Only the leader has it") \
    X(standbys, NULL, NULL, "Standbys and journals that this node holds")

#define MESHOS_METRICS(X) \
    X(meshos_ticks_total, NULL, NULL, "Reconciles of everything") \
    X(meshos_actions_total, "step", NULL, "Actions, by what has happened to them") \
    X(meshos_actions_pending, NULL, NULL, "Actions that wait or run") \
    X(meshos_backpressure_ratio, NULL, NULL, "The node's backpressure, from 0 to 1") \
    X(meshos_maintenance, "state", NULL, "1 for the node's maintenance state, and else 0") \
    X(meshos_cordoned, NULL, NULL, "Whether the node is cordoned") \
    X(meshos_avoided_nodes, NULL, NULL, "Nodes on its avoid list") \
    X(meshos_daemons_unhealthy, NULL, NULL, "Its daemons whose kind says they are not healthy") \
    X(meshos_daemons_backing_off, NULL, NULL, "Its daemons that wait to restart after a crash") \
    X(meshos_chains_short, NULL, NULL, "Chains with too few holders. Only the leader has it")

#define MEMORY_METRICS(X) \
    X(jemalloc_allocated_bytes, NULL, NULL, "Heap memory that is in use") \
    X(jemalloc_active_bytes, NULL, NULL, "The pages that hold it") \
    X(jemalloc_resident_bytes, NULL, NULL, "The most that the heap has in physical memory") \
    X(jemalloc_mapped_bytes, NULL, NULL, "What the heap has mapped") \
    X(jemalloc_metadata_bytes, NULL, NULL, "The allocator's own records") \
    X(memory_available_bytes, NULL, NULL, "What the machine or the cgroup could still give")

/* X(name, the first bucket's bound, help). Each further bound is four times the last. */
#define HISTOGRAMS(X) \
    X(migration_duration_seconds, 0.001, "The length of the completed moves from this node") \
    X(migration_pause_seconds, 0.00005, "The pause of those moves") \
    X(migration_checkpoint_size_bytes, 4096, "The snapshot of those moves")

/* clang-format on */

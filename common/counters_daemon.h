/* What daemon hosts and the control core count. See counters.h. */
#pragma once

#define DAEMON_COUNTERS(X)                                                                      \
    X(busy_ns, "Time that workers spent on turns that had work")                                \
    X(events, "Events that daemons processed")                                                  \
    X(events_duplicate, "Events that came again and were skipped")                              \
    X(batches_deferred, "Batches that a full or paused daemon left for the producer to repeat") \
    X(flows_redirected, "Producers and subscribers sent on to a daemon's new owner")            \
    X(producers_expired, "Producer positions forgotten for lack of use")                        \
    X(edge_discontinuities, "Times that an edge went on from a daemon that had lost its state") \
    X(daemons_restarted,                                                                        \
      "Daemons that this node, as leader, placed again after losing their node")                \
    X(drop_oversized_event, "Batches refused because an event was over the limit")              \
    X(drop_foreign_migration, "Migration messages from a peer that has no part in that move")   \
    X(migrations_initiated, "Moves that this node was the source of")                           \
    X(migrations_completed, "Moves from this node that ended on their target")                  \
    X(migrations_failed, "Moves from this node that did not end on their target")               \
    X(migrations_accepted, "Moves that this node accepted as their target")                     \
    X(migrations_rejected, "Moves that this node rejected as their target")                     \
    X(checkpoints_taken, "Checkpoints announced")                                               \
    X(checkpoints_failed, "Periodic checkpoints that could not be taken")                       \
    X(syncs, "Snapshots, whole or of changes, sent to standbys and journals")                   \
    X(promotions, "Standbys and journals that became the active on this node")                  \
    X(standbys_evicted, "Standbys that this node's actives took out of their in-sync sets")     \
    X(drop_fenced, "Messages from an active that has been replaced")                            \
    X(journal_commits, "Blocks written to journals, each with one fdatasync()")                 \
    X(journals_damaged, "Journals that were found corrupt")                                     \
    X(events_set_aside, "Events that a kind failed or crashed on, and that were passed over")   \
    X(daemons_crashed, "Crashes in a kind that the node survived")                              \
    X(admin_events_refused, "Admin events that lacked a valid signature of an operator")        \
    X(ingested, "Plain datagrams queued for a daemon")                                          \
    X(drop_ingest_no_daemon, "Plain datagrams for a daemon that does not exist")                \
    X(drop_ingest_full, "Plain datagrams that came faster than their daemon took them")         \
    X(drop_ingest_lost,                                                                         \
      "Plain datagrams that were queued when their daemon stopped or lost its state")           \
    X(calls_forbidden, "Calls refused because of the caller's role")

/* What daemon hosts and the control core count. See counters.h. */
#pragma once

#define DAEMON_COUNTERS(X)                                                                      \
    X(events, "Events that daemons processed")                                                  \
    X(events_duplicate, "Events that came again and were skipped")                              \
    X(batches_deferred, "Batches that a full or paused daemon left for the producer to repeat") \
    X(flows_redirected, "Producers and subscribers sent on to a daemon's new owner")            \
    X(producers_expired, "Producer positions forgotten for lack of use")                        \
    X(drop_oversized_event, "Batches refused because an event was over the limit")              \
    X(drop_foreign_migration, "Migration messages from a peer that has no part in that move")   \
    X(calls_forbidden, "Calls refused because of the caller's role")

/*
 * A journal's files: checksummed blocks in numbered segments. docs/protocol.md has the layout.
 * These calls block, so they run on a pool thread, one at a time.
 *
 * Each block is synced and then sealed, with an empty one. A fault that no seal follows is thus a
 * write that never finished and was never acknowledged, and is cut off. Any other is corruption.
 */
#pragma once

#include "control/journal/disk.h"
#include "dataplane/orders.h"

/* The caller fills in the disk, the origin and the worker, and zeroes the rest. */
struct segments {
    struct journal_disk *disk;
    struct segment_name last; /* whose number is 0 if there is none */
    uint64_t first;
    uint64_t length; /* of the last, or while reading the place in it */
    uint64_t end;    /* while reading: the number of the last that there is */
    bool is_known;   /* so that it may be added to */
};

/* Writes a REPORT_JOURNAL, and returns when it is durable. After a failure it may be repeated. */
int segments_append(struct segments *segments, const struct order *block, struct error *error);
void segments_keep_last(struct segments *segments, uint64_t count);
void segments_remove(struct segments *segments);

void segments_rewind(struct segments *segments);
/* Gives 1 and the next block, or 0 at the end. Corruption is -EBADMSG, and changes nothing. */
int segments_read(struct segments *segments, struct buffer *block, bool *starts_segment,
                  struct error *error);

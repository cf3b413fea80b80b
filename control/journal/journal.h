/*
 * The control core's end of this node's journals: it has the pool write the blocks that workers
 * send, and read them back. A journal exists for as long as the directory gives its worker a part
 * in a durable daemon. The control core's thread.
 */
#pragma once

#include "control/control.h"

void journals_reconcile(struct control *control, uint64_t origin,
                        const struct daemon_record *record);
/* Takes over the data of a REPORT_JOURNAL. */
void journal_on_block(struct control *control, struct order *report);
/* Pours the journal into the worker's standby. */
void journal_recall(struct control *control, uint64_t origin, unsigned worker);
void journal_stop_recall(struct control *control, uint64_t origin, unsigned worker);
/* Why it cannot be written or could not be read, or NULL. */
const char *journal_problem(const struct control *control, uint64_t origin, unsigned worker);

/* Tries again the writes that have failed. */
void journals_retry(struct control *control);
/* Removes those that the directory has no use for, or has not known for `sweeps` of these calls. */
void journals_sweep(struct control *control, unsigned sweeps);
void journals_free(struct control *control);

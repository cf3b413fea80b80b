/*
 * Crashes and poison events, as the store has them. A daemon's record lists the inputs that it has
 * crashed on, so that whichever node has it next knows them. "poison/NAME" lists those that were
 * passed over. The control core's thread.
 */
#pragma once

#include "control/cluster/tenants.h"

/* Notes the events that this node's last process ended on, and wipes its trails. */
void poison_start(struct control *control);
void poison_free(struct control *control);
/* REPORT_POISON and REPORT_CRASH. */
void poison_on_report(struct control *control, const struct order *report);
/* The daemon is no longer on its worker. `suspect` may be NULL. */
void tenant_crash(struct tenant *tenant, const struct suspect *suspect);
/* Writes what has been reported. */
void poison_review(struct control *control);
/* Tells the worker what to pass over. */
void poison_reconcile(struct tenant *tenant, const struct daemon_record *record);

job_step api_poison, api_poison_clear;

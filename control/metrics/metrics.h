/* Takes readings of the node's metrics. The control core's thread. */
#pragma once

#include "control/job.h"

#define READING_TIMEOUT SECOND /* for the workers, after which a reading goes without them */

/* collector.c */
struct collector *collector_create(struct control *control);
void collector_destroy(struct collector *collector);
/* Takes a reading, and then runs `next`, for which collector_sheet() is that reading. */
void job_read_metrics(struct job *job, job_step *next);
const struct sheet *collector_sheet(const struct collector *collector);

/* gauges.c: all that the control core knows by itself. */
void measure_control(struct control *control, struct sheet *sheet);

/* daemons.c */
void measure_daemon(struct sheet *sheet, const struct daemon_record *record,
                    const struct daemon_status *status);
/* `answer` is the graph's to the question "counters". */
void measure_graph(struct sheet *sheet, const char *name, const struct buffer *answer);

/* sample.c */
job_step api_sample;

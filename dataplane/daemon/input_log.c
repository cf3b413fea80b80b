#include "dataplane/daemon/input_log.h"

#include "common/heap.h"
#include "dataplane/daemon/daemon.h"

struct event_log *input_log_join(struct daemon *daemon, struct log_pin *pin)
{
    if (!daemon->inputs)
        daemon->inputs = NEW(struct input_log);
    pin->keep_from = 0;
    LIST_INSERT_HEAD(&daemon->inputs->pins, pin, link);
    return &daemon->inputs->records;
}

void input_log_keep(struct daemon *daemon, struct log_pin *pin, uint64_t keep_from)
{
    pin->keep_from = keep_from;
    LIST_FOREACH(pin, &daemon->inputs->pins, link)
        keep_from = MIN(keep_from, pin->keep_from);
    event_log_trim(&daemon->inputs->records, keep_from, 0);
}

void input_log_leave(struct daemon *daemon, struct log_pin *pin)
{
    input_log_keep(daemon, pin, UINT64_MAX);
    LIST_REMOVE(pin, link);
    if (!LIST_EMPTY(&daemon->inputs->pins))
        return;
    event_log_free(&daemon->inputs->records);
    free(daemon->inputs);
    daemon->inputs = NULL;
}

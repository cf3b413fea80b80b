/* A question for a daemon's kind. Like a snapshot it is no input, so it must change nothing. */
#include "dataplane/daemon/inspect.h"

static int call_answer(struct daemon *daemon, void *question)
{
    return daemon->spec.kind->answer(&daemon->context, daemon->state, question);
}

void inspect_answer(struct daemon *daemon, struct order *order)
{
    struct buffer question = order->data;
    struct saving saving = {&order->data, MESH_ANSWER_MAX, false};

    if (!daemon->spec.kind->answer || daemon->crash.signal) {
        error_format(&order->error, -ENOSYS, "'%s', of the kind '%s', answers no questions",
                     daemon->spec.name, daemon->spec.kind->name);
        return;
    }
    order->data = (struct buffer){0};
    int status = daemon_consult(daemon, call_answer, question.data, &saving);
    if (saving.overflowed)
        error_format(&order->error, -EMSGSIZE, "its answer is over the limit of %zu bytes",
                     MESH_ANSWER_MAX);
    else if (status < 0)
        error_format(&order->error, status, "'%s' did not answer: %s", daemon->spec.name,
                     daemon_failure(daemon, status));
    daemon_note_failure(daemon, NULL);
    buffer_free(&question);
}

#include "apps/meshplane/pulse.h"

#include "common/log.h"
#include "common/text.h"
#include "control/meshos/meshos.h"
#include "dataplane/worker.h"
#include "drivers/net.h"

#define STUCK_AFTER (2 * SECOND)

static void follow_worker(struct pulse *pulse, const struct observed *observed, unsigned worker,
                          uint64_t now)
{
    uint64_t turns = workers_turns(observed->workers, worker);
    uint64_t bit = UINT64_C(1) << worker;
    bool was_stuck = pulse->stuck_workers & bit;

    /* If this thread has not run either, the whole process was stopped. */
    if (turns != pulse->workers[worker].turns || (!was_stuck && now - pulse->taken_at > SECOND))
        pulse->workers[worker].turned_at = now;
    pulse->workers[worker].turns = turns;
    if (was_stuck == (now - pulse->workers[worker].turned_at > STUCK_AFTER))
        return;
    pulse->stuck_workers ^= bit;
    if (was_stuck)
        log_info("worker %u runs again", worker);
    else
        log_warning("worker %u is stuck: a kind does not return, or it gets no CPU", worker);
}

static void find_dead_port(struct pulse *pulse, struct net *net)
{
    struct port_status port = {.is_up = true};

    for (unsigned i = 0; port.is_up && i < net_port_count(net); i++)
        net_port_status(net, i, &port);
    TEXT_COPY(pulse->dead_port, port.is_up ? "" : port.name);
}

void pulse_take(struct pulse *pulse, const struct observed *observed)
{
    const struct control *control = observed->control;
    uint64_t now = clock_now();

    for (unsigned i = 0; i < control->config->workers; i++)
        follow_worker(pulse, observed, i, now);
    if (now / SECOND != pulse->taken_at / SECOND)
        find_dead_port(pulse, observed->net);
    pulse->taken_at = now;
    TEXT_COPY(pulse->node, control_name(control));
    pulse->reaches_store = control->store->available;
    pulse->maintenance = state_maintenance(meshos_state(control), control->node_id);
    pulse->certificate_expiry = control->config->credentials->certificate.not_after;
}

/* What keeps it from serving. */
static void find_failures(const struct pulse *pulse, struct moment time, json_t *problems)
{
    if (pulse->is_stopping)
        json_array_append_new(problems, json_string("it is stopping"));
    else if (!pulse->has_joined)
        json_array_append_new(problems, json_string("it has not joined its cluster yet"));
    if (time.now > pulse->taken_at + STUCK_AFTER)
        json_array_append_new(problems, json_string("the control core is stuck"));
    for (uint64_t stuck = pulse->stuck_workers; stuck; stuck &= stuck - 1)
        json_array_append_new(problems, json_sprintf("worker %d is stuck", __builtin_ctzll(stuck)));
    if (time.wall / SECOND >= pulse->certificate_expiry)
        json_array_append_new(problems, json_string("its certificate has expired"));
}

bool pulse_judge(const struct pulse *pulse, struct moment time, json_t **health)
{
    json_t *problems = json_array();

    find_failures(pulse, time, problems);
    bool serves = json_array_size(problems) == 0;
    if (!pulse->reaches_store)
        json_array_append_new(problems, json_string("it cannot reach the store"));
    if (pulse->dead_port[0])
        json_array_append_new(problems, json_sprintf("the link of %s is down", pulse->dead_port));
    const char *status = !serves ? "failing" : json_array_size(problems) ? "degraded" : "ok";
    *health = json_pack("{ss ss ss so}", "node", pulse->node, "status", status, "maintenance",
                        maintenance_name(pulse->maintenance), "problems", problems);
    return serves;
}

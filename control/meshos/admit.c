#include "control/meshos/admit.h"

void gate_free(struct gate *gate)
{
    buffer_free(&gate->moves);
    buffer_free(&gate->pulls);
}

static struct reservation *items_of(const struct buffer *list)
{
    return (struct reservation *)list->data;
}

static size_t count_of(const struct buffer *list)
{
    return list->length / sizeof(struct reservation);
}

static void remove_range(struct buffer *list, size_t first, size_t count)
{
    if (count)
        memmove(items_of(list) + first, items_of(list) + first + count,
                (count_of(list) - first - count) * sizeof(struct reservation));
    list->length -= count * sizeof(struct reservation);
}

static void expire(struct buffer *list, uint64_t now, uint64_t lifetime)
{
    size_t old = 0;

    while (old < count_of(list) && now - items_of(list)[old].at >= lifetime)
        old++;
    remove_range(list, 0, old);
}

/* The nodes of a zone that drain at once share its rate, with no need to talk. */
static uint64_t move_interval(const struct state *state)
{
    uint64_t draining = 0;

    MAP_FOREACH(struct node_state, node, &state->nodes)
        draining +=
            node->is_up && node->is_in_this_zone && node->maintenance == MAINTENANCE_ENTERING;
    return MAX(draining, 1) * SECOND / state->options->drain_moves_per_s;
}

static uint64_t next_move_at(struct gate *gate, const struct state *state)
{
    uint64_t interval = move_interval(state);

    expire(&gate->moves, state->now, interval);
    return count_of(&gate->moves) ? items_of(&gate->moves)[count_of(&gate->moves) - 1].at + interval
                                  : 0;
}

static uint64_t chain_is_stable_at(struct gate *gate, const struct state *state,
                                   const struct action *action)
{
    uint64_t cooldown = state->options->pull_cooldown_ms * MILLISECOND;
    uint64_t window = state->options->stabilization_ms * MILLISECOND;
    uint64_t until = 0;

    expire(&gate->pulls, state->now, MAX(cooldown, window));
    for (size_t i = 0; i < count_of(&gate->pulls); i++) {
        const struct reservation *pull = &items_of(&gate->pulls)[i];
        if (pull->subject == action->subject)
            until = MAX(until, pull->at + window);
        if (action->type == ACTION_PULL_REPLICA)
            until = MAX(until, pull->at + cooldown);
    }
    return until;
}

enum admission gate_admit(struct gate *gate, const struct state *state, const struct action *action,
                          uint64_t *until)
{
    const struct daemon_state *daemon =
        action->type == ACTION_START_DAEMON ? map_get(&state->daemons, action->subject) : NULL;
    bool is_move = action_is_move(action) || action->type == ACTION_MIGRATE_BLOB;
    bool is_pull = action->type == ACTION_PULL_REPLICA;

    *until = daemon && daemon->backoff ? daemon->backoff->until : 0;
    if (*until > state->now)
        return ADMISSION_GATED;
    if (is_move)
        *until = next_move_at(gate, state);
    else if (is_pull || action->type == ACTION_DROP_REPLICA)
        *until = chain_is_stable_at(gate, state, action);
    if (*until > state->now)
        return ADMISSION_DEFERRED;
    if (is_move || is_pull)
        buffer_append(is_move ? &gate->moves : &gate->pulls,
                      &(struct reservation){action->id, action->subject, state->now},
                      sizeof(struct reservation));
    return ADMISSION_GRANTED;
}

void gate_release(struct gate *gate, const struct action *action)
{
    struct buffer *list = action->type == ACTION_PULL_REPLICA ? &gate->pulls : &gate->moves;

    for (size_t i = count_of(list); i-- > 0;)
        if (items_of(list)[i].action == action->id)
            remove_range(list, i, 1);
}

bool gate_weigh_queue(struct gate *gate, const struct meshos_options *options, size_t depth)
{
    bool before = gate->has_backpressure;

    gate->has_backpressure =
        before ? depth > options->backpressure_low : depth >= options->backpressure_high;
    return gate->has_backpressure != before;
}

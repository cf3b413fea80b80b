/* migrations: each node remembers its own recent moves, and any node gathers them all. */
#include "control/cluster/heartbeat.h"
#include "control/cluster/peers.h"
#include "control/migration/migration.h"

#define HISTORY_MAX 256
#define HISTORY_AGE_MAX_S 3600
#define SHOWN_MAX 1000
#define GATHER_TIMEOUT (2 * SECOND)

const char *const move_reasons[MOVE_REASONS] = {"operator", "maintenance", "load_balancing",
                                                "locality", "failure_recovery"};

int move_reason_index(const char *reason)
{
    for (int i = 0; reason && i < MOVE_REASONS; i++)
        if (strcmp(reason, move_reasons[i]) == 0)
            return i;
    return -1;
}

static json_int_t number_of(const json_t *story, const char *key)
{
    return json_integer_value(json_object_get(story, key));
}

json_t *story_begin(const struct control *control, const char *name, const char *from,
                    const char *to, const char *reason)
{
    json_t *story = json_pack("{ss ss? ss? ss sI}", "name", name, "from", from, "to", to, "reason",
                              reason, "started_ms", control_wall_ms(control));

    story_enter(story, MOVE_REQUESTED);
    return story;
}

void story_enter(json_t *story, enum move_phase phase)
{
    /* Where the daemon exists, as an observer would put it. */
    static const char *const superpositions[] = {
        [MOVE_REQUESTED] = "localized", [MOVE_SNAPSHOT] = "localized",
        [MOVE_TRANSFER] = "spreading",  [MOVE_RESTORE] = "spreading",
        [MOVE_REPLAY] = "superposed",   [MOVE_CUTOVER] = "superposed",
        [MOVE_COMPLETE] = "collapsed",  [MOVE_FAILED] = "localized",
        [MOVE_IN_DOUBT] = "superposed",
    };

    json_object_update_new(story, json_pack("{ss ss}", "phase", move_phase_name(phase),
                                            "superposition", superpositions[phase]));
}

static void forget_old(struct control *control)
{
    for (const json_t *oldest; (oldest = json_array_get(control->history, 0)) &&
                               (json_array_size(control->history) > HISTORY_MAX ||
                                control_wall_ms(control) - number_of(oldest, "started_ms") -
                                        number_of(oldest, "duration_ms") >
                                    HISTORY_AGE_MAX_S * 1000L);)
        json_array_remove(control->history, 0);
}

void story_end(struct control *control, json_t *story, const struct error *failure)
{
    if (failure)
        json_object_update_new(story,
                               json_pack("{sO ss}", "failed_in", json_object_get(story, "phase"),
                                         "error", failure->text));
    story_enter(story, failure ? MOVE_FAILED : MOVE_COMPLETE);
    json_object_set_new(
        story, "duration_ms",
        json_integer(MAX(control_wall_ms(control) - number_of(story, "started_ms"), 0)));
    json_array_append(control->history, story);
    forget_old(control);
}

void api_node_migrations(struct job *job)
{
    forget_old(job->control);
    json_t *stories = json_copy(job->control->history);
    outgoings_list(job->control, stories);
    job_reply(job, json_pack("{so}", "migrations", stories));
}

/* Keeps the list in order of start, and the latest if there are too many. */
static void insert(json_t *stories, json_t *story)
{
    size_t place = json_array_size(stories);

    while (place > 0 && number_of(json_array_get(stories, place - 1), "started_ms") >
                            number_of(story, "started_ms"))
        place--;
    json_array_insert(stories, place, story);
    if (json_array_size(stories) > SHOWN_MAX)
        json_array_remove(stories, 0);
}

static void on_gathered(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    json_t *story;
    size_t i;

    json_array_foreach(json_object_get(result, "migrations"), i, story)
        insert(job->result, story);
    if (--job->pending == 0)
        job_reply(job, json_pack("{sO}", "migrations", job->result));
}

void api_migrations(struct job *job)
{
    struct control *control = job->control;

    job->result = json_array();
    job->pending = 1;
    DIRECTORY_FOREACH_NODE(node, &control->directory) {
        if (heartbeat_health(control, node->node_id) == HEALTH_UNREACHABLE)
            continue;
        job->pending++;
        peers_call(control, node, "node.migrations", json_object(), GATHER_TIMEOUT, on_gathered,
                   job);
    }
    on_gathered(job, NULL, NULL);
}

/* The aggregator's kind, and the summarisers of the two built-in folds. An aggregator's thread. */
#include <stdio.h>

#include "control/aggregators/aggregators.h"
#include "control/lifecycle/thread.h"

static int add(struct mesh_fold *fold, const char *bucket, int64_t amount)
{
    json_t *buckets = CONTAINER_OF(fold, struct survey, fold)->buckets;
    json_int_t sum;

    if (!bucket || !bucket[0] || strlen(bucket) >= NAME_SIZE)
        return -EINVAL;
    const json_t *count = json_object_get(buckets, bucket);
    if (!count && json_object_size(buckets) == MESH_BUCKETS_MAX)
        return -ENOSPC;
    if (__builtin_add_overflow(json_integer_value(count), amount, &sum))
        return -ERANGE;
    return json_object_set_new(buckets, bucket, json_integer(sum)) < 0 ? -EINVAL : 0;
}

static int summarise_capabilities(struct mesh_fold *fold)
{
    static const char *const states[] = {"idle", "busy", "reserved", "faulty"};

    for (size_t i = 0; i < ARRAY_LENGTH(states); i++)
        add(fold, states[i], 0);
    for (size_t i = 0; i < fold->node_count; i++)
        add(fold, fold->nodes[i]->state, 1);
    return 0;
}

static int summarise_reservations(struct mesh_fold *fold)
{
    static const char *const states[] = {"free", "reserved", "active"};

    for (size_t i = 0; i < ARRAY_LENGTH(states); i++)
        add(fold, states[i], 0);
    for (size_t i = 0; i < fold->resource_count; i++)
        add(fold, fold->resources[i]->state, 1);
    return 0;
}

/* All that it allocates hangs on the survey, so a summariser's crash leaks nothing. */
static int tick(struct mesh_lifecycle_context *context, void *state)
{
    const struct thread_runtime *runtime = (const struct thread_runtime *)context->runtime;
    struct survey *survey;
    char reason[160];
    int status = runtime->survey(context, &survey);

    if (status < 0)
        return status;
    survey->fold.add = add;
    for (unsigned i = 0; i < survey->summariser_count; i++) {
        const struct mesh_summariser *summariser = &survey->summarisers[i];
        survey->buckets = json_object();
        json_object_set_new(json_object_get(survey->summary, "folds"), summariser->id,
                            survey->buckets);
        if ((status = summariser->summarise(&survey->fold)) >= 0)
            continue;
        snprintf(reason, sizeof(reason), "the summariser '%s' has failed: %s", summariser->id,
                 strerror(-status));
        return mesh_lifecycle_fail(context, status, reason);
    }
    survey->text = json_dumps(survey->summary, JSON_COMPACT);
    INVARIANT(survey->text);
    return mesh_lifecycle_publish(context, survey->text, strlen(survey->text));
}

int aggregator_register(struct kinds *kinds, struct error *error)
{
    static const char source[] = "the built-in aggregator";
    static const struct mesh_lifecycle kind = {sizeof(kind), MESH_LIFECYCLE_ABI_VERSION,
                                               AGGREGATOR_KIND, .interval_ms = SUMMARY_MS_DEFAULT,
                                               .tick = tick};
    static const struct mesh_summariser folds[] = {
        {sizeof(folds[0]), MESH_SUMMARISER_ABI_VERSION, "capability", summarise_capabilities},
        {sizeof(folds[0]), MESH_SUMMARISER_ABI_VERSION, "reservation", summarise_reservations},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(folds); i++)
        if (kinds_add_summariser(kinds, &folds[i], source, error) < 0)
            return error->code;
    return kinds_add_lifecycle(kinds, &kind, source, error);
}

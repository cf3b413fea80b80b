#include "control/aggregators/spec.h"

#include <stdio.h>

#include "common/buffer.h"
#include "common/text.h"

const char *const visibility_names[] = {"subnet-local", "parent-visible", "exported", "global",
                                        NULL};

static const char *const builtin_folds[] = {"capability", "reservation"};

int aggregator_spec_finish(struct aggregator_spec *spec, struct error *error)
{
    if (spec->visibility == VISIBILITY_EXPORTED && !spec->target_count)
        return FAIL(error, -EINVAL,
                    "an exported summary needs targets: name the subnets that may "
                    "read it");
    if (spec->visibility != VISIBILITY_EXPORTED && spec->target_count)
        return FAIL(error, -EINVAL,
                    "only an exported summary has targets: make its visibility "
                    "'exported', or leave them out");
    for (unsigned i = 0; i < spec->fold_count; i++) {
        if (text_check_name("fold", spec->folds[i], error) < 0)
            return error->code;
        for (unsigned earlier = 0; earlier < i; earlier++)
            if (strcmp(spec->folds[earlier], spec->folds[i]) == 0)
                return FAIL(error, -EINVAL, "the fold '%s' is given twice", spec->folds[i]);
    }
    if (spec->fold_count == 0)
        for (; spec->fold_count < ARRAY_LENGTH(builtin_folds); spec->fold_count++)
            TEXT_COPY(spec->folds[spec->fold_count], builtin_folds[spec->fold_count]);
    return 0;
}

static const char *setting(const json_t *settings, const char *key, const char *fallback)
{
    return json_string_value(json_object_get(settings, key)) ?: fallback;
}

/* Takes the first of a list that commas part. Says whether it fits. */
static bool take_word(const char **list, char *word, size_t size)
{
    size_t length = strcspn(*list, ",");

    text_copy(word, MIN(size, length + 1), *list);
    *list += length + ((*list)[length] == ',');
    return length < size;
}

static int read_lists(const json_t *settings, struct aggregator_spec *spec, struct error *error)
{
    struct subnet_text word;

    for (const char *rest = setting(settings, "summary_targets", ""); *rest;)
        if (spec->target_count == TARGETS_MAX || !take_word(&rest, word.text, sizeof(word.text)) ||
            !subnet_parse(word.text, &spec->targets[spec->target_count++]))
            return FAIL(error, -EINVAL, "the targets are at most %d subnets, each " SUBNET_FORM,
                        TARGETS_MAX);
    for (const char *rest = setting(settings, "fold_kinds", ""); *rest;)
        if (spec->fold_count == FOLDS_MAX ||
            !take_word(&rest, spec->folds[spec->fold_count++], SUMMARISER_ID_SIZE))
            return FAIL(error, -EINVAL, "the folds are at most %d names of up to %d characters",
                        FOLDS_MAX, SUMMARISER_ID_SIZE - 1);
    return 0;
}

int aggregator_spec_read(const json_t *settings, struct aggregator_spec *spec, struct error *error)
{
    const char *visibility = setting(settings, "summary_visibility", "parent-visible");
    const char *interval = setting(settings, "interval_ms", NULL);

    *spec = (struct aggregator_spec){.interval_ms = SUMMARY_MS_DEFAULT};
    if (!subnet_parse(setting(settings, "source_subnet", ""), &spec->source))
        return FAIL(error, -EINVAL, "an aggregator needs a source subnet: " SUBNET_FORM);
    while (visibility_names[spec->visibility] &&
           strcmp(visibility_names[spec->visibility], visibility) != 0)
        spec->visibility++;
    if (!visibility_names[spec->visibility])
        return FAIL(error, -EINVAL, "the visibility is one of " VISIBILITY_CHOICES);
    if (interval && (!text_to_u64(interval, &spec->interval_ms) ||
                     spec->interval_ms < SUMMARY_MS_MIN || spec->interval_ms > LIFECYCLE_MS_MAX))
        return FAIL(error, -EINVAL, "the interval is from " SUMMARY_INTERVALS);
    return read_lists(settings, spec, error) ?: aggregator_spec_finish(spec, error);
}

static void append(struct buffer *to, const char *joint, const char *head, const char *tail)
{
    if (to->length)
        buffer_append(to, joint, strlen(joint));
    buffer_append(to, head, strlen(head));
    buffer_append(to, tail, strlen(tail));
}

/* Frees the buffer. */
static json_t *to_string(struct buffer *text)
{
    json_t *string = json_stringn(text->length ? (const char *)text->data : "", text->length);

    buffer_free(text);
    return string;
}

json_t *aggregator_spec_settings(const struct aggregator_spec *spec)
{
    struct buffer targets = {0};
    struct buffer folds = {0};

    for (unsigned i = 0; i < spec->target_count; i++)
        append(&targets, ",", subnet_format(spec->targets[i]).text, "");
    for (unsigned i = 0; i < spec->fold_count; i++)
        append(&folds, ",", spec->folds[i], "");
    return json_pack("{ss ss so so so}", "source_subnet", subnet_format(spec->source).text,
                     "summary_visibility", visibility_names[spec->visibility], "summary_targets",
                     to_string(&targets), "fold_kinds", to_string(&folds), "interval_ms",
                     json_sprintf("%" PRIu64, spec->interval_ms));
}

json_t *aggregator_spec_describe(const struct aggregator_spec *spec)
{
    json_t *targets = json_array();
    json_t *folds = json_array();

    for (unsigned i = 0; i < spec->target_count; i++)
        json_array_append_new(targets, json_string(subnet_format(spec->targets[i]).text));
    for (unsigned i = 0; i < spec->fold_count; i++)
        json_array_append_new(folds, json_string(spec->folds[i]));
    return json_pack("{ss ss so so sI}", "subnet", subnet_format(spec->source).text, "visibility",
                     visibility_names[spec->visibility], "targets", targets, "folds", folds,
                     "interval_ms", (json_int_t)spec->interval_ms);
}

bool aggregator_spec_admits(const struct aggregator_spec *spec, struct subnet reader)
{
    for (unsigned i = 0; i < spec->target_count; i++)
        if (subnet_holds(spec->targets[i], reader))
            return true;
    return spec->visibility == VISIBILITY_GLOBAL || subnet_holds(spec->source, reader) ||
           (spec->visibility == VISIBILITY_PARENT_VISIBLE && subnet_holds(reader, spec->source));
}

/* It stays empty if every node may read. */
static void describe_readers(const struct aggregator_spec *spec, struct buffer *any)
{
    bool is_open = spec->visibility == VISIBILITY_GLOBAL || spec->source.depth == 0;

    for (unsigned i = 0; i < spec->target_count; i++)
        is_open |= spec->targets[i].depth == 0;
    if (is_open)
        return;
    append(any, " or ", SUBNET_TAG, subnet_format(spec->source).text);
    for (unsigned i = 0; i < spec->target_count; i++)
        append(any, " or ", SUBNET_TAG, subnet_format(spec->targets[i]).text);
    if (spec->visibility != VISIBILITY_PARENT_VISIBLE)
        return;
    for (struct subnet above = spec->source; --above.depth > 0;) {
        append(any, " or ", SUBNET_KEY " == '", subnet_format(above).text);
        buffer_append(any, "'", 1);
    }
    append(any, " or ", "not ", SUBNET_KEY);
}

bool fold_is_builtin(const char *fold)
{
    for (size_t i = 0; i < ARRAY_LENGTH(builtin_folds); i++)
        if (strcmp(builtin_folds[i], fold) == 0)
            return true;
    return false;
}

static void append_bracketed(struct buffer *all, const char *part)
{
    if (!part[0])
        return;
    append(all, " and ", "(", part);
    buffer_append(all, ")", 1);
}

int aggregator_spec_predicate(const struct aggregator_spec *spec, const char *require,
                              char predicate[REQUIREMENTS_SIZE], struct error *error)
{
    struct buffer readers = {0};
    struct buffer all = {0};

    describe_readers(spec, &readers);
    buffer_append(&readers, "", 1);
    append_bracketed(&all, (const char *)readers.data);
    for (unsigned i = 0; i < spec->fold_count; i++)
        if (!fold_is_builtin(spec->folds[i]))
            append(&all, " and ", SUMMARISER_TAG, spec->folds[i]);
    append_bracketed(&all, require);
    buffer_append(&all, "", 1);
    bool fits = text_copy(predicate, REQUIREMENTS_SIZE, (const char *)all.data);
    buffer_free(&readers);
    buffer_free(&all);
    return fits ? 0
                : FAIL(error, -EMSGSIZE,
                       "its targets, summarisers and requirement make a predicate of over %d "
                       "bytes: give fewer",
                       REQUIREMENTS_SIZE - 1);
}

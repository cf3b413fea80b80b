#include "apps/meshgen/target.h"

#include <stdio.h>

#include "client/producer.h"
#include "client/subscriber.h"

#define OPENED_AT_ONCE 256

/* Goes on to the next ten, or starts at `count`. */
static void carry(struct target *target, uint64_t count)
{
    char *digit = target->tens + target->tens_length;

    while (digit > target->tens && *--digit == '9')
        *digit = '0';
    if (digit > target->tens && *digit != '=') {
        ++*digit;
        target->last_digit = '0';
        return;
    }
    target->tens_length =
        (size_t)snprintf(target->tens, sizeof(target->tens), "count=%" PRIu64, count) - 1;
    target->last_digit = target->tens[target->tens_length];
}

static bool is_same(const char *text, const char *expected, size_t length)
{
    if (UNLIKELY(length < 8 || length > 16))
        return memcmp(text, expected, length) == 0;
    return memcmp(text, expected, 8) == 0 &&
           memcmp(text + length - 8, expected + length - 8, 8) == 0;
}

/* Counting in decimal text keeps this check from being what limits the rate. */
size_t target_match_counts(struct target *target, const struct mesh_output *outputs, size_t count)
{
    for (size_t i = 0; i < count;) {
        if (target->last_digit > '9' || target->tens_length == 0)
            carry(target, outputs[i].link.sequence);
        const size_t length = target->tens_length;
        char digit = target->last_digit;
        for (; i < count && digit <= '9'; i++, digit++) {
            const char *text = outputs[i].data;
            if (outputs[i].length != length + 1 || text[length] != digit ||
                !is_same(text, target->tens, length))
                return i;
        }
        target->last_digit = digit;
    }
    return count;
}

static int await_target(struct target *target)
{
    int status = attachment_await(&target->producer->attachment);

    return status == 0 && target->subscriber ? attachment_await(&target->subscriber->attachment)
                                             : status;
}

/* Many lookups are under way at once, or ten thousand would take longer than the load. */
static int open_many(struct target *targets, size_t count, struct mesh_client *client,
                     const struct load_options *options)
{
    char name[NAME_SIZE + 24];
    int status = 0;

    for (size_t i = 0; status == 0 && i < count + OPENED_AT_ONCE; i++) {
        if (i < count) {
            snprintf(name, sizeof(name), "%s-%zu", options->daemon, i);
            targets[i].producer = producer_start(client, name);
            if (options->subscribe)
                targets[i].subscriber =
                    subscriber_start(client, name, MESH_FROM_NEXT, MESH_LOSSLESS);
        }
        if (i >= OPENED_AT_ONCE)
            status = await_target(&targets[i - OPENED_AT_ONCE]);
    }
    return status;
}

int targets_open(struct target *targets, size_t count, struct mesh_client *client,
                 const struct load_options *options)
{
    if (options->daemons)
        return open_many(targets, count, client, options);
    int status = mesh_producer_open(client, options->daemon, &targets->producer);
    if (status == 0 && options->subscribe)
        status = mesh_subscriber_open(client, options->daemon, MESH_FROM_NEXT, MESH_LOSSLESS,
                                      &targets->subscriber);
    return status;
}

void targets_close(struct target *targets, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        mesh_subscriber_close(targets[i].subscriber);
        mesh_producer_close(targets[i].producer);
    }
}

#include "tests/sim/group_workload.h"

#include <meshplane/daemon.h>

#include "client/attachment.h"
#include "tests/sim/user.h"

#define EVENTS_MAX 4096
#define KEYS 7

struct keyed_event {
    uint64_t number; /* from 1 */
    uint64_t key;
};

static struct {
    bool is_running;
    struct user user;
    struct mesh_producer *producer;
    struct mesh_subscriber *subscriber;
    bool finishing;
    uint64_t published;
    uint64_t read;
    bool was_told; /* of a discontinuity, or of a gap */
    bool seen[EVENTS_MAX + 1];
    bool has_double;
    struct {
        uint64_t origin;
        uint64_t number;
    } last[KEYS];
    bool has_disorder;
} client;

static int echo(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    return mesh_emit(context, event->data, event->length);
}

const struct mesh_kind echo_kind = {
    .size = sizeof(struct mesh_kind), .abi = MESH_ABI_VERSION, .name = "echo", .process = echo};

static bool succeeded(int status, const char *who)
{
    if (status == MESH_DISCONTINUITY)
        trace("%s: %s", who, mesh_last_error());
    else if (status < 0 && status != -EAGAIN)
        violation("a group's %s failed: %s", who, mesh_last_error());
    client.was_told |= status == MESH_DISCONTINUITY;
    return status == 0;
}

static void check_output(const struct mesh_output *output)
{
    struct keyed_event event;

    memcpy(&event, output->data, sizeof(event));
    client.was_told |= output->missed > 0;
    client.has_double |= client.seen[event.number];
    client.read += !client.seen[event.number];
    client.seen[event.number] = true;
    client.has_disorder |= client.last[event.key].origin == output->link.origin &&
                           client.last[event.key].number >= event.number;
    client.last[event.key].origin = output->link.origin;
    client.last[event.key].number = event.number;
}

static uint64_t act(struct user *user)
{
    struct mesh_output output = {.size = sizeof(output)};
    int status;

    for (uint64_t left = client.finishing ? 0 : draw(1, 6); left && client.published < EVENTS_MAX;
         left--) {
        struct keyed_event event = {client.published + 1, draw(0, KEYS - 1)};
        client.published +=
            succeeded(mesh_publish_keyed(client.producer, &event.key, sizeof(event.key), &event,
                                         sizeof(event), MESH_MORE, 0),
                      "producer");
    }
    succeeded(mesh_flush(client.producer, 0), "producer");
    while ((status = mesh_receive(client.subscriber, &output, 0)) != -EAGAIN)
        if (succeeded(status, "subscriber"))
            check_output(&output);
    return draw(1, 60) * MILLISECOND;
}

void group_workload_start(void)
{
    memset(&client, 0, sizeof(client));
    client.is_running = true;
    user_start(&client.user, "spreader", 1, ROLE_CLIENT, act);
    client.producer = producer_start(client.user.client, REPLICAS_NAME);
    client.subscriber = subscriber_start(client.user.client, REPLICAS_NAME, 1, MESH_LOSSLESS);
}

void group_workload_finish(void)
{
    client.finishing = true;
}

const char *group_workload_outstanding(void)
{
    if (!client.is_running)
        return NULL;
    if (mesh_acknowledged(client.producer) != client.published)
        return "a group's events are not all acknowledged";
    if (client.was_told)
        return NULL;
    if (client.has_double || client.has_disorder)
        return "an event took effect twice in a group, or out of order";
    return client.read == client.published ? NULL : "an output of a group has not been read";
}

uint64_t group_workload_stop(void)
{
    if (!client.is_running)
        return 0;
    mesh_producer_close(client.producer);
    mesh_subscriber_close(client.subscriber);
    user_stop(&client.user);
    client.is_running = false;
    return client.published;
}

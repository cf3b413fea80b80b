/*
 * library_user SCENARIO DAEMON: a program that knows only the public header and libmeshplane.so.
 * DAEMON is an `echo`. The first check that fails ends the program with 1.
 */
#include <errno.h>
#include <meshplane/client.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ABSENCE_MS 6000 /* longer than the test's timeout_ms and patience_ms */
#define CROWD 3000      /* more than the calls that may await an answer */
#define CHECK(condition) check(condition, #condition, __LINE__)

static uint8_t bytes[MESH_EVENT_MAX + 1];

struct user {
    struct mesh_client *client;
    struct mesh_producer *producer;
    struct mesh_subscriber *subscriber;
    uint64_t received;
};

static void check(int holds, const char *condition, int line)
{
    if (holds)
        return;
    fprintf(stderr, "line %d: %s (last error: %s)\n", line, condition, mesh_last_error());
    _Exit(EXIT_FAILURE);
}

static void expect(struct user *user, const void *data, size_t length)
{
    struct mesh_output output = {.size = sizeof(output)};

    CHECK(mesh_receive(user->subscriber, &output, MESH_FOREVER) == 0);
    CHECK(output.link.sequence == ++user->received && output.missed == 0);
    CHECK(output.length == length && memcmp(output.data, data, length) == 0);
}

/* Events hold any bytes, newlines too. */
static void sizes(struct user *user)
{
    for (size_t length = 0; length <= MESH_EVENT_MAX; length = length ? 2 * length : 1) {
        CHECK(mesh_publish(user->producer, bytes, length, 0, MESH_FOREVER) == 0);
        expect(user, bytes, length);
    }
    CHECK(mesh_flush(user->producer, MESH_FOREVER) == 0);
    CHECK(mesh_acknowledged(user->producer) == user->received);
}

static void refusals(struct user *user)
{
    struct mesh_output output = {0};
    struct mesh_producer *nobody;
    struct mesh_client *none;

    CHECK(mesh_client_open("/nonexistent.toml", &none) == -ENOENT && !none);
    CHECK(mesh_producer_open(user->client, "nobody", &nobody) == -ENOENT && !nobody);
    CHECK(strstr(mesh_last_error(), "no daemon named 'nobody'") != NULL);
    CHECK(mesh_receive(user->subscriber, &output, 0) == -EINVAL);
    output.size = sizeof(output);
    CHECK(mesh_receive(user->subscriber, &output, 10) == -EAGAIN);
    CHECK(mesh_publish(user->producer, bytes, sizeof(bytes), 0, MESH_FOREVER) == -EMSGSIZE);
    CHECK(mesh_publish(user->producer, "next", 4, 0, MESH_FOREVER) == 0);
    CHECK(mesh_flush(user->producer, MESH_FOREVER) == 0);
    CHECK(mesh_acknowledged(user->producer) == 1);
    expect(user, "next", 4);
}

/* The subscriber reads nothing at first, so its daemon stops, and the producer's queue fills. */
static void backpressure(struct user *user)
{
    const size_t length = 10000;
    uint64_t sent = 0;
    int result;

    while ((result = mesh_publish(user->producer, bytes + sent, length, MESH_MORE, 100)) == 0)
        CHECK(++sent < 10000);
    CHECK(result == -EAGAIN);
    while (user->received < sent)
        expect(user, bytes + user->received, length);
    CHECK(mesh_publish(user->producer, "last", 4, 0, MESH_FOREVER) == 0);
    expect(user, "last", 4);
    CHECK(mesh_flush(user->producer, MESH_FOREVER) == 0);
    CHECK(mesh_acknowledged(user->producer) == sent + 1);
}

static size_t length_of(uint64_t sequence)
{
    return sequence % 1000 ? sequence % 131 : 20000;
}

/* A later release's struct is longer, and calls take fewer outputs than a batch has, or more. */
static void receive_some(struct user *user)
{
    static struct {
        struct mesh_output output;
        uint64_t later;
    } outputs[700];
    size_t most = 1 + user->received % 700;

    outputs[0].output.size = sizeof(outputs[0]);
    int count = mesh_receive_many(user->subscriber, &outputs[0].output, most, MESH_FOREVER);
    CHECK(count > 0 && (size_t)count <= most);
    for (int i = 0; i < count; i++) {
        const struct mesh_output *output = &outputs[i].output;
        CHECK(output->link.sequence == ++user->received && !output->missed && !outputs[i].later);
        CHECK(output->length == length_of(user->received) &&
              memcmp(output->data, bytes + user->received % 4096, output->length) == 0);
    }
}

static void many(struct user *user)
{
    struct mesh_bytes events[500];
    uint64_t sent = 0;

    while (sent < 200000) {
        for (uint64_t i = 0; i < 500; i++)
            events[i] = (struct mesh_bytes){bytes + (sent + 1 + i) % 4096, length_of(sent + 1 + i)};
        int count = mesh_publish_many(user->producer, events, 500, sent % 2 ? MESH_MORE : 0, 0);
        CHECK(count > 0 || count == -EAGAIN);
        if (count > 0)
            sent += (unsigned)count;
        else
            receive_some(user);
    }
    while (user->received < sent)
        receive_some(user);
    CHECK(mesh_flush(user->producer, MESH_FOREVER) == 0);
    events[1].length = sizeof(bytes);
    CHECK(mesh_publish_many(user->producer, events, 3, 0, MESH_FOREVER) == 1);
    CHECK(mesh_publish_many(user->producer, events + 1, 2, 0, MESH_FOREVER) == -EMSGSIZE);
    CHECK(mesh_publish_many(user->producer, NULL, 0, 0, 0) == 0);
    CHECK(mesh_flush(user->producer, MESH_FOREVER) == 0);
    CHECK(mesh_acknowledged(user->producer) == sent + 1);
}

/* No call of the library waits: the program's own poll() does. */
static void own_loop(struct user *user)
{
    struct pollfd watched = {.fd = mesh_client_fd(user->client), .events = POLLIN};

    for (uint64_t sent = 1; sent <= 100; sent++) {
        CHECK(mesh_publish(user->producer, &sent, sizeof(sent), MESH_MORE, 0) == 0);
        while (mesh_acknowledged(user->producer) < sent) {
            poll(&watched, 1, mesh_client_timeout(user->client));
            mesh_client_poll(user->client, 0);
        }
        expect(user, &sent, sizeof(sent));
    }
}

/* The first call finds the session gone, and the next comes later than the client's patience. */
static void seldom(struct user *user)
{
    poll(NULL, 0, ABSENCE_MS);
    CHECK(mesh_publish(user->producer, "one", 3, 0, MESH_FOREVER) == 0);
    poll(NULL, 0, ABSENCE_MS);
    CHECK(mesh_publish(user->producer, "two", 3, 0, MESH_FOREVER) == 0);
    CHECK(mesh_flush(user->producer, MESH_FOREVER) == 0);
    expect(user, "one", 3);
    expect(user, "two", 3);
}

/* It makes no call after its last output, and stays until it is ended. */
static void last_word(struct user *user)
{
    CHECK(mesh_publish(user->producer, "last", 4, 0, MESH_FOREVER) == 0);
    expect(user, "last", 4);
    poll(NULL, 0, -1);
}

/* When their session has ended, they all look the daemon up at once. */
static void crowd(struct user *user)
{
    static struct mesh_producer *producers[CROWD];

    for (size_t i = 0; i < CROWD; i++)
        CHECK(mesh_producer_open(user->client, "echo", &producers[i]) == 0);
    poll(NULL, 0, ABSENCE_MS);
    for (size_t i = 0; i < CROWD; i++) {
        CHECK(mesh_publish(producers[i], &i, sizeof(i), 0, MESH_FOREVER) == 0);
        CHECK(mesh_flush(producers[i], MESH_FOREVER) == 0);
        mesh_producer_close(producers[i]);
    }
}

static const struct {
    const char *name;
    void (*run)(struct user *user);
} scenarios[] = {
    {"sizes", sizes},       {"refusals", refusals},   {"backpressure", backpressure},
    {"own_loop", own_loop}, {"seldom", seldom},       {"crowd", crowd},
    {"many", many},         {"last_word", last_word},
};

int main(int argc, char **argv)
{
    struct user user = {0};
    size_t chosen = 0;

    CHECK(argc == 3);
    while (strcmp(scenarios[chosen].name, argv[1]) != 0)
        CHECK(++chosen < sizeof(scenarios) / sizeof(scenarios[0]));
    for (size_t i = 0; i < sizeof(bytes); i++)
        bytes[i] = (uint8_t)(i % 251);

    CHECK(mesh_client_open(NULL, &user.client) == 0);
    CHECK(mesh_producer_open(user.client, argv[2], &user.producer) == 0);
    CHECK(mesh_subscriber_open(user.client, argv[2], MESH_FROM_NEXT, MESH_LOSSLESS,
                               &user.subscriber) == 0);
    scenarios[chosen].run(&user);
    mesh_subscriber_close(user.subscriber);
    mesh_producer_close(user.producer);
    mesh_client_close(user.client);
    return EXIT_SUCCESS;
}

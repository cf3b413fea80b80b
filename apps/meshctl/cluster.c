#include "apps/meshctl/cluster.h"

#include "apps/meshctl/print.h"
#include "client/call.h"
#include "common/clock.h"

#define WATCHED_MAX 2

int cluster_check(struct cli *cli, int result)
{
    return result < 0 ? FAIL(&cli->error, result, "%s", mesh_last_error()) : 0;
}

int cluster_connect(struct cli *cli)
{
    struct mesh_client *client;

    if (cli->client)
        return 0;
    int result = cluster_check(cli, mesh_client_open(argument_text(cli, "--config"), &client));
    if (result == 0)
        cli->client = client;
    return result;
}

int cluster_call(struct cli *cli, const char *method, json_t *arguments, json_t **result)
{
    int code = cluster_connect(cli);

    if (code < 0) {
        json_decref(arguments);
        return code;
    }
    return client_call(cli->client, method, arguments, result, &cli->error);
}

int cluster_show(struct cli *cli, const char *method, json_t *arguments,
                 void (*print)(const struct cli *cli, json_t *result))
{
    json_t *result;
    int code = cluster_call(cli, method, arguments, &result);

    if (code < 0)
        return code;
    if (cli->json)
        print_json(json_incref(result));
    else
        print(cli, result);
    json_decref(result);
    return 0;
}

void cluster_wait(struct cli *cli, struct pollfd *watched, size_t count, uint64_t deadline)
{
    struct pollfd all[WATCHED_MAX + 1] = {{.fd = mesh_client_fd(cli->client), .events = POLLIN}};
    int client_ms = mesh_client_timeout(cli->client);
    uint64_t now = clock_now();
    uint64_t wait = deadline > now ? deadline - now : 0;

    INVARIANT(count <= WATCHED_MAX);
    if (client_ms >= 0)
        wait = MIN(wait, (uint64_t)client_ms * MILLISECOND);
    for (size_t i = 0; i < count; i++)
        all[i + 1] = (struct pollfd){.fd = watched[i].fd, .events = watched[i].events};
    struct timespec timeout = {.tv_sec = (time_t)(wait / SECOND), .tv_nsec = (long)(wait % SECOND)};
    ppoll(all, count + 1, &timeout, NULL);
    for (size_t i = 0; i < count; i++)
        watched[i].revents = all[i + 1].revents;
    mesh_client_poll(cli->client, 0);
}

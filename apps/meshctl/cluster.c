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

int cluster_list(struct cli *cli, const char *method, const char *field, const char *order,
                 json_t *rows, bool *stale)
{
    json_t *page;

    for (bool more = true; more; json_decref(page)) {
        json_t *last = json_array_get(rows, json_array_size(rows) - 1);
        if (cluster_call(cli, method, json_pack("{s:O*}", "after", json_object_get(last, order)),
                         &page) < 0)
            return cli->error.code;
        json_array_extend(rows, json_object_get(page, field));
        *stale |= json_is_true(json_object_get(page, "stale"));
        more = json_is_true(json_object_get(page, "more")) &&
               json_array_size(json_object_get(page, field)) > 0;
    }
    return 0;
}

int cluster_show_list(struct cli *cli, const char *method, const char *field, const char *order,
                      const char *const *keys)
{
    json_t *rows = json_array();
    bool stale = false;
    int result = cluster_list(cli, method, field, order, rows, &stale);

    if (result == 0 && stale)
        cluster_warn_stale();
    if (result == 0)
        print_rows(rows, keys, cli->json);
    json_decref(rows);
    return result;
}

void cluster_warn_stale(void)
{
    print_warning("the store is unreachable, so this is one node's last view of the cluster");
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

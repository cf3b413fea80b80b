/* A command's connection to the cluster. */
#pragma once

#include <meshplane/client.h>
#include <poll.h>

#include "apps/meshctl/command.h"

/* Opens `cli->client`, unless it is open. */
int cluster_connect(struct cli *cli);
/* Passes on the result of a libmeshplane call, with its message if it failed. */
int cluster_check(struct cli *cli, int result);

/* Connects and calls. Takes over `arguments`. The caller owns `*result`. */
int cluster_call(struct cli *cli, const char *method, json_t *arguments, json_t **result);
/* Calls, and prints the result as JSON or else with `print`. */
int cluster_show(struct cli *cli, const char *method, json_t *arguments,
                 void (*print)(const struct cli *cli, json_t *result));

/* Appends a method's `field`, page after page. Each page starts after the last row's `order`. */
int cluster_list(struct cli *cli, const char *method, const char *field, const char *order,
                 json_t *rows, bool *stale);
/* The same, and prints them as JSON, or as a table of `keys`. */
int cluster_show_list(struct cli *cli, const char *method, const char *field, const char *order,
                      const char *const *keys);
void cluster_warn_stale(void);

/*
 * Waits for up to two descriptors, the client's next task or the deadline, whichever is first, and
 * then polls the client. A command waits only here, or else its sessions would time out.
 */
void cluster_wait(struct cli *cli, struct pollfd *watched, size_t count, uint64_t deadline);

/*
 * Spawns the counters NAME-FIRST to NAME-(END - 1), many at a time.
 *
 * usage: crowd CLIENT_TOML NAME FIRST END RING_BYTES
 */
#include <stdio.h>

#include "client/client.h"
#include "common/text.h"

#define AT_ONCE 512

static void on_spawned(void *unanswered, json_t *result, const struct error *error)
{
    if (error) {
        fprintf(stderr, "crowd: %s\n", error->text);
        exit(EXIT_FAILURE);
    }
    --*(unsigned *)unanswered;
}

int main(int argc, char **argv)
{
    struct mesh_client *client;
    unsigned unanswered = 0;
    uint64_t next;
    uint64_t end;
    uint64_t ring_bytes;

    INVARIANT(argc == 6 && text_to_u64(argv[3], &next) && text_to_u64(argv[4], &end) &&
              text_to_u64(argv[5], &ring_bytes));
    if (mesh_client_open(argv[1], &client) < 0) {
        fprintf(stderr, "crowd: %s\n", mesh_last_error());
        return EXIT_FAILURE;
    }
    while (next < end || unanswered) {
        for (; next < end && unanswered < AT_ONCE; next++, unanswered++)
            calls_send(&client->calls, client_gateway(client), "spawn",
                       json_pack("{so ss sI}", "name", json_sprintf("%s-%" PRIu64, argv[2], next),
                                 "kind", "counter", "ring_bytes", (json_int_t)ring_bytes),
                       NEVER, on_spawned, &unanswered);
        client_wait(client, NEVER);
    }
    mesh_client_close(client);
    return EXIT_SUCCESS;
}

/* The kind `toil`: hashes each event 64 times over, and gives the result. */
#include <meshplane/daemon.h>
#include <xxhash.h>

static int process(struct mesh_context *context, void *state, const struct mesh_event *event)
{
    uint64_t hash = 0;

    for (unsigned round = 0; round < 64; round++)
        hash = XXH3_64bits_withSeed(event->data, event->length, hash);
    return mesh_emit(context, &hash, sizeof(hash));
}

MESH_KIND(.name = "toil", .process = process);

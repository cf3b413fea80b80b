/* Where each peer can be reached. An address means something only to the host's transport. */
#include "common/text.h"
#include "dataplane/engine/engine.h"

struct peer *address_book_find(const struct mesh_engine *engine, const char *name)
{
    struct peer *peer;

    TAILQ_FOREACH(peer, &engine->peers, link)
        if (strcmp(peer->name, name) == 0)
            break;
    return peer;
}

static bool forget_oldest(struct mesh_engine *engine)
{
    struct peer *peer;

    TAILQ_FOREACH(peer, &engine->peers, link)
        if (peer->learned)
            break;
    if (!peer)
        return false;
    TAILQ_REMOVE(&engine->peers, peer, link);
    engine->peer_count--;
    free(peer);
    return true;
}

struct peer *address_book_enter(struct mesh_engine *engine, const char *name, bool learned)
{
    struct peer *peer = address_book_find(engine, name);

    if (peer) {
        peer->learned &= learned;
        return peer;
    }
    if (engine->peer_count == PEERS_MAX && !forget_oldest(engine))
        return NULL;
    peer = NEW(struct peer);
    TEXT_COPY(peer->name, name);
    peer->learned = learned;
    TAILQ_INSERT_TAIL(&engine->peers, peer, link);
    engine->peer_count++;
    return peer;
}

void address_book_free(struct mesh_engine *engine)
{
    TAILQ_FOREACH_MUTABLE(peer, &engine->peers, link)
        free(peer);
    TAILQ_INIT(&engine->peers);
    engine->peer_count = 0;
}

int mesh_engine_add_peer(struct mesh_engine *engine, const char *name, const char *address)
{
    struct error *error = engine_error();

    if (text_check_name("peer", name, error) < 0)
        return error->code;
    if (!address[0] || strlen(address) >= NAME_SIZE)
        return FAIL(error, -EINVAL, "an address has 1 to %d bytes", NAME_SIZE - 1);
    struct peer *peer = address_book_enter(engine, name, false);
    if (!peer || !addresses_add(&peer->addresses, address))
        return FAIL(error, -ENOSPC, "the address book holds %d peers, with %d addresses each",
                    PEERS_MAX, ADDRESSES_MAX);
    return 0;
}

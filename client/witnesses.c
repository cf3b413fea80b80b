#include "client/attachment.h"
#include "common/heap.h"
#include "dataplane/transport/json_fields.h"

#define WITNESSES_MAX (2 * STANDBYS_MAX + 1)
#define RENEWAL_DELAY SECOND

struct witness {
    struct attachment *attachment;
    uint64_t node_id;
    const struct session *session; /* NULL once its watch has ended */
    uint64_t session_id;
    bool is_listed;
    LIST_ENTRY(witness) link;
};

static void dismiss(struct witness *witness)
{
    calls_forget(&witness->attachment->client->calls, witness);
    LIST_REMOVE(witness, link);
    free(witness);
}

/* The answer lists the witnesses anew, and so brings back or replaces those that were lost. */
static void renew(struct timer *timer)
{
    struct attachment *attachment = CONTAINER_OF(timer, struct attachment, witnesses.renewal);

    for (struct witness *witness = LIST_FIRST(&attachment->witnesses.list), *next; witness;
         witness = next) {
        next = LIST_NEXT(witness, link);
        if (!witness->session)
            dismiss(witness);
    }
    timer_start(&attachment->client->timers, timer, client_now(attachment->client) + CALL_TIMEOUT,
                renew);
    attachment_refresh(attachment);
}

static void lose(struct witness *witness)
{
    struct mesh_client *client = witness->attachment->client;

    witness->session = NULL;
    timer_start(&client->timers, &witness->attachment->witnesses.renewal,
                client_now(client) + RENEWAL_DELAY, renew);
}

static void on_watching(void *argument, json_t *result, const struct error *error)
{
    struct witness *witness = argument;

    if (error)
        lose(witness);
    else
        attachment_take_news(witness->attachment, result, witness->session_id);
}

static void enlist(struct attachment *attachment, const struct location *location)
{
    struct session *session = client_reach(attachment->client, location);
    struct witness *witness = NEW(struct witness);

    *witness = (struct witness){attachment, location->node_id, session, session->terms.local_id,
                                .is_listed = true};
    LIST_INSERT_HEAD(&attachment->witnesses.list, witness, link);
    calls_send(&attachment->client->calls, session, "watch", attachment_question(attachment), NEVER,
               on_watching, witness);
}

static struct witness *find(const struct attachment *attachment, uint64_t node_id)
{
    struct witness *witness;

    LIST_FOREACH(witness, &attachment->witnesses.list, link)
        if (witness->node_id == node_id)
            break;
    return witness;
}

void witnesses_update(struct attachment *attachment, const json_t *listed)
{
    bool has_lost_any = false;

    for (size_t i = 0; i < MIN(json_array_size(listed), WITNESSES_MAX); i++) {
        const json_t *node = json_array_get(listed, i);
        struct location location = {0};
        if (!field_id(node, "node_id", &location.node_id) ||
            !contacts_from_json(json_object_get(node, "contacts"), &location.contacts))
            continue;
        struct witness *witness = find(attachment, location.node_id);
        if (witness)
            witness->is_listed = true;
        else
            enlist(attachment, &location);
    }
    /* One that is no longer listed goes on reporting, but is not asked again. */
    for (struct witness *witness = LIST_FIRST(&attachment->witnesses.list), *next; witness;
         witness = next) {
        next = LIST_NEXT(witness, link);
        has_lost_any |= witness->is_listed && !witness->session;
        if (witness->is_listed)
            witness->is_listed = false;
        else if (!witness->session)
            dismiss(witness);
    }
    if (!has_lost_any)
        timer_stop(&attachment->client->timers, &attachment->witnesses.renewal);
}

void witnesses_on_session_ended(struct attachment *attachment, const struct session *session)
{
    struct witness *witness;

    LIST_FOREACH(witness, &attachment->witnesses.list, link)
        if (witness->session == session)
            lose(witness);
}

void witnesses_free(struct attachment *attachment)
{
    for (struct witness *witness = LIST_FIRST(&attachment->witnesses.list), *next; witness;
         witness = next) {
        next = LIST_NEXT(witness, link);
        dismiss(witness);
    }
    timer_stop(&attachment->client->timers, &attachment->witnesses.renewal);
}

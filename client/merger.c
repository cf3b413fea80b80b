#include "client/merger.h"

#include "common/heap.h"

struct merger {
    struct attachment *attachment;
    bool has_founders; /* the members that it began with */
    unsigned current;
    struct mesh_subscriber *members[GROUP_MEMBERS_MAX];
};

struct merger *merger_create(struct mesh_subscriber *front)
{
    struct merger *merger = NEW(struct merger);

    merger->attachment = &front->attachment;
    return merger;
}

void merger_destroy(struct merger *merger)
{
    for (unsigned index = 0; index < GROUP_MEMBERS_MAX; index++)
        if (merger->members[index])
            subscriber_destroy(merger->members[index]);
    free(merger);
}

/* All outputs of a member that came later are new to the caller, so none may be passed over. */
void merger_on_view(struct merger *merger)
{
    const struct attachment *front = merger->attachment;

    for (unsigned index = 0; index < front->view->end; index++)
        if (!merger->members[index] && front->view->members[index].origin)
            merger->members[index] = subscriber_create(
                front->client, member_name(front->name, index).text,
                front->view->members[index].origin,
                merger->has_founders ? FLOW_FROM_LIFE : front->request.from, front->request.flags);
    merger->has_founders = true;
}

static bool is_any_opening(const struct merger *merger)
{
    for (unsigned index = 0; index < merger->attachment->view->end; index++) {
        const struct mesh_subscriber *member = merger->members[index];
        if (member && !member->attachment.was_attached &&
            member->attachment.state != ATTACHMENT_FAILED &&
            !merger->attachment->view->members[index].shunned_by)
            return true;
    }
    return false;
}

void merger_await_members(struct merger *merger)
{
    struct mesh_client *client = merger->attachment->client;
    uint64_t deadline = client_deadline(client, MEMBERS_AWAITED_MS);

    while (is_any_opening(merger) && client_wait(client, deadline))
        continue;
}

static bool is_any_attached(const struct merger *merger)
{
    for (unsigned index = 0; index < merger->attachment->view->end; index++)
        if (merger->members[index] &&
            merger->members[index]->attachment.state == ATTACHMENT_ATTACHED)
            return true;
    return false;
}

/* A member that was removed has given all that it had, and one that is away is waited for. */
static int advance_member(struct merger *merger, unsigned index)
{
    struct mesh_subscriber *member = merger->members[index];
    int status = member ? subscriber_advance(member) : -EAGAIN;

    if (status == -ENOENT) {
        subscriber_destroy(member);
        merger->members[index] = NULL;
        attachment_refresh(merger->attachment);
    } else if (status == -EHOSTUNREACH && is_any_attached(merger)) {
        attachment_retry(&member->attachment);
    } else {
        return status;
    }
    return -EAGAIN;
}

static int advance_any(struct merger *merger)
{
    const struct attachment *front = merger->attachment;
    int status = -EAGAIN;

    for (unsigned tried = 0; status == -EAGAIN && tried < front->view->end; tried++) {
        merger->current = (merger->current + 1) % front->view->end;
        status = advance_member(merger, merger->current);
    }
    return status == -EAGAIN && front->state == ATTACHMENT_FAILED ? client_report(&front->error)
                                                                  : status;
}

int merger_choose(struct merger *merger, int timeout_ms, struct mesh_subscriber **member)
{
    struct mesh_client *client = merger->attachment->client;

    *member = merger->members[merger->current];
    if (LIKELY(*member && (*member)->records.left))
        return 0;
    int status = advance_any(merger);
    uint64_t deadline = status == -EAGAIN ? client_deadline(client, timeout_ms) : 0;
    for (bool time_left = true; status == -EAGAIN && time_left;) {
        time_left = client_wait(client, deadline);
        status = advance_any(merger);
    }
    *member = merger->members[merger->current];
    return status;
}

#include "client/group_view.h"

#include "dataplane/transport/json_fields.h"

static bool read_member(struct group_view *view, const json_t *member, uint64_t witness)
{
    uint64_t index, origin, weight;

    if (!field_number(member, "index", GROUP_MEMBERS_MAX - 1, &index) ||
        !field_id(member, "origin", &origin) || !field_number(member, "weight", INT16_MAX, &weight))
        return false;
    /* No node finds itself slow, so only the one that shunned a member may clear it. */
    uint64_t by = view->members[index].shunned_by;
    if (!by || by == witness || by == NO_WITNESS)
        by = json_is_true(json_object_get(member, "shunned")) ? witness : 0;
    view->members[index] = (struct member_view){origin, (unsigned)MAX(weight, 1), by};
    view->end = MAX(view->end, (unsigned)index + 1);
    return true;
}

bool group_view_update(struct group_view *view, const json_t *group, uint64_t witness)
{
    int routing = routing_from_name(json_string_value(json_object_get(group, "routing")));
    uint64_t revision, count;
    const json_t *member;
    size_t i;

    if (routing < 0 || !field_number(group, "revision", INT64_MAX, &revision) ||
        !field_number(group, "count", GROUP_MEMBERS_MAX, &count))
        return false;
    if (revision < view->revision)
        return true;
    /* Within a revision members only come, so a node that lacks one is merely behind. */
    for (unsigned index = 0; revision > view->revision && index < view->end; index++)
        view->members[index].origin = 0;
    view->revision = revision;
    view->count = (unsigned)count;
    view->routing = (enum routing)routing;
    json_array_foreach(json_object_get(group, "members"), i, member)
        if (!read_member(view, member, witness))
            return false;
    return true;
}

void group_view_forget(struct group_view *view, uint64_t witness)
{
    for (unsigned index = 0; index < view->end; index++)
        if (view->members[index].shunned_by == witness)
            view->members[index].shunned_by = 0;
}

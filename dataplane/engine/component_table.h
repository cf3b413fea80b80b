/* A component's table of functions, which may be of an earlier or a later release. Any thread. */
#pragma once

#include <meshplane/component.h>

#include "common/failure.h"

#define COMPONENT_SIZE_MIN (offsetof(struct mesh_component, restore) + sizeof(void (*)(void)))
#define OP_SIZE_MIN (offsetof(struct mesh_op, check) + sizeof(void (*)(void)))

static inline struct mesh_op component_op(const struct mesh_component *component, size_t index)
{
    struct mesh_op op = {0};

    memcpy(&op, (const char *)component->ops + index * component->op_size,
           MIN(component->op_size, sizeof(op)));
    return op;
}

static inline int component_check(const struct mesh_component *component, struct error *error)
{
    if (component->size < COMPONENT_SIZE_MIN || component->abi != MESH_COMPONENT_ABI_VERSION ||
        component->op_size < OP_SIZE_MIN)
        return FAIL(error, -ENOSYS, "it was not built for component ABI %d: rebuild it",
                    MESH_COMPONENT_ABI_VERSION);
    if (!component->domain || !component->domain[0])
        return FAIL(error, -EINVAL, "it has no domain");
    if (!component->snapshot != !component->restore)
        return FAIL(error, -EINVAL, "it must have both snapshot() and restore(), or neither");
    for (size_t i = 0; i < component->op_count; i++) {
        struct mesh_op op = component_op(component, i);
        if (!op.name || !op.run ||
            (op.flags != 0 && op.flags != MESH_OP_PURE && op.flags != MESH_OP_ASYNC) ||
            (op.waits && (!op.waits[0] || op.waits[strspn(op.waits, ".abcdefgh")])))
            return FAIL(error, -EINVAL,
                        "its op %zu lacks a name or run(), or has bad flags or waits", i);
    }
    return 0;
}

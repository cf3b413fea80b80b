/* A tensor that the engine owns. It never changes, so it is shared. The engine's thread. */
#pragma once

#include "dataplane/engine/pool.h"
#include "dataplane/engine/tensor.h"

struct value {
    struct mesh_tensor tensor;
    uint64_t references;
    size_t block_size;
    uint32_t constant; /* its number in program->numbered, from 1, or else 0 */
    bool charged;      /* to the ingress's byte budget, until it is freed */
    _Alignas(16) uint8_t data[];
};

/* One with the type and shape of `like`, whose data is yet to be written. NULL at a limit. */
struct value *value_create(struct pool *pool, const struct mesh_tensor *like, struct error *error);
struct value *value_copy(struct pool *pool, const struct mesh_tensor *tensor, struct error *error);
void value_free(struct pool *pool, struct value *value);

static inline struct value *value_hold(struct value *value)
{
    value->references++;
    return value;
}

/* It may be NULL. */
static inline void value_drop(struct pool *pool, struct value *value)
{
    if (value && --value->references == 0)
        value_free(pool, value);
}

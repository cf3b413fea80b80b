#include "dataplane/engine/value.h"

struct value *value_create(struct pool *pool, const struct mesh_tensor *like, struct error *error)
{
    struct mesh_tensor tensor = *like;

    if (tensor_measure(&tensor, pool->tensor_limit, error) < 0)
        return NULL;
    size_t block_size = sizeof(struct value) + tensor_bytes(&tensor);
    struct value *value = pool_take(pool, block_size, error);
    if (!value)
        return NULL;
    *value = (struct value){tensor, .references = 1, .block_size = block_size};
    value->tensor.data = value->data;
    return value;
}

struct value *value_copy(struct pool *pool, const struct mesh_tensor *tensor, struct error *error)
{
    struct value *value = value_create(pool, tensor, error);

    if (!value || !value->tensor.count)
        return value;
    memcpy(value->data, tensor->data, tensor_bytes(&value->tensor));
    for (size_t i = 0; tensor->type == MESH_BOOL && i < value->tensor.count; i++)
        value->data[i] = value->data[i] != 0;
    return value;
}

void value_free(struct pool *pool, struct value *value)
{
    if (value->charged)
        pool->ingress_bytes -= tensor_bytes(&value->tensor);
    pool_give(pool, value, value->block_size);
}

#include "dataplane/orders.h"

#include "common/heap.h"

struct order *order_create(enum order_type type, unsigned worker)
{
    struct order *order = NEW(struct order);

    order->type = type;
    order->worker = worker;
    return order;
}

void order_destroy(struct order *order)
{
    buffer_free(&order->data);
    explicit_bzero(order, sizeof(*order));
    free(order);
}

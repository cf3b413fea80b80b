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

void luggage_begin(struct buffer *luggage)
{
    buffer_append(luggage, "", 1);
}

void luggage_write(struct buffer *luggage, const char *digest, const struct buffer *blob)
{
    struct writer writer = buffer_extend(luggage, 1 + strlen(digest) + 8 + blob->length);

    write_text(&writer, digest);
    write_u64(&writer, blob->length);
    write_bytes(&writer, blob->data, blob->length);
}

size_t luggage_split(const struct buffer *data, struct reader *luggage)
{
    const char *text = (const char *)data->data;
    size_t at = 0;

    while (at < data->length && text[at]) {
        at += strlen(text + at) + 1;
        at += strlen(text + at) + 1;
    }
    *luggage =
        at < data->length ? reader_of(text + at + 1, data->length - at - 1) : reader_of("", 0);
    return at;
}

bool luggage_find(struct reader luggage, const char *digest, struct mesh_bytes *blob)
{
    char name[TEXT_WIRE_MAX];

    while (luggage.left) {
        read_text(&luggage, name, sizeof(name));
        blob->length = read_u64(&luggage);
        blob->data = read_span(&luggage, blob->length);
        if (!luggage.failed && strcmp(name, digest) == 0)
            return true;
    }
    return false;
}

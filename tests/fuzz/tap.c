/* It needs the linker to wrap connection_send(). */
#include "tests/fuzz/tap.h"

__typeof__(connection_send) __real_connection_send, __wrap_connection_send;

void (*message_tap)(struct connection *, enum subprotocol, uint8_t, struct buffer *);

void message_pass(struct connection *connection, enum subprotocol subprotocol, uint8_t type,
                  const struct buffer *body)
{
    __real_connection_send(connection, subprotocol, type, &(struct writer){0}, body->data,
                           MIN(body->length, MESSAGE_MAX));
}

void __wrap_connection_send(struct connection *connection, enum subprotocol subprotocol,
                            uint8_t type, const struct writer *head, const void *tail,
                            size_t tail_length)
{
    struct buffer body = {0};

    if (!message_tap) {
        __real_connection_send(connection, subprotocol, type, head, tail, tail_length);
        return;
    }
    buffer_append(&body, head->start, head->length);
    buffer_append(&body, tail, tail_length);
    message_tap(connection, subprotocol, type, &body);
    buffer_free(&body);
}

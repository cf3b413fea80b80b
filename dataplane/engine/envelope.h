/* What engines send each other: a header, and fills that each carry one value. Any thread. */
#pragma once

#include "dataplane/engine/bounds.h"
#include "dataplane/engine/tensor.h"

#define ENVELOPE_MAGIC "\0meshenv"
#define ENVELOPE_MAGIC_SIZE 8
#define ENVELOPE_VERSION 1

#define PORT_PREFIX "/site/"
#define COMPONENT_PREFIX "/component/"
#define OP_INFIX "/op/"

enum envelope_role {
    ENVELOPE_PLAIN,
    ENVELOPE_REQUEST,
    ENVELOPE_RESPONSE,
};

struct addresses {
    unsigned count;
    char items[ADDRESSES_MAX][NAME_SIZE];
};

/*
 * Says which request a response is for. An engine that goes back to a checkpoint uses its command
 * ids again, and the time keeps a response to the lost request from being taken for the new one's.
 */
struct correlation {
    uint64_t command;
    uint64_t issued_at;
};

struct envelope {
    enum envelope_role role;
    struct correlation correlation;
    struct addresses to; /* for the transport to choose from */
    char sender[NAME_SIZE];
    struct addresses claimed; /* the sender's */
    unsigned fill_count;
    struct reader fills;
};

struct fill {
    char suffix[TEXT_WIRE_MAX];
    struct reader payload; /* a tensor */
};

static inline bool envelope_is(const void *data, size_t length)
{
    return length >= ENVELOPE_MAGIC_SIZE && memcmp(data, ENVELOPE_MAGIC, ENVELOPE_MAGIC_SIZE) == 0;
}

/* Appends the header. The fills follow it. */
void envelope_write(struct buffer *buffer, const struct envelope *envelope);
void fill_write(struct buffer *buffer, const char *suffix, const struct mesh_tensor *value);
static inline size_t fill_wire_size(const char *suffix, const struct mesh_tensor *value)
{
    return 1 + strlen(suffix) + 4 + tensor_wire_size(value);
}

int envelope_read(struct reader reader, struct envelope *envelope, struct error *error);
/* False if the rest of the envelope is cut short. */
bool fill_read(struct reader *fills, struct fill *fill);

bool addresses_have(const struct addresses *addresses, const char *address);
/* False if there is no room for it. */
bool addresses_add(struct addresses *addresses, const char *address);
void addresses_write(struct buffer *buffer, const struct addresses *addresses);
void addresses_read(struct reader *reader, struct addresses *addresses);

static inline void buffer_append_text(struct buffer *buffer, const char *text)
{
    struct writer writer = buffer_extend(buffer, MIN(1 + strlen(text), TEXT_WIRE_MAX));

    write_text(&writer, text);
}

static inline void buffer_append_u64(struct buffer *buffer, uint64_t number)
{
    struct writer writer = buffer_extend(buffer, sizeof(number));

    write_u64(&writer, number);
}

static inline void buffer_append_tensor(struct buffer *buffer, const struct mesh_tensor *tensor)
{
    struct writer writer = buffer_extend(buffer, tensor_wire_size(tensor));

    tensor_write(&writer, tensor);
}

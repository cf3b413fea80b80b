/*
 * One subprotocol's messages on a connection, as a reliable stream of bytes. The lane's thread.
 *
 * Packets carry byte ranges, not messages, so they are always full, and bytes that were lost in a
 * large packet can be sent again in small ones. Each byte is copied once on the way out, into the
 * ring that retransmission needs, and not at all on the way in.
 */
#pragma once

#include "common/bounds.h"
#include "common/buffer.h"
#include "dataplane/transport/ranges.h"

/* A message is a u32 length of its body, a u8 type and the body. */
#define MESSAGE_HEADER_SIZE 5

struct stream_out {
    uint8_t *ring;
    size_t capacity; /* a power of two */
    uint64_t origin; /* an offset that falls on the ring's first byte */
    uint64_t written;
    uint64_t sent;
    uint64_t message_end; /* of the one that stream_cut() saw last */
    struct ranges acknowledged;
    struct ranges lost;
};

struct stream_in {
    struct buffer bytes; /* its length is unused: `received` says what is there */
    uint64_t base;       /* the offset of the buffer's first byte */
    uint64_t consumed;
    struct ranges received;
};

struct stream {
    struct stream_out out;
    struct stream_in in;
};

/* Bytes that are ready to go in one packet. */
struct stream_piece {
    const uint8_t *data;
    size_t length;
    uint64_t offset;
};

struct stream *stream_create(void);
void stream_destroy(struct stream *stream);

/* Queues a message whose body is `head` and then `tail`. Fails past STREAM_QUEUE_MAX. */
bool stream_write(struct stream_out *out, uint8_t type, const struct writer *head, const void *tail,
                  size_t tail_length);
/* Lost bytes first, and then new ones. Takes nothing until stream_sent() is called. */
bool stream_next(const struct stream_out *out, size_t most, struct stream_piece *piece);
/* Ends a piece of new bytes where its first message does. Call it for every piece, or for none. */
void stream_cut(struct stream_out *out, struct stream_piece *piece);
void stream_sent(struct stream_out *out, const struct stream_piece *piece);
void stream_acknowledged(struct stream_out *out, uint64_t offset, size_t length);
void stream_lost(struct stream_out *out, uint64_t offset, size_t length);

static inline size_t stream_backlog(const struct stream_out *out)
{
    return out->written - out->sent;
}

static inline bool stream_has_unsent(const struct stream_out *out)
{
    return out->written != out->sent || out->lost.count;
}

/* Where these bytes belong, if a forged packet could be decrypted there without harm, or NULL. */
uint8_t *stream_landing(struct stream_in *in, uint64_t offset, size_t length);
/* Takes authenticated bytes, which may be at their landing already. False if it has no room. */
bool stream_accept(struct stream_in *in, uint64_t offset, const uint8_t *data, size_t length);
/* Gives 1 and the next whole message, 0 if there is none yet, or -EMSGSIZE. */
int stream_read(struct stream_in *in, uint8_t *type, struct reader *body);

/* Captured packets, as a worker keeps them and as meshctl gets them. Any thread. */
#pragma once

#include "common/cursor.h"

#define CAPTURE_BYTES (768 * KIB)  /* that a node's workers keep between two reads */
#define CAPTURE_LAPSE (5 * SECOND) /* without a read, after which they stop */
#define CAPTURE_SNAPLEN_MAX 9216   /* more than any frame */
#define CAPTURE_HIDDEN_MAX 4

struct capture_options {
    unsigned snaplen; /* 0 ends the capture */
    /* Ids of the sessions whose control lanes carry the capture, which would feed on itself. */
    uint64_t hidden[CAPTURE_HIDDEN_MAX];
};

enum capture_flag {
    CAPTURE_SENT = 1,
    CAPTURE_ETHERNET = 2, /* or else it starts with an IPv4 header */
};

/* `kept` bytes follow it. */
struct capture_record {
    uint64_t wall;
    uint16_t length;
    uint16_t kept;
    uint8_t port; /* as in a struct path */
    uint8_t flags;
};

#define CAPTURE_RECORD_SIZE 14

static inline void capture_record_write(struct writer *writer, const struct capture_record *record)
{
    write_u64(writer, record->wall);
    write_u16(writer, record->length);
    write_u16(writer, record->kept);
    write_u8(writer, record->port);
    write_u8(writer, record->flags);
}

static inline void capture_record_read(struct reader *reader, struct capture_record *record)
{
    record->wall = read_u64(reader);
    record->length = read_u16(reader);
    record->kept = read_u16(reader);
    record->port = read_u8(reader);
    record->flags = read_u8(reader);
}

/* The header of every packet. docs/protocol.md describes the wire. Any thread. */
#pragma once

#include "common/address.h"
#include "common/cipher.h"
#include "common/counters.h"
#include "common/cursor.h"

#define WIRE_VERSION 1

enum subprotocol {
    SUBPROTOCOL_TRANSPORT = 0x0000,
    SUBPROTOCOL_HANDSHAKE = 0x0001,
    SUBPROTOCOL_CALLS = 0x0100,
    SUBPROTOCOL_EVENTS = 0x0200,
    SUBPROTOCOL_HEARTBEAT = 0x0300,
    SUBPROTOCOL_MIGRATION = 0x0500,
    /* 0x0900 is reserved for groups. */
};

enum packet_type {
    /* Sealed under a connection's keys. */
    PACKET_DATA = 1,
    PACKET_ACK,
    PACKET_PING, /* asks for an acknowledgement. Padded, it probes the path */
    PACKET_CLOSE,

    /* Of SUBPROTOCOL_HANDSHAKE. */
    PACKET_INITIATE = 16,
    PACKET_RESPOND,
    PACKET_FINISH,
    PACKET_VERDICT,
    PACKET_COOKIE,
    PACKET_RESET,
};

/* A lane is a worker's number, or this. */
#define LANE_CONTROL 255

#define PACKET_PREFIX_SIZE 12
#define PACKET_HEADER_SIZE 48
#define PACKET_OVERHEAD (PACKET_HEADER_SIZE + CIPHER_TAG_SIZE)

typedef unsigned __int128 packet_bits;

/* It is sent in the clear and authenticated, so a payload can be decrypted into its place. */
struct packet_header {
    /* The prefix, which handshake packets have too. */
    uint8_t type;
    uint16_t subprotocol;
    uint64_t session; /* the id that the receiver chose */

    uint8_t from_lane;
    uint8_t to_lane;
    uint16_t generation;  /* of the key */
    uint64_t counter;     /* the nonce, from 1 */
    uint32_t offset;      /* the low half of the payload's place in its stream */
    uint32_t ack;         /* the low half of the highest counter received */
    packet_bits ack_bits; /* bit N: counter `ack - N` was received */
};

/* How the logic sends. `reserve` gives room for PACKET_MAX bytes, or NULL for "not now". */
struct packet_output {
    uint8_t *(*reserve)(void *driver, const struct path *path);
    void (*send)(void *driver, const struct path *path, size_t length);
    void *driver;
};

static inline void packet_write_prefix(struct writer *writer, uint8_t type, uint16_t subprotocol,
                                       uint64_t session)
{
    write_u8(writer, WIRE_VERSION);
    write_u8(writer, type);
    write_u16(writer, subprotocol);
    write_u64(writer, session);
}

static inline void packet_write_header(struct writer *writer, const struct packet_header *header)
{
    packet_write_prefix(writer, header->type, header->subprotocol, header->session);
    write_u8(writer, header->from_lane);
    write_u8(writer, header->to_lane);
    write_u16(writer, header->generation);
    write_u64(writer, header->counter);
    write_u32(writer, header->offset);
    write_u32(writer, header->ack);
    write_u64(writer, (uint64_t)header->ack_bits);
    write_u64(writer, (uint64_t)(header->ack_bits >> 64));
}

/* Reads the prefix, and the rest if the packet is sealed. Counts the drop if it cannot. */
ALWAYS_INLINE bool packet_read_header(struct reader *reader, struct packet_header *header,
                                      struct counters *counters)
{
    uint8_t version = read_u8(reader);

    *header = (struct packet_header){0};
    header->type = read_u8(reader);
    header->subprotocol = read_u16(reader);
    header->session = read_u64(reader);
    if (UNLIKELY(version != WIRE_VERSION && !reader->failed)) {
        counters->drop_version++;
        return false;
    }
    if (LIKELY(header->subprotocol != SUBPROTOCOL_HANDSHAKE)) {
        header->from_lane = read_u8(reader);
        header->to_lane = read_u8(reader);
        header->generation = read_u16(reader);
        header->counter = read_u64(reader);
        header->offset = read_u32(reader);
        header->ack = read_u32(reader);
        header->ack_bits = read_u64(reader);
        header->ack_bits |= (packet_bits)read_u64(reader) << 64;
    }
    if (UNLIKELY(reader->failed || reader->left < CIPHER_TAG_SIZE)) {
        counters->drop_malformed++;
        return false;
    }
    return true;
}

/* The number nearest to `near` whose low half is `low`. */
static inline uint64_t packet_widen(uint32_t low, uint64_t near)
{
    return near + (uint64_t)(int64_t)(int32_t)(low - (uint32_t)near);
}

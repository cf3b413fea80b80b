/*
 * How many handshakes a node answers in a second once it is under load, since each costs three
 * curve operations and a slot. A cookie has proved the address by then, so a flood uses up only its
 * own share. The control core's thread.
 */
#pragma once

#include <xxhash.h>

#include "common/address.h"

#define RATION_PER_SOCKET 8
#define RATION_PER_HOST 500
#define RATION_OF_ALL 2000

/* Addresses share counts by a keyed hash, so the table has one size whatever comes. */
struct rations {
    unsigned all;
    uint16_t hosts[512];
    uint8_t sockets[4096];
};

static inline bool rations_take(struct rations *rations, struct address from, uint64_t key)
{
    uint64_t socket_id = (uint64_t)from.ip << 16 | from.port;
    uint16_t *host = &rations->hosts[XXH3_64bits_withSeed(&from.ip, sizeof(from.ip), key) %
                                     ARRAY_LENGTH(rations->hosts)];
    uint8_t *socket = &rations->sockets[XXH3_64bits_withSeed(&socket_id, sizeof(socket_id), key) %
                                        ARRAY_LENGTH(rations->sockets)];

    if (*socket == RATION_PER_SOCKET || *host == RATION_PER_HOST || rations->all == RATION_OF_ALL)
        return false;
    ++*socket;
    ++*host;
    rations->all++;
    return true;
}

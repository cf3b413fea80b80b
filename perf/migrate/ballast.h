/* The events of the kind `ballast`, which holds state for `./run bench migrate` to move. */
#pragma once

#include <stdint.h>

#define BALLAST_ENTRY_SIZE 256 /* a key of 8 bytes, and its value */

enum ballast_operation {
    BALLAST_UPDATE, /* adds one to the key's count, and gives that count */
    BALLAST_READ,   /* gives the key's count */
};

struct ballast_event {
    uint64_t operation;
    uint64_t key;
};

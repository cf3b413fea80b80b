/* How much memory the node could still take. The control core's thread. */
#pragma once

#include <stdint.h>

/* The lesser of what the machine has available and what the node's cgroup has left. */
uint64_t memory_available(void);

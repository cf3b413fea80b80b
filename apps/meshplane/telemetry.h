/* The node's commands in DPDK's telemetry, which runs them on threads of its own. */
#pragma once

void telemetry_register(void);

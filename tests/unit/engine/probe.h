/*
 * The component "probe", which has a total in each slot. Its ops take and give one int64:
 *
 *   Add    adds to the total, and gives that      Fail  fails
 *   Ask    adds, and waits for the host           Slow  gives its input 10 ns later, by a timer
 *   Pick   counts its inputs that have come, once it has one of the first two and one of the next
 *   Vary   is pure and has no input. It reads its attribute `k` and gives 0 as probe_vary says
 *
 * A message adds to the total, and puts that on the bus under the op's name. The component "gated"
 * is the same, but has a bootstrap, which adds 1000 and waits for the host.
 */
#pragma once

#include <meshplane/component.h>
#include <stdbool.h>

extern const struct mesh_component probe_component, gated_component;

/* Stands for the differences between releases of a plugin. */
extern struct probe_vary {
    unsigned extra_reads;
    bool gives_nothing;
} probe_vary;

/*
 * The component "probe", which has a total in each slot. Its ops take and give one int64:
 *
 *   Add    adds to the total, and gives that      Fail  fails
 *   Ask    adds, and waits for the host           Slow  gives its input 10 ns later, by a timer
 *   Pick   counts its inputs that have come, once it has one of the first two and one of the next
 *
 * A message adds to the total, and puts that on the bus under the op's name. The component "gated"
 * is the same, but has a bootstrap, which adds 1000 and waits for the host.
 */
#pragma once

#include <meshplane/component.h>

extern const struct mesh_component probe_component, gated_component;

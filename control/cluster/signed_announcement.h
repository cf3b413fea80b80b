/*
 * A node's announcement as the store holds it: signed by the node, for one incarnation, under the
 * node's lease. The lease is its lifetime, so no two clocks are ever compared. Any thread.
 */
#pragma once

#include "control/cluster/records.h"

json_t *announcement_sign(json_t *announcement, const struct identity *identity,
                          uint64_t incarnation);
/* Gives the announcement, or NULL unless this incarnation of the node signed it. */
json_t *announcement_verify(json_t *signed_form, const struct node_record *node,
                            struct error *error);

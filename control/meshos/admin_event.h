/* An operator's signed order about a node. meshctl makes them, and every node checks them. */
#pragma once

#include <jansson.h>

#include "common/certificate.h"
#include "control/meshos/event.h"

#define ADMIN_CHAINS_MAX 64

struct admin_event {
    uint64_t order; /* its place in the store's chain, so that it cannot be played again */
    enum admin_type type;
    char node[NAME_SIZE];
    uint64_t at;          /* seconds since 1970 */
    uint64_t deadline_ms; /* from when a node hears of it, or 0 */
    json_t *chains;       /* names, or NULL. Its holder frees it */
    struct certificate signer;
};

const char *admin_type_name(enum admin_type type);

/* Gives {"version", "body", "certificate", "signature"}. It ignores the event's `signer`. */
json_t *admin_event_sign(const struct admin_event *event, const struct credentials *signer);
/* Checks that an operator of the cluster signed it. After a failure there is nothing to free. */
int admin_event_verify(const json_t *signed_form, const uint8_t cluster_key[PUBLIC_KEY_SIZE],
                       struct admin_event *event, struct error *error);
json_t *admin_event_describe(const struct admin_event *event);

/* A graph daemon's events as tensors, and its tensors as outputs. Its worker's thread. */
#pragma once

#include "dataplane/engine/program.h"

enum event_format {
    FORMAT_TEXT,   /* numbers. An output starts with its name */
    FORMAT_RAW,    /* the elements as they lie in memory */
    FORMAT_VALUES, /* for outputs: text without the name */
};

/* Kept from event to event, so that the steady state allocates nothing. */
struct event_inputs {
    size_t count;
    struct mesh_input *inputs; /* these three have a place for each of the module's inputs */
    struct mesh_tensor *tensors;
    struct buffer *elements;
};

void event_inputs_init(struct event_inputs *parsed, const struct body *module);
void event_inputs_free(struct event_inputs *parsed, const struct body *module);
/* The tensors may point into the event. */
int event_parse(struct event_inputs *parsed, const struct body *module, enum event_format format,
                struct reader event, struct error *error);

/* Appends it as text. It stops once it is past `most` bytes. */
void output_format(struct buffer *text, const char *name, const struct mesh_tensor *value,
                   size_t most);

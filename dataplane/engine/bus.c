/* Events within an engine. Each starts an execution at every EventSource of its kind. */
#include "dataplane/engine/engine.h"

void bus_publish(struct mesh_engine *engine, struct shared *topic, struct value *value)
{
    if (!topic->listeners)
        return;
    if (fifo_count(&engine->bus) >= engine->limits.bus_events) {
        value_drop(&engine->pool, fifo_pop(&engine->bus).second);
        engine->counters.bus_dropped++;
    }
    fifo_push(&engine->bus, topic, value_hold(value));
}

int bus_publish_named(struct mesh_engine *engine, const char *name,
                      const struct mesh_tensor *tensor, struct error *error)
{
    struct shared *topic = names_get(&engine->program.shared_names[SHARED_TOPIC], name);

    if (!topic || !topic->listeners)
        return 0;
    struct value *value =
        tensor ? value_copy(&engine->pool, tensor, error) : value_hold(engine->program.trigger);
    if (!value) {
        engine->counters.bus_dropped++;
        return error->code;
    }
    bus_publish(engine, topic, value);
    value_drop(&engine->pool, value);
    return 0;
}

void bus_publish_text(struct mesh_engine *engine, const char *topic, const char *text)
{
    struct mesh_tensor tensor = tensor_of_bytes(text, strlen(text));
    struct error error;

    bus_publish_named(engine, topic, &tensor, &error);
}

void bus_route(struct mesh_engine *engine)
{
    for (size_t left = fifo_count(&engine->bus); left; left--) {
        struct pair event = fifo_pop(&engine->bus);
        const struct shared *topic = event.first;

        for (struct op *source = topic->listeners; source; source = source->next_listener)
            execution_run_from(engine, source, event.second);
        value_drop(&engine->pool, event.second);
    }
}

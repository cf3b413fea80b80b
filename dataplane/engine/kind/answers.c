/* What `meshctl graph stats` and `graph trace` ask a daemon. Tracing is no part of its state. */
#include <jansson.h>

#include "common/text.h"
#include "dataplane/engine/kind/graph.h"

#define SHOWN_SIZE 64 /* of a name, so that all the spans fit one answer */

void graph_keep_span(struct graph *graph, const struct mesh_step *step)
{
    if (graph->span_count == SPANS_MAX)
        graph->spans_dropped++;
    else
        graph->spans[graph->span_count++] =
            (struct span){step->execution, step->module,   step->name,
                          step->text,      step->start_ns, step->duration_ns};
}

static json_t *shown(const char *text)
{
    char copy[SHOWN_SIZE];

    if (!text)
        return json_null();
    TEXT_COPY(copy, text);
    text_make_printable(copy);
    return json_string(copy);
}

static json_t *take_spans(struct graph *graph)
{
    json_t *spans = json_array();

    for (const struct span *span = graph->spans; graph->span_count; span++, graph->span_count--)
        json_array_append_new(spans, json_pack("{sI so so so sI sI}", "execution",
                                               (json_int_t)span->execution, "module",
                                               shown(span->module), "name", shown(span->name), "op",
                                               shown(span->op), "start_ns", (json_int_t)span->start,
                                               "duration_ns", (json_int_t)span->duration));
    json_t *answer = json_pack("{sb sI so}", "tracing", graph->engine->tracing, "dropped",
                               (json_int_t)graph->spans_dropped, "spans", spans);
    graph->spans_dropped = 0;
    return answer;
}

static json_t *list_counters(const struct graph *graph)
{
    json_t *counters = json_object();
    const char *name;
    uint64_t value;

    for (size_t i = 0; (name = mesh_engine_counter(graph->engine, i, &value)); i++)
        json_object_set_new(counters, name, json_integer((json_int_t)MIN(value, INT64_MAX)));
    json_object_set_new(counters, "edges.ignored",
                        json_integer((json_int_t)graph->outputs_ignored));
    json_object_set_new(counters, "backlog.bytes",
                        json_integer((json_int_t)graph_backlog_bytes(graph)));
    return counters;
}

int graph_answer(struct mesh_context *context, void *state, const char *question)
{
    struct graph *graph = state;
    bool switches_on = strcmp(question, "trace on") == 0;
    bool switches = switches_on || strcmp(question, "trace off") == 0;
    bool wants_spans = switches || strcmp(question, "trace") == 0;

    if (!wants_spans && strcmp(question, "counters") != 0)
        return mesh_fail(context, -ENOSYS, "this release does not know that question");
    if (switches_on && !graph->spans)
        graph->spans = heap_zeroed(SPANS_MAX * sizeof(*graph->spans));
    if (switches)
        mesh_engine_trace(graph->engine, switches_on);
    json_t *answer = wants_spans ? take_spans(graph) : list_counters(graph);
    char *text = json_dumps(answer, JSON_COMPACT);
    INVARIANT(text);
    int status = mesh_save(context, text, strlen(text));
    free(text);
    json_decref(answer);
    return status;
}

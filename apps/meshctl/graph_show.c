/* graph check and graph dot: a model as the engine has installed it. */
#include <stdio.h>

#include "apps/meshctl/graph_open.h"
#include "apps/meshctl/print.h"
#include "common/text.h"
#include "dataplane/engine/engine.h"

static const struct mesh_tensor *form_of(const struct site *site)
{
    return site->fixed ? &site->fixed->tensor : site->form;
}

static json_t *describe_sites(const struct body *body, const uint32_t *sites, uint32_t count)
{
    json_t *list = json_array();

    for (uint32_t i = 0; i < count; i++) {
        const struct site *site = &body->sites[sites[i]];
        json_array_append_new(
            list, json_pack("{so ss?}", "name", printable_to_json(site->name), "type",
                            form_of(site) ? tensor_describe(form_of(site)).text : NULL));
    }
    return list;
}

static json_t *describe(const struct program *program)
{
    json_t *modules = json_array();
    json_t *slots = json_array();

    LIST_EACH(struct body, module, &program->modules)
        json_array_append_new(
            modules,
            json_pack("{so sI so so}", "name", printable_to_json(module->name), "ops",
                      (json_int_t)module->spliced_ops, "inputs",
                      describe_sites(module, module->inputs, module->input_count), "outputs",
                      describe_sites(module, module->outputs, module->output_count)));
    LIST_EACH(struct slot, slot, &program->slots)
        json_array_append_new(slots,
                              json_pack("{so so}", "name", printable_to_json(slot->name),
                                        "component", printable_to_json(slot->component.domain)));
    return json_pack("{so so}", "modules", modules, "slots", slots);
}

static void print_sites(const char *what, const json_t *sites)
{
    const json_t *site;
    size_t i;

    json_array_foreach(sites, i, site)
        print_line("  %-6s %s %s", what, print_field(site, "name").text,
                   print_field(site, "type").text);
}

static int run_check(struct cli *cli)
{
    struct graph_host host = {.cli = cli};
    const json_t *item;
    size_t i;

    if (graph_open(&host) < 0)
        return cli->error.code;
    json_t *report = describe(&host.engine->program);
    mesh_engine_destroy(host.engine);
    if (cli->json) {
        print_json(report);
        return 0;
    }
    json_array_foreach(json_object_get(report, "modules"), i, item) {
        print_line("module %s, ops: %s", print_field(item, "name").text,
                   print_field(item, "ops").text);
        print_sites("input", json_object_get(item, "inputs"));
        print_sites("output", json_object_get(item, "outputs"));
    }
    json_array_foreach(json_object_get(report, "slots"), i, item)
        print_line("slot %s, component: %s", print_field(item, "name").text,
                   print_field(item, "component").text);
    json_decref(report);
    return 0;
}

const struct command graph_check_command = {
    "graph check",
    "Validate a model, and show its modules",
    (const struct parameter[]){MODEL_OPERAND, MODEL_PARAMETERS, {0}},
    run_check,
};

/* Within quotes, Graphviz gives a meaning to backslashes and to HTML's entities. */
static void put_escaped(FILE *to, const char *text)
{
    char printable[LABEL_SIZE];

    TEXT_COPY(printable, text);
    text_make_printable(printable);
    for (const char *at = printable; *at; at++) {
        if (*at == '"' || *at == '\\')
            fputc('\\', to);
        fputc(*at, to);
        if (*at == '&')
            fputs("amp;", to);
    }
}

/* Ends a statement. `second` may be NULL. */
static void put_label(FILE *to, const char *style, const char *first, const char *second)
{
    fprintf(to, " [%slabel=\"", style);
    put_escaped(to, first);
    if (second) {
        fputs("\\n", to);
        put_escaped(to, second);
    }
    fputs("\"];\n", to);
}

static void put_site_label(FILE *to, const char *style, const struct site *site)
{
    put_label(to, style, site->name, form_of(site) ? tensor_describe(form_of(site)).text : NULL);
}

/* From a site's op, or else from the site itself, which is then an input or an initializer. */
static void put_edge(FILE *to, const struct body *body, uint32_t index, char kind, uint32_t target)
{
    const struct site *site = &body->sites[index];

    fprintf(to, "    b%u%c%u -> b%u%c%u", body->index, site->writer ? 'n' : 'v',
            site->writer ? site->writer->index : index, body->index, kind, target);
    if (site->writer && kind == 'n')
        put_site_label(to, "", site);
    else
        fputs(";\n", to);
}

static void put_body(FILE *to, const struct body *body)
{
    fprintf(to, "  subgraph cluster_%u {\n    graph", body->index);
    put_label(to, "", body->name, NULL);
    for (uint32_t i = SITE_NONE + 1; i < body->site_count; i++) {
        if (body->sites[i].writer)
            continue;
        fprintf(to, "    b%uv%u", body->index, i);
        put_site_label(to, body->sites[i].fixed ? "shape=plaintext, " : "shape=ellipse, ",
                       &body->sites[i]);
    }
    for (const struct op *op = body->ops; op < body->ops + body->op_count; op++) {
        fprintf(to, "    b%un%u", body->index, op->index);
        put_label(to, op->callee ? "shape=box3d, " : "shape=box, ", op->type, op->name);
        for (unsigned i = 0; i < op->input_count; i++)
            if (op->inputs[i] != SITE_NONE)
                put_edge(to, body, op->inputs[i], 'n', op->index);
    }
    for (uint32_t i = 0; i < body->output_count; i++) {
        fprintf(to, "    b%uo%u", body->index, i);
        put_site_label(to, "shape=ellipse, peripheries=2, ", &body->sites[body->outputs[i]]);
        put_edge(to, body, body->outputs[i], 'o', i);
    }
    fputs("  }\n", to);
}

static int run_dot(struct cli *cli)
{
    struct graph_host host = {.cli = cli};
    char *text = NULL;
    size_t length = 0;

    if (graph_open(&host) < 0)
        return cli->error.code;
    FILE *to = cli->json ? open_memstream(&text, &length) : stdout;
    INVARIANT(to);
    fputs("digraph {\n", to);
    LIST_EACH(struct body, body, &host.engine->program.bodies)
        put_body(to, body);
    fputs("}\n", to);
    mesh_engine_destroy(host.engine);
    if (cli->json) {
        fclose(to);
        print_json(json_pack("{ss}", "dot", text));
        free(text);
    }
    return 0;
}

const struct command graph_dot_command = {
    "graph dot",
    "Draw a model, in the language of Graphviz",
    (const struct parameter[]){MODEL_OPERAND, MODEL_PARAMETERS, {0}},
    run_dot,
};

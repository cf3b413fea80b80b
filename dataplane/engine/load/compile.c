/* Turning a graph or a function into a body: names become sites, and nodes are put in order. */
#include <stdio.h>

#include "dataplane/engine/load/loader.h"

struct compiler {
    struct loader *loader;
    const struct definition *definition;
    struct body *body;
    struct names sites;
    Onnx__NodeProto *const *nodes;
    struct op *unsorted; /* in the order of the nodes */
};

/* Names the op in the loader's error, and gives its code. */
static int blame(struct loader *loader, const struct op *op)
{
    struct error *error = loader->error;

    if (!loader->is_located)
        error_format(error, error->code, "%s: %s", op_describe(op).text, error->text);
    loader->is_located = true;
    return error->code;
}

static uint32_t index_of(const struct compiler *compiler, const struct site *site)
{
    return (uint32_t)(site - compiler->body->sites);
}

static struct site *define(struct compiler *compiler, const char *name)
{
    struct body *body = compiler->body;

    if (names_get(&compiler->sites, name)) {
        error_format(compiler->loader->error, -EINVAL, "the value '%.60s' is defined twice", name);
        return NULL;
    }
    struct site *site = &body->sites[body->site_count++];
    site->name = program_text(compiler->loader->program, name, LABEL_SIZE);
    names_put(&compiler->sites, name, site);
    return site;
}

static int declare(struct compiler *compiler, struct site *site, const Onnx__TypeProto *type)
{
    struct loader *loader = compiler->loader;

    if (!type || type->value_case == ONNX__TYPE_PROTO__VALUE__NOT_SET)
        return 0;
    if (type->value_case != ONNX__TYPE_PROTO__VALUE_TENSOR_TYPE)
        return FAIL(loader->error, -ENOSYS, "only tensors are supported");
    const Onnx__TensorShapeProto *shape = type->tensor_type->shape;
    struct mesh_tensor form = {.type = (uint32_t)type->tensor_type->elem_type};
    struct mesh_tensor least = form;
    if (form.type == MESH_TRIGGER)
        return 0;
    bool is_shaped = shape && form.type != MESH_BYTES;
    form.rank = is_shaped ? (uint32_t)shape->n_dim : RANK_UNKNOWN;
    least.rank = is_shaped ? form.rank : 1;
    for (size_t i = 0; is_shaped && i < MIN(shape->n_dim, MESH_RANK_MAX); i++) {
        bool is_fixed =
            shape->dim[i]->value_case == ONNX__TENSOR_SHAPE_PROTO__DIMENSION__VALUE_DIM_VALUE &&
            shape->dim[i]->dim_value >= 0;
        form.shape[i] = is_fixed ? shape->dim[i]->dim_value : DIMENSION_FREE;
        least.shape[i] = is_fixed ? form.shape[i] : 1;
    }
    if (tensor_measure(&least, loader->engine->limits.tensor_bytes, loader->error) < 0)
        return loader->error->code;
    form.size = sizeof(form);
    form.count = is_shaped ? least.count : 1;
    site->form = program_allocate(loader->program, 1, sizeof(form));
    *site->form = form;
    return 0;
}

static int add_input(struct compiler *compiler, const char *name, const Onnx__TypeProto *type)
{
    struct body *body = compiler->body;
    struct error *error = compiler->loader->error;
    struct site *site = names_get(&compiler->sites, name);

    /* Old exporters list the weights among the inputs. */
    if (site && site->fixed)
        return 0;
    if (body->input_count == MESH_ARITY_MAX)
        return FAIL(error, -ENOSPC, "'%.60s' has over the limit of %d inputs", body->name,
                    MESH_ARITY_MAX);
    if (!(site = define(compiler, name)) || declare(compiler, site, type) < 0)
        return FAIL(error, error->code, "the input '%.60s' of '%.60s': %s", name, body->name,
                    error->text);
    body->inputs[body->input_count++] = index_of(compiler, site);
    return 0;
}

static int add_graph_inputs(struct compiler *compiler, const Onnx__GraphProto *graph)
{
    struct error *error = compiler->loader->error;

    if (graph->n_sparse_initializer)
        return FAIL(error, -ENOSYS, "sparse initializers are not supported");
    for (size_t i = 0; i < graph->n_initializer; i++) {
        const Onnx__TensorProto *proto = graph->initializer[i];
        struct site *site = define(compiler, proto_text(proto->name));
        if (!site || !(site->fixed = constant_from_proto(compiler->loader->engine, proto, error)))
            return FAIL(error, error->code, "the initializer '%.60s': %s", proto_text(proto->name),
                        error->text);
    }
    for (size_t i = 0; i < graph->n_input; i++)
        if (add_input(compiler, proto_text(graph->input[i]->name), graph->input[i]->type) < 0)
            return error->code;
    return 0;
}

static int add_function_inputs(struct compiler *compiler, const struct function *function)
{
    int status = 0;

    for (size_t i = 0; status == 0 && i < function->proto->n_input; i++)
        status = add_input(compiler, function->proto->input[i],
                           names_get(&function->types_by_name, function->proto->input[i]));
    return status;
}

static int add_op(struct compiler *compiler, uint32_t index)
{
    struct loader *loader = compiler->loader;
    const Onnx__NodeProto *node = compiler->nodes[index];
    struct op *op = &compiler->unsorted[index];
    char place[16];

    snprintf(place, sizeof(place), "#%u", index);
    op->body = compiler->body;
    op->name =
        program_text(loader->program, proto_text(node->name)[0] ? node->name : place, LABEL_SIZE);
    op->type = program_text(loader->program, proto_text(node->op_type), LABEL_SIZE);
    if (node->n_input > MESH_ARITY_MAX || node->n_output > MESH_ARITY_MAX)
        return FAIL(loader->error, -ENOSPC, "a node has at most %d inputs and as many outputs",
                    MESH_ARITY_MAX);
    op->input_count = (uint16_t)node->n_input;
    op->output_count = (uint16_t)node->n_output;
    op->inputs =
        program_allocate(loader->program, node->n_input + node->n_output, sizeof(uint32_t));
    op->outputs = op->inputs + node->n_input;
    for (size_t i = 0; i < node->n_output; i++) {
        if (!node->output[i][0])
            continue;
        struct site *site = define(compiler, node->output[i]);
        if (!site)
            return loader->error->code;
        site->writer = op;
        op->outputs[i] = index_of(compiler, site);
    }
    return 0;
}

static int connect_op(struct compiler *compiler, uint32_t index)
{
    const Onnx__NodeProto *node = compiler->nodes[index];

    for (size_t i = 0; i < node->n_input; i++) {
        const struct site *site = names_get(&compiler->sites, node->input[i]);
        if (!site && node->input[i][0])
            return FAIL(compiler->loader->error, -EINVAL, "nothing gives its input '%.60s'",
                        node->input[i]);
        compiler->unsorted[index].inputs[i] =
            node->input[i][0] ? index_of(compiler, site) : SITE_NONE;
    }
    return 0;
}

static int add_ops(struct compiler *compiler)
{
    for (uint32_t i = 0; i < compiler->body->op_count; i++)
        if (add_op(compiler, i) < 0)
            return blame(compiler->loader, &compiler->unsorted[i]);
    for (uint32_t i = 0; i < compiler->body->op_count; i++)
        if (connect_op(compiler, i) < 0)
            return blame(compiler->loader, &compiler->unsorted[i]);
    return 0;
}

/* Moves the op to its place in the body, which is after all that it reads from, and resolves it. */
static int place_op(struct compiler *compiler, uint32_t node, uint32_t index)
{
    struct loader *loader = compiler->loader;
    struct body *body = compiler->body;
    struct op *op = &body->ops[index];

    *op = compiler->unsorted[node];
    op->index = index;
    if (resolve_op(loader, compiler->definition, compiler->nodes[node], op) < 0 ||
        fold_op(loader, op) < 0)
        return blame(loader, op);
    return 0;
}

/* Depth first, with a stack of its own, since a chain may be as long as the graph. */
static int sort_ops(struct compiler *compiler)
{
    enum {
        UNSEEN,
        OPEN,
        PLACED
    };
    struct body *body = compiler->body;
    struct visit {
        uint32_t state;
        uint32_t next_input;
        uint32_t below; /* on the stack */
    } *visits = heap_zeroed(body->op_count * sizeof(*visits));
    uint32_t placed = 0;
    int status = 0;

    for (uint32_t first = 0; first < body->op_count; first++) {
        for (uint32_t at = first; status == 0 && visits[first].state != PLACED;) {
            const struct op *op = &compiler->unsorted[at];
            visits[at].state = OPEN;
            if (visits[at].next_input == op->input_count) {
                status = place_op(compiler, at, placed++);
                visits[at].state = PLACED;
                at = visits[at].below;
                continue;
            }
            const struct site *site = &body->sites[op->inputs[visits[at].next_input++]];
            struct visit *writer = site->writer ? &visits[site->writer - compiler->unsorted] : NULL;
            if (writer && writer->state == OPEN) {
                error_format(compiler->loader->error, -EINVAL,
                             "it is in a cycle, through its input '%.60s'", site->name);
                status = blame(compiler->loader, op);
            } else if (writer && writer->state == UNSEEN) {
                writer->below = at;
                at = (uint32_t)(writer - visits);
            }
        }
    }
    free(visits);
    return status;
}

static int add_outputs(struct compiler *compiler)
{
    const struct definition *definition = compiler->definition;
    const Onnx__GraphProto *graph = definition->graph;
    size_t count = graph ? graph->n_output : definition->function->proto->n_output;
    struct body *body = compiler->body;

    if (count > MESH_ARITY_MAX)
        return FAIL(compiler->loader->error, -ENOSPC, "'%.60s' has over the limit of %d outputs",
                    body->name, MESH_ARITY_MAX);
    body->outputs = program_allocate(compiler->loader->program, count, sizeof(uint32_t));
    for (size_t i = 0; i < count; i++) {
        const char *name =
            graph ? proto_text(graph->output[i]->name) : definition->function->proto->output[i];
        struct site *site = names_get(&compiler->sites, name);
        if (!site)
            return FAIL(compiler->loader->error, -EINVAL,
                        "nothing gives the output '%.60s' of '%.60s'", name, body->name);
        site->exported = true;
        body->outputs[body->output_count++] = index_of(compiler, site);
    }
    return 0;
}

static int make_room(struct compiler *compiler)
{
    struct loader *loader = compiler->loader;
    const Onnx__GraphProto *graph = compiler->definition->graph;
    const Onnx__FunctionProto *proto = graph ? NULL : compiler->definition->function->proto;
    size_t nodes = graph ? graph->n_node : proto->n_node;
    size_t inputs = graph ? graph->n_input + graph->n_initializer : proto->n_input;
    size_t sites = 1 + inputs;
    struct body *body = compiler->body;

    compiler->nodes = graph ? graph->node : proto->node;
    for (size_t i = 0; i < nodes; i++)
        sites += compiler->nodes[i]->n_output;
    loader->node_count += nodes;
    if (loader->node_count > NODES_MAX || sites > SITES_MAX)
        return FAIL(loader->error, -ENOSPC, "'%.60s' is over the limit of %d nodes or %d values",
                    body->name, NODES_MAX, SITES_MAX);
    body->op_count = (uint32_t)nodes;
    body->ops = program_allocate(loader->program, nodes, sizeof(struct op));
    body->sites = program_allocate(loader->program, sites, sizeof(struct site));
    body->site_count = 1;
    body->inputs = program_allocate(loader->program, MIN(inputs, MESH_ARITY_MAX), sizeof(uint32_t));
    compiler->unsorted = heap_zeroed(nodes * sizeof(struct op));
    return 0;
}

struct body *compile_body(struct loader *loader, const struct definition *definition)
{
    struct compiler compiler = {loader, definition,
                                .body = program_allocate(loader->program, 1, sizeof(struct body))};

    compiler.body->name = program_text(loader->program, definition->name, LABEL_SIZE);
    bool failed = make_room(&compiler) < 0 ||
                  (definition->graph ? add_graph_inputs(&compiler, definition->graph)
                                     : add_function_inputs(&compiler, definition->function)) < 0 ||
                  add_ops(&compiler) < 0 || add_outputs(&compiler) < 0 || sort_ops(&compiler) < 0 ||
                  schedule_body(loader, compiler.body) < 0;
    names_free(&compiler.sites);
    free(compiler.unsorted);
    return failed ? NULL : compiler.body;
}

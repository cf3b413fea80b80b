/* Dispatch. An op is a call of a function, a built-in, or a component's, and is told so here. */
#include "dataplane/engine/backend/backend.h"
#include "dataplane/engine/component_table.h"
#include "dataplane/engine/load/loader.h"
#include "dataplane/engine/ops/builtins.h"

static const char *domain_named(const char *domain)
{
    return proto_text(domain)[0] ? domain : BACKEND_DOMAIN;
}

/* 0 if none of these imports it. */
static int64_t version_among(Onnx__OperatorSetIdProto *const *imports, size_t count,
                             const char *domain)
{
    for (size_t i = 0; i < MIN(count, IMPORTS_MAX); i++)
        if (strcmp(domain_named(imports[i]->domain), domain) == 0)
            return imports[i]->version;
    return 0;
}

static int64_t opset_of(const struct definition *definition, const char *domain)
{
    const Onnx__FunctionProto *proto = definition->function ? definition->function->proto : NULL;
    const Onnx__ModelProto *model = definition->model;

    return (proto ? version_among(proto->opset_import, proto->n_opset_import, domain) : 0)
               ?: version_among(model->opset_import, model->n_opset_import, domain);
}

static int check_arity(struct op *op, const struct mesh_op *definition, struct error *error)
{
    while (op->input_count && op->inputs[op->input_count - 1] == SITE_NONE)
        op->input_count--;
    if (op->input_count < definition->inputs_min || op->input_count > definition->inputs_max)
        return FAIL(error, -EINVAL, "it takes %u to %u inputs, not %u", definition->inputs_min,
                    definition->inputs_max, op->input_count);
    /* An op with no bound takes a list, and a list has no holes. */
    bool is_list = definition->inputs_max == MESH_ARITY_MAX;
    for (unsigned i = 0; i < (is_list ? op->input_count : definition->inputs_min); i++)
        if (op->inputs[i] == SITE_NONE)
            return FAIL(error, -EINVAL, "its input %u cannot be left out", i);
    if (op->output_count > definition->outputs_max)
        return FAIL(error, -EINVAL, "it has at most %u outputs, not %u", definition->outputs_max,
                    op->output_count);
    op->waits = definition->waits;
    return 0;
}

static int resolve_call(struct loader *loader, struct op *op, struct function *function,
                        const struct attributes *attributes)
{
    struct body *callee = linker_body(loader, function, attributes);

    if (!callee)
        return loader->error->code;
    if (callee->source)
        return FAIL(loader->error, -EINVAL, "it calls %s, but only a module may have a source",
                    op_describe(callee->source).text);
    if (op->input_count > callee->input_count || op->output_count > callee->output_count)
        return FAIL(loader->error, -EINVAL, "its function has only %u inputs and %u outputs",
                    callee->input_count, callee->output_count);
    /* Whatever read it would wait for ever, and say nothing. */
    for (unsigned i = 0; i < callee->input_count; i++)
        if ((i >= op->input_count || op->inputs[i] == SITE_NONE) &&
            callee->sites[callee->inputs[i]].use_count)
            return FAIL(loader->error, -EINVAL, "it leaves out the input '%.60s' of its function",
                        callee->sites[callee->inputs[i]].name);
    op->fire = fire_call;
    op->callee = callee;
    op->body->touches |= callee->touches;
    op->body->spliced_ops += callee->spliced_ops;
    return 0;
}

static int resolve_builtin(struct loader *loader, struct op *op, const struct builtin *builtin,
                           struct attributes *attributes)
{
    op->builtin = builtin;
    op->fire = builtin->fire;
    if (check_arity(op, &builtin->definition, loader->error) < 0 ||
        (builtin->prepare && builtin->prepare(attributes, op, loader->error) < 0))
        return loader->error->code;
    return attributes_check_asked(attributes, loader->error);
}

static const struct mesh_component *find_component(const struct loader *loader, const char *domain)
{
    const struct mesh_engine_options *options = &loader->engine->host;

    for (size_t i = 0; i < options->component_count; i++)
        if (options->components[i]->size >= COMPONENT_SIZE_MIN && options->components[i]->domain &&
            strcmp(options->components[i]->domain, domain) == 0)
            return options->components[i];
    return strcmp(domain, BACKEND_DOMAIN) == 0 ? &backend_component : NULL;
}

static int copy_component(struct loader *loader, struct slot *slot,
                          const struct mesh_component *component)
{
    if (component_check(component, loader->error) < 0)
        return FAIL(loader->error, loader->error->code, "its component: %s", loader->error->text);
    memcpy(&slot->component, component, MIN(component->size, sizeof(slot->component)));
    slot->ops = program_allocate(loader->program, component->op_count, sizeof(struct mesh_op));
    for (size_t i = 0; i < component->op_count; i++)
        slot->ops[i] = component_op(component, i);
    return 0;
}

static struct slot *create_slot(struct loader *loader, const char *name,
                                const struct mesh_component *component, const struct body *user)
{
    struct mesh_engine *engine = loader->engine;
    struct list *slots = &loader->program->slots;
    struct slot *slot = program_allocate(loader->program, 1, sizeof(*slot));

    if (slots->count == SLOTS_MAX) {
        error_format(loader->error, -ENOSPC, "an engine has at most %d slots", SLOTS_MAX);
        return NULL;
    }
    *slot = (struct slot){name, UINT64_C(1) << slots->count, .first_user = user};
    if (copy_component(loader, slot, component) < 0)
        return NULL;
    list_add(slots, slot);
    struct mesh_call *call = call_begin(engine, CALL_CREATE, slot, NULL);
    if (slot->component.create &&
        call_end(engine, slot->component.create(call, &slot->state)) < 0) {
        error_format(loader->error, engine->call.error.code, "cannot create the slot '%.60s': %s",
                     name, engine->call.error.text);
        return NULL;
    }
    slot->created = true;
    return slot;
}

static int bind_slot(struct loader *loader, struct op *op, const struct mesh_component *component,
                     struct attributes *attributes)
{
    const char *name = component->domain;

    if (attribute_text(attributes, "slot", &name, loader->error) < 0)
        return loader->error->code;
    op->slot =
        program_slot(loader->program, name) ?: create_slot(loader, name, component, op->body);
    if (!op->slot)
        return loader->error->code;
    if (strcmp(op->slot->component.domain, component->domain) != 0)
        return FAIL(loader->error, -EEXIST,
                    "it wants the slot '%.40s' for %.40s, and '%.40s' has it for %.40s", name,
                    component->domain, op->slot->first_user->name, op->slot->component.domain);
    for (size_t i = 0; i < component->op_count && !op->definition; i++)
        if (strcmp(op->slot->ops[i].name, op->type) == 0)
            op->definition = &op->slot->ops[i];
    return op->definition ? 0
                          : FAIL(loader->error, -ENOSYS,
                                 "the op is not supported in the domain %.60s", component->domain);
}

static int resolve_component(struct loader *loader, struct op *op,
                             const struct mesh_component *component, struct attributes *attributes)
{
    struct mesh_engine *engine = loader->engine;

    if (bind_slot(loader, op, component, attributes) < 0 || !op->slot ||
        check_arity(op, op->definition, loader->error) < 0)
        return loader->error->code;
    op->fire = fire_component;
    op->body->touches |= op->definition->flags & MESH_OP_PURE ? 0 : op->slot->bit;
    op->config = program_allocate(loader->program, 1, op->definition->config_size);
    struct mesh_call *call = call_begin(engine, CALL_PREPARE, op->slot, op);
    memset(engine->call.inputs, 0, op->input_count * sizeof(struct mesh_tensor *));
    engine->call.attributes = attributes;
    if (op->definition->prepare && call_end(engine, op->definition->prepare(call)) < 0) {
        *loader->error = engine->call.error;
        return loader->error->code;
    }
    return attributes_check_asked(attributes, loader->error);
}

static int dispatch(struct loader *loader, const struct definition *definition,
                    const Onnx__NodeProto *node, struct op *op, struct attributes *attributes)
{
    const char *domain = domain_named(node->domain);
    struct function *function = linker_callee(loader, node);
    const struct builtin *builtin = builtin_find(domain, op->type);
    const struct mesh_component *component = find_component(loader, domain);
    bool is_ours = strcmp(domain, SYSCALL_DOMAIN) == 0 || strcmp(domain, WIRE_DOMAIN) == 0;

    if (function)
        return resolve_call(loader, op, function, attributes);
    op->opset = opset_of(definition, domain);
    if (component == &backend_component && op->opset == 0)
        return FAIL(loader->error, -EBADMSG,
                    "the model imports no opset of " BACKEND_DOMAIN ", so it may be truncated");
    if (component == &backend_component && op->opset < BACKEND_OPSET_MIN)
        return FAIL(loader->error, -ENOSYS,
                    "opset %" PRId64 " is too old: export the model for opset %d or later",
                    op->opset, BACKEND_OPSET_MIN);
    if (is_ours && op->opset > BUILTIN_OPSET)
        return FAIL(loader->error, -ENOSYS, "this release has version %d of %s, not %" PRId64,
                    BUILTIN_OPSET, domain, op->opset);
    if (builtin)
        return resolve_builtin(loader, op, builtin, attributes);
    if (component)
        return resolve_component(loader, op, component, attributes);
    return FAIL(loader->error, -ENOSYS,
                is_ours ? "the op is not supported in the domain %.60s"
                        : "the op is not supported: no function or component has the domain %.60s",
                domain);
}

int resolve_op(struct loader *loader, const struct definition *definition,
               const Onnx__NodeProto *node, struct op *op)
{
    struct attributes attributes = {.engine = loader->engine};

    if (attributes_gather(&attributes, node, definition->scope, loader->error) < 0 ||
        dispatch(loader, definition, node, op, &attributes) < 0)
        return loader->error->code;
    if (++op->body->spliced_ops > SPLICED_OPS_MAX)
        return FAIL(loader->error, -ENOSPC, "with its calls, the graph is over the limit of %d ops",
                    SPLICED_OPS_MAX);
    if (loader->program->bytes > PROGRAM_BYTES_MAX)
        return FAIL(loader->error, -ENOSPC, "the installed graphs are over the limit of %zu bytes",
                    PROGRAM_BYTES_MAX);
    return 0;
}

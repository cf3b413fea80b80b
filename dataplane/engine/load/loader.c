#include "dataplane/engine/load/loader.h"

#include <stdio.h>
#include <xxhash.h>

#include "dataplane/engine/settings.h"

static int read_models(struct loader *loader)
{
    const struct mesh_engine_options *options = &loader->engine->host;
    struct error *error = loader->error;
    size_t total = 0;

    if (options->model_count < 1 || options->model_count > MODELS_MAX)
        return FAIL(error, -EINVAL, "an engine takes 1 to %d models", MODELS_MAX);
    for (size_t i = 0; i < options->model_count; i++) {
        const struct mesh_bytes *bytes = &options->models[i];
        const char *which = i ? "a library" : "the model";

        if (bytes->length > MODEL_BYTES_MAX - total)
            return FAIL(error, -EMSGSIZE, "the models are over the limit of %zu bytes",
                        MODEL_BYTES_MAX);
        total += bytes->length;
        Onnx__ModelProto *model = proto_parse(&onnx__model_proto__descriptor, bytes->data,
                                              bytes->length, &loader->parsed_bytes, error);
        if (!model)
            return FAIL(error, error->code, "cannot read %s: %s", which, error->text);
        list_add(&loader->models, model);
        if (!model->graph && !model->n_functions)
            return FAIL(error, -EBADMSG, "cannot read %s: it has no graph, so it may be truncated",
                        which);
        loader->program->fingerprint =
            XXH3_64bits_withSeed(bytes->data, bytes->length, loader->program->fingerprint);
        if (linker_add(loader, model) < 0)
            return error->code;
    }
    return linker_check_recursion(loader);
}

static struct body *compile_target(struct loader *loader, const char *name)
{
    const Onnx__ModelProto *model = list_at(&loader->models, 0);

    if (strcmp(name, MAIN_MODULE) == 0 && model && model->graph)
        return compile_body(loader, &(struct definition){name, model, .graph = model->graph});
    struct function *function = linker_target(loader, name);
    struct body *body = function ? linker_body(loader, function, NULL) : NULL;
    if (body)
        body->name = program_text(loader->program, name, LABEL_SIZE);
    return body;
}

static int install_target(struct loader *loader, const char *name)
{
    struct program *program = loader->program;
    struct body *body = compile_target(loader, name);

    if (!body)
        return loader->error->code;
    LIST_EACH(struct body, module, &program->modules)
        if (module == body)
            return FAIL(loader->error, -EINVAL, "the target '%.60s' is named twice", name);
    list_add(&program->modules, body);
    program->fingerprint = XXH3_64bits_withSeed(name, strlen(name), program->fingerprint);
    return 0;
}

static int install_targets(struct loader *loader)
{
    char name[LABEL_SIZE];
    struct error unused;

    for (const char *rest = loader->engine->host.targets ?: MAIN_MODULE; rest;) {
        if (!next_item(&rest, name, sizeof(name)) || loader->program->modules.count == MODULES_MAX)
            return FAIL(loader->error, -EINVAL, "there are 1 to %d targets, of 1 to %d bytes each",
                        MODULES_MAX, LABEL_SIZE - 1);
        if (program_module(loader->program, name, &unused))
            return FAIL(loader->error, -EINVAL, "the target '%.60s' is named twice", name);
        if (install_target(loader, name) < 0)
            return loader->error->code;
    }
    return 0;
}

static void add_boot(struct program *program, const char *name, struct body *body, bool of_slot)
{
    struct boot *boot = program_allocate(program, 1, sizeof(*boot));

    *boot = (struct boot){name, body, of_slot, .index = (uint32_t)program->boots.count};
    list_add(&program->boots, boot);
}

/* As a body of one async op, a component's bootstrap waits and is saved like any execution. */
static int add_slot_boot(struct loader *loader, struct slot *slot)
{
    struct program *program = loader->program;
    struct body *body = program_allocate(program, 1, sizeof(*body));
    struct mesh_op *definition = program_allocate(program, 1, sizeof(*definition));

    *definition = (struct mesh_op){"bootstrap", slot->component.bootstrap, .flags = MESH_OP_ASYNC};
    *body = (struct body){slot->name, .op_count = 1, .site_count = 1, .touches = slot->bit};
    body->sites = program_allocate(program, 1, sizeof(struct site));
    body->ops = program_allocate(program, 1, sizeof(struct op));
    body->ops[0] = (struct op){fire_component,      .body = body, .name = slot->name,
                               .type = "bootstrap", .slot = slot, .definition = definition};
    add_boot(program, slot->name, body, true);
    return schedule_body(loader, body);
}

/* The slots' come first, since a module's bootstrap may use them. */
static int install_boots(struct loader *loader)
{
    struct program *program = loader->program;
    struct body *bodies[MODULES_MAX] = {0};
    char key[KEY_SIZE];

    LIST_EACH(struct body, module, &program->modules) {
        snprintf(key, sizeof(key), BOOTSTRAP_DOMAIN "::%s#", module->name);
        struct function *function = names_get(&loader->functions_by_key, key);
        if (function && !(bodies[module_at] = linker_body(loader, function, NULL)))
            return loader->error->code;
        if (function && bodies[module_at]->source)
            return FAIL(loader->error, -EINVAL, "%s: a bootstrap cannot have a source",
                        op_describe(bodies[module_at]->source).text);
    }
    LIST_EACH(struct slot, slot, &program->slots)
        if (slot->component.bootstrap && add_slot_boot(loader, slot) < 0)
            return loader->error->code;
    LIST_EACH(struct body, module, &program->modules)
        if (bodies[module_at])
            add_boot(program, module->name, bodies[module_at], false);
    return 0;
}

static void number_constant(struct program *program, struct value *value, uint32_t body,
                            uint32_t site)
{
    const struct mesh_tensor *tensor = &value->tensor;

    if (!value->constant) {
        list_add(&program->numbered, value);
        value->constant = (uint32_t)program->numbered.count;
    }
    uint32_t facts[] = {body, site, value->constant, tensor->type, tensor->rank};
    program->fingerprint = XXH3_64bits_withSeed(facts, sizeof(facts), program->fingerprint);
    program->fingerprint =
        XXH3_64bits_withSeed(tensor->shape, tensor->rank * sizeof(int64_t), program->fingerprint);
}

/*
 * A snapshot gives a constant by its number. That follows from the sites, and not from how
 * components read their attributes. Which sites are constant still depends on the components and
 * the release, so it is in the fingerprint. The elements are not, as CPUs may round differently.
 */
static void number_constants(struct program *program)
{
    number_constant(program, program->trigger, 0, SITE_NONE);
    LIST_EACH(struct body, body, &program->bodies)
        for (uint32_t i = 0; i < body->site_count; i++)
            if (body->sites[i].fixed)
                number_constant(program, body->sites[i].fixed, body->index, i);
}

int loader_install(struct mesh_engine *engine, struct error *error)
{
    struct loader loader = {engine, &engine->program, error, .node_count = 0};
    struct value *trigger = value_create(&engine->pool, &(struct mesh_tensor){0}, error);

    if (!trigger)
        return error->code;
    engine->program.trigger = program_constant(&engine->program, trigger);
    bool failed =
        read_models(&loader) < 0 || install_targets(&loader) < 0 || install_boots(&loader) < 0;
    if (!failed)
        number_constants(&engine->program);
    linker_free(&loader);
    for (size_t i = 0; i < loader.models.count; i++)
        proto_free(loader.models.items[i]);
    free(loader.models.items);
    return failed ? error->code : 0;
}

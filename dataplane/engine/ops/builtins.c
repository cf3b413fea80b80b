#include "dataplane/engine/ops/builtins.h"

#include "common/text.h"
#include "dataplane/engine/backend/backend.h"

const struct builtin *builtin_find(const char *domain, const char *name)
{
    static const struct {
        const char *domain;
        const struct builtin *ops;
    } tables[] = {
        {SYSCALL_DOMAIN, flow_ops}, {SYSCALL_DOMAIN, time_ops}, {SYSCALL_DOMAIN, state_ops},
        {SYSCALL_DOMAIN, host_ops}, {WIRE_DOMAIN, wire_ops},
    };

    /* ONNX's Constant is the same op, and no back end need see it. */
    if (strcmp(domain, BACKEND_DOMAIN) == 0 && strcmp(name, "Constant") == 0)
        domain = SYSCALL_DOMAIN;
    for (size_t i = 0; i < ARRAY_LENGTH(tables); i++)
        for (const struct builtin *op = tables[i].ops; op->definition.name; op++)
            if (strcmp(tables[i].domain, domain) == 0 && strcmp(op->definition.name, name) == 0)
                return op;
    return NULL;
}

void builtin_share(struct program *program, struct op *op, enum shared_type type, const char *name)
{
    struct shared *shared = names_get(&program->shared_names[type], name);

    if (!shared) {
        shared = program_allocate(program, 1, sizeof(*shared));
        *shared = (struct shared){type, name, .index = (uint32_t)program->shared.count};
        TAILQ_INIT(&shared->waiters);
        names_put(&program->shared_names[type], name, shared);
        list_add(&program->shared, shared);
        if (type == SHARED_METRIC)
            list_add(&program->metrics, shared);
    }
    op->shared = shared;
}

static int fail_missing(const char *attribute, struct error *error)
{
    return FAIL(error, -EINVAL, "it needs the attribute '%s'", attribute);
}

int builtin_label(struct attributes *attributes, struct op *op, const char *attribute,
                  struct error *error)
{
    if (attribute_text(attributes, attribute, &op->label, error) < 0)
        return error->code;
    return op->label ? text_check_name(op->type, op->label, error) : fail_missing(attribute, error);
}

int builtin_share_by(struct attributes *attributes, struct op *op, enum shared_type type,
                     const char *attribute, struct error *error)
{
    if (builtin_label(attributes, op, attribute, error) < 0)
        return error->code;
    builtin_share(&attributes->engine->program, op, type, op->label);
    if (op->builtin->flags & BUILTIN_SOURCE) {
        struct shared *shared = op->shared;
        *(shared->listeners ? &shared->last_listener->next_listener : &shared->listeners) = op;
        shared->last_listener = op;
    }
    return 0;
}

int builtin_number(struct attributes *attributes, struct op *op, const char *attribute,
                   int64_t least, struct error *error)
{
    if (!attribute_find(attributes, attribute))
        return fail_missing(attribute, error);
    return attribute_integer(attributes, attribute, least, INT64_MAX, &op->number, error);
}

void builtin_give_integer(struct mesh_engine *engine, struct frame *frame, const struct op *op,
                          uint64_t number)
{
    struct mesh_tensor tensor = tensor_of_integer((int64_t *)&number);

    op_output_copy(engine, frame, op, 0, &tensor);
}

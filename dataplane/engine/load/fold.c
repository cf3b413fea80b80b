/*
 * What install can know of an op's outputs. A pure op of constants is run, once. Another is checked
 * against the types and shapes of its inputs, so most mismatches are found before anything runs.
 */
#include "dataplane/engine/load/loader.h"
#include "dataplane/engine/ops/builtins.h"

static const struct mesh_tensor *known_of(const struct site *site)
{
    return site->fixed ? &site->fixed->tensor : site->form;
}

static int fail_as_call(struct loader *loader)
{
    *loader->error = loader->engine->call.error;
    return loader->error->code;
}

static int run_now(struct loader *loader, struct op *op, struct mesh_call *public)
{
    struct call *call = &loader->engine->call;

    if (call_end(loader->engine, op->definition->run(public, op->slot->state)) < 0)
        return fail_as_call(loader);
    for (unsigned i = 0; i < op->output_count; i++) {
        struct value *value = call->outputs[i];
        call->outputs[i] = NULL;
        if (!value)
            continue;
        loader->fold_work += value->tensor.count;
        program_constant(loader->program, value);
        if (op->outputs[i] != SITE_NONE)
            op->body->sites[op->outputs[i]].fixed = value;
    }
    op->fire = NULL;
    return 0;
}

static int check_now(struct loader *loader, struct op *op, struct mesh_call *public)
{
    struct call *call = &loader->engine->call;

    call->mode = CALL_CHECK;
    memset(call->forms, 0, op->output_count * sizeof(struct mesh_tensor *));
    int status = op->definition->check(public, op->slot->state);
    if (status == -EAGAIN && !call->failed)
        return 0;
    if (call_end(loader->engine, status) < 0)
        return fail_as_call(loader);
    for (unsigned i = 0; i < op->output_count; i++)
        if (op->outputs[i] != SITE_NONE)
            op->body->sites[op->outputs[i]].form = call->forms[i];
    return 0;
}

int fold_op(struct loader *loader, struct op *op)
{
    struct site *sites = op->body->sites;
    bool all_fixed = true;
    size_t work = 0;

    if (op->builtin && op->builtin->flags & BUILTIN_PASSES && op->input_count &&
        op_has_output(op, 0))
        sites[op->outputs[0]].form = sites[op->inputs[0]].form;
    if (!op->slot)
        return 0;
    struct mesh_call *call = call_begin(loader->engine, CALL_PURE, op->slot, op);
    for (unsigned i = 0; i < op->input_count; i++) {
        const struct mesh_tensor *known = known_of(&sites[op->inputs[i]]);
        loader->engine->call.inputs[i] = known;
        if (op->inputs[i] == SITE_NONE)
            continue;
        if (!known || known->rank == RANK_UNKNOWN)
            return 0;
        all_fixed &= sites[op->inputs[i]].fixed != NULL;
        work += known->count;
    }
    if (all_fixed && op->definition->flags & MESH_OP_PURE &&
        loader->fold_work + work <= FOLD_WORK_MAX) {
        loader->fold_work += work;
        return run_now(loader, op, call);
    }
    return op->definition->check ? check_now(loader, op, call) : 0;
}

/* Working out what a frame needs to know: who reads each site, and what each op waits for. */
#include "dataplane/engine/load/loader.h"
#include "dataplane/engine/ops/builtins.h"

enum mark {
    MARK_FED = 1,     /* by the entry that is being looked at */
    MARK_NEEDED = 2,  /* by an op that is */
    MARK_CLAIMED = 4, /* by some source's executions */
};

static bool is_source(const struct op *op)
{
    return op->builtin && op->builtin->flags & BUILTIN_SOURCE;
}

static uint32_t group_of(const struct op *op, unsigned input)
{
    const char *waits = op->waits ?: ".";
    char letter = waits[MIN(input, strlen(waits) - 1)];

    return letter == '.' ? 0 : GROUP_BIT(letter);
}

static uint32_t countdown_of(const struct op *op)
{
    uint32_t required = 0;
    uint32_t groups = 0;
    uint32_t met = 0;

    for (unsigned i = 0; i < op->input_count; i++) {
        uint32_t group = group_of(op, i);
        if (op->inputs[i] == SITE_NONE)
            continue;
        if (op->body->sites[op->inputs[i]].fixed)
            met |= group;
        else
            required += !group;
        groups |= group;
    }
    return met | (required + (uint32_t)__builtin_popcount(groups & ~met));
}

/* Counts them, or once there is room fills them in. */
static void list_uses(struct body *body)
{
    for (struct op *op = body->ops; op < body->ops + body->op_count; op++) {
        for (unsigned i = 0; op->fire && i < op->input_count; i++) {
            struct site *site = &body->sites[op->inputs[i]];
            if (op->inputs[i] == SITE_NONE || site->fixed)
                continue;
            if (site->uses)
                site->uses[site->use_count] = (struct use){op, op->index, group_of(op, i)};
            site->use_count++;
        }
    }
}

static void connect_sites(struct program *program, struct body *body)
{
    size_t total = 0;

    list_uses(body);
    for (uint32_t i = 0; i < body->site_count; i++)
        total += body->sites[i].use_count;
    struct use *uses = program_allocate(program, total, sizeof(*uses));
    for (uint32_t i = 0; i < body->site_count; i++) {
        body->sites[i].uses = uses;
        uses += body->sites[i].use_count;
        body->sites[i].use_count = 0;
    }
    list_uses(body);
    body->countdowns = program_allocate(program, body->op_count, sizeof(uint32_t));
    for (struct op *op = body->ops; op < body->ops + body->op_count; op++) {
        body->countdowns[op->index] = countdown_of(op);
        for (unsigned i = 0; i < op->output_count; i++)
            body->sites[op->outputs[i]].writer = op->outputs[i] == SITE_NONE ? NULL : op;
    }
}

static void mark_readers(const struct body *body, const uint32_t *sites, uint32_t count,
                         uint8_t *marks)
{
    for (uint32_t i = 0; i < count; i++)
        for (uint32_t j = 0; j < body->sites[sites[i]].use_count; j++)
            marks[body->sites[sites[i]].uses[j].index] |= MARK_FED | MARK_NEEDED;
}

/* Marks what an execution that starts at these sites may run, and what those ops need. */
static void mark_entry(const struct body *body, const uint32_t *sites, uint32_t count,
                       uint8_t *marks)
{
    for (uint32_t i = 0; i < body->op_count; i++)
        marks[i] &= MARK_CLAIMED;
    mark_readers(body, sites, count, marks);
    for (const struct op *op = body->ops; op < body->ops + body->op_count; op++)
        if (marks[op->index] & MARK_FED && !is_source(op))
            mark_readers(body, op->outputs, op->output_count, marks);
    for (uint32_t at = body->op_count; at-- > 0;) {
        for (unsigned i = 0; marks[at] & MARK_NEEDED && i < body->ops[at].input_count; i++) {
            const struct op *writer = body->sites[body->ops[at].inputs[i]].writer;
            if (writer && !is_source(writer))
                marks[writer->index] |= MARK_NEEDED;
        }
    }
}

/* An execution that starts at the inputs also takes the roots that no source has claimed. */
static struct roots gather_roots(struct program *program, struct body *body, uint8_t *marks,
                                 bool of_inputs)
{
    struct list found = {0};

    for (struct op *op = body->ops; op < body->ops + body->op_count; op++) {
        uint8_t *mark = &marks[op->index];
        if (op->fire && !(body->countdowns[op->index] & LACKING_MASK) &&
            (*mark & MARK_NEEDED || (of_inputs && !(*mark & MARK_CLAIMED)))) {
            list_add(&found, op);
            *mark |= MARK_CLAIMED;
        }
    }
    struct roots roots = {program_allocate(program, found.count, sizeof(struct op *)),
                          (uint32_t)found.count};
    LIST_EACH(struct op, op, &found)
        roots.ops[op_at] = op;
    free(found.items);
    return roots;
}

int schedule_body(struct loader *loader, struct body *body)
{
    struct program *program = loader->program;
    uint8_t *marks = heap_zeroed(body->op_count);
    unsigned sources = 0;

    connect_sites(program, body);
    for (struct op *op = body->ops; op < body->ops + body->op_count; op++) {
        if (!is_source(op) || ++sources > SOURCES_MAX || program->bytes > PROGRAM_BYTES_MAX)
            continue;
        body->source = body->source ?: op;
        mark_entry(body, op->outputs, op->output_count, marks);
        op->roots = gather_roots(program, body, marks, false);
    }
    mark_entry(body, body->inputs, body->input_count, marks);
    body->roots = gather_roots(program, body, marks, true);
    free(marks);
    body->frame_size = sizeof(struct frame) + body->site_count * sizeof(struct value *) +
                       body->op_count * sizeof(uint32_t);
    body->index = (uint32_t)program->bodies.count;
    list_add(&program->bodies, body);
    if (sources > SOURCES_MAX)
        return FAIL(loader->error, -ENOSPC, "'%.60s' has over the limit of %d sources", body->name,
                    SOURCES_MAX);
    if (program->bodies.count > BODIES_MAX || program->bytes > PROGRAM_BYTES_MAX)
        return FAIL(loader->error, -ENOSPC,
                    "the installed graphs are over the limit of %d bodies or %zu bytes", BODIES_MAX,
                    PROGRAM_BYTES_MAX);
    return 0;
}

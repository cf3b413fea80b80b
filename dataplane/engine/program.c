#include "dataplane/engine/program.h"

#include <stdio.h>

void list_add(struct list *list, void *item)
{
    if (powerof2(list->count))
        list->items = heap_resize(list->items, MAX(1, 2 * list->count) * sizeof(item));
    list->items[list->count++] = item;
}

void *program_allocate(struct program *program, size_t count, size_t size)
{
    void *memory = heap_zeroed(count * size);

    program->bytes += count * size + 2 * sizeof(memory);
    list_add(&program->memory, memory);
    return memory;
}

char *program_text(struct program *program, const char *text, size_t length)
{
    length = strnlen(text, MIN(length, LABEL_SIZE - 1));
    return memcpy(program_allocate(program, length + 1, 1), text, length);
}

struct value *program_constant(struct program *program, struct value *value)
{
    list_add(&program->constants, value);
    return value;
}

struct body *program_module(const struct program *program, const char *name, struct error *error)
{
    LIST_EACH(struct body, module, &program->modules)
        if (!name || strcmp(module->name, name) == 0)
            return module;
    error_format(error, -ENOENT, "no module '%.60s' is among the targets", name ? name : "");
    return NULL;
}

struct slot *program_slot(const struct program *program, const char *name)
{
    LIST_EACH(struct slot, slot, &program->slots)
        if (strcmp(slot->name, name) == 0)
            return slot;
    return NULL;
}

void program_free(struct program *program, struct pool *pool)
{
    LIST_EACH(struct slot, slot, &program->slots)
        if (slot->created && slot->component.destroy)
            slot->component.destroy(slot->state);
    LIST_EACH(struct shared, shared, &program->shared) {
        while (fifo_count(&shared->values))
            value_drop(pool, fifo_pop(&shared->values).first);
        free(shared->values.items);
    }
    LIST_EACH(struct value, constant, &program->constants)
        value_drop(pool, constant);
    for (unsigned type = 0; type < SHARED_TYPES; type++)
        names_free(&program->shared_names[type]);
    for (size_t i = 0; i < program->memory.count; i++)
        free(program->memory.items[i]);
    struct list *lists[] = {&program->bodies,    &program->modules,  &program->slots,
                            &program->boots,     &program->shared,   &program->metrics,
                            &program->constants, &program->numbered, &program->memory};
    for (size_t i = 0; i < ARRAY_LENGTH(lists); i++)
        free(lists[i]->items);
}

struct op_text op_describe(const struct op *op)
{
    struct op_text shown;

    snprintf(shown.text, sizeof(shown.text), "node '%.60s' (%.40s) of '%.50s'", op->name, op->type,
             op->body->name);
    return shown;
}

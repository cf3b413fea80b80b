#include "control/placement/match.h"

int matcher_prepare(struct matcher *matcher, const struct index *index, const char *text,
                    struct error *error)
{
    if (predicate_parse(&matcher->predicate, text, error) < 0)
        return -EINVAL;
    for (unsigned i = 0; i < matcher->predicate.count; i++) {
        const struct term *term = &matcher->predicate.terms[i];
        if (term->key)
            matcher->probes[i] = (struct probe){.column = column_of(index_find(index, term->key)),
                                                .passed = term_passes(term, NULL, NULL)};
    }
    return 0;
}

static struct probe *probe_of(struct matcher *matcher, const struct term *term)
{
    return &matcher->probes[term - matcher->predicate.terms];
}

const struct symbol *matcher_value(struct matcher *matcher, const struct term *term, uint32_t slot)
{
    return column_value(&probe_of(matcher, term)->column, slot);
}

bool matcher_holds(struct matcher *matcher, const struct term *term, uint32_t slot)
{
    if (term->key) {
        struct probe *probe = probe_of(matcher, term);
        const struct symbol *value = column_value(&probe->column, slot);
        if (value != probe->value) {
            probe->value = value;
            probe->passed = value ? term_passes(term, value->text, &value->quantity)
                                  : term_passes(term, NULL, NULL);
        }
        return probe->passed;
    }
    if (term->type == TERM_NOT)
        return !matcher_holds(matcher, term->operands, slot);
    bool decisive = term->type == TERM_OR;
    for (const struct term *operand = term->operands; operand; operand = operand->next)
        if (matcher_holds(matcher, operand, slot) == decisive)
            return decisive;
    return !decisive;
}

const struct term *matcher_unmet(struct matcher *matcher, uint32_t slot)
{
    const struct term *term = matcher->predicate.conjuncts;

    while (term && matcher_holds(matcher, term, slot))
        term = term->next;
    return term;
}

static uint32_t skip(struct matcher *matcher, const struct term *term, uint32_t slot);

/* Each list leaps to where the one before it landed, so the shortest sets the pace. */
static uint32_t skip_all(struct matcher *matcher, const struct term *first, uint32_t slot)
{
    for (const struct term *term = first; term && slot != SLOT_NONE; term = term->next)
        slot = skip(matcher, term, slot);
    return slot;
}

static uint32_t skip(struct matcher *matcher, const struct term *term, uint32_t slot)
{
    uint32_t nearest = SLOT_NONE;

    switch (term->type) {
    case TERM_NOT:
    case TERM_UNEQUAL:
        return slot; /* a node may meet these by lacking a key */
    case TERM_AND:
        return skip_all(matcher, term->operands, slot);
    case TERM_OR:
        for (const struct term *operand = term->operands; operand; operand = operand->next) {
            uint32_t candidate = skip(matcher, operand, slot);
            nearest = MIN(nearest, candidate);
        }
        return nearest;
    default:
        return column_seek(&probe_of(matcher, term)->column, slot);
    }
}

uint32_t matcher_skip(struct matcher *matcher, uint32_t slot)
{
    return skip_all(matcher, matcher->predicate.conjuncts, slot);
}

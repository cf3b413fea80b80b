/* A parser by recursive descent, and the meaning of each test. */
#include "control/placement/predicate.h"

#include <stdio.h>

#include "common/text.h"
#include "control/placement/fleet.h"
#include "control/placement/token.h"

#define DOUBLE_DIGITS 15 /* that a double keeps exactly */

struct parser {
    struct predicate *predicate;
    struct token token; /* the next one */
    const char *taken;  /* the end of the one before */
    char *words;
    unsigned depth;
    struct error *error;
};

static void advance(struct parser *parser)
{
    parser->taken = parser->token.start + parser->token.length;
    parser->token = token_read(parser->taken);
}

static bool at_operator(const struct parser *parser, enum term_type operation)
{
    return parser->token.type == TOKEN_OPERATOR && parser->token.operation == operation;
}

/* Blames the next token. The predicate comes last, since a long one may be cut off. */
static struct term *refuse(struct parser *parser, const char *problem)
{
    const char *text = parser->predicate->text;
    unsigned column = 1;

    for (const char *at = text; at < parser->token.start; at++)
        column += (*at & 0xc0) != 0x80;
    error_format(parser->error, -EINVAL, "column %u: %s, in '%s'", column, problem, text);
    return NULL;
}

static struct term *expected(struct parser *parser, const char *wanted)
{
    const struct token *token = &parser->token;
    char problem[160];

    if (token->type == TOKEN_UNCLOSED)
        return refuse(parser, "this quote is never closed");
    if (token->type == TOKEN_END)
        snprintf(problem, sizeof(problem), "expected %s, but it ends", wanted);
    else
        snprintf(problem, sizeof(problem), "expected %s, not '%.*s'", wanted,
                 (int)MIN(token->length, 40), token->start);
    return refuse(parser, problem);
}

static struct term *begin(struct parser *parser, enum term_type type, const char *source)
{
    struct predicate *predicate = parser->predicate;

    INVARIANT(predicate->count < PREDICATE_TERMS_MAX);
    struct term *term = &predicate->terms[predicate->count++];
    *term = (struct term){.type = type, .source = source};
    return term;
}

static struct term *finish(struct parser *parser, struct term *term)
{
    term->source_length = (int)(parser->taken - term->source);
    return term;
}

/* A copy of the next token, without its quotes. */
static const char *keep_word(struct parser *parser)
{
    size_t quote = parser->token.type == TOKEN_QUOTED;
    size_t length = parser->token.length - 2 * quote;
    char *word = parser->words;

    memcpy(word, parser->token.start + quote, length);
    word[length] = '\0';
    parser->words += length + 1;
    return word;
}

/* How a value is written decides how it compares: 12.9 is a number, and v12.9 or "12.9" is not. */
static bool read_quantity(struct term *term, bool quoted)
{
    struct quantity *quantity = &term->quantity;
    bool equality = term->type == TERM_EQUAL || term->type == TERM_UNEQUAL;

    if (term->type == TERM_PREFIX || term->type == TERM_SUBSTRING || (equality && quoted))
        return true;
    *quantity = quantity_read(term->value);
    quantity->is_number &= !quoted;
    quantity->is_version &= !quantity->has_suffix;
    if (equality && quantity->is_number) {
        /* `rack == 1` is not met by "1-a", nor a long serial number by its neighbour. */
        quantity->is_version = false;
        quantity->is_number = strlen(term->value) <= DOUBLE_DIGITS;
    }
    return equality || quantity->is_number || quantity->is_version;
}

static struct term *parse_test(struct parser *parser)
{
    if (parser->token.type != TOKEN_WORD || !strchr(KEY_START, *parser->token.start))
        return expected(parser, "a capability, 'not' or '('");
    struct term *term = begin(parser, TERM_EXISTS, parser->token.start);
    term->key = keep_word(parser);
    advance(parser);
    if (parser->token.type != TOKEN_OPERATOR || parser->token.operation < TERM_EXISTS)
        return finish(parser, term);

    term->type = parser->token.operation;
    advance(parser);
    if (parser->token.type != TOKEN_WORD && parser->token.type != TOKEN_QUOTED)
        return expected(parser, "a value");
    term->value = keep_word(parser);
    if (!read_quantity(term, parser->token.type == TOKEN_QUOTED))
        return expected(parser, "a number like 12.5 or a version like v12.10");
    advance(parser);
    return finish(parser, term);
}

static struct term *parse_list(struct parser *parser, enum term_type type);

static struct term *parse_one(struct parser *parser)
{
    const char *source = parser->token.start;
    bool negated = at_operator(parser, TERM_NOT);

    if (!negated && parser->token.type != TOKEN_OPEN)
        return parse_test(parser);
    if (++parser->depth > PREDICATE_DEPTH_MAX) {
        char problem[64];
        snprintf(problem, sizeof(problem), "'(' and 'not' nest at most %d deep",
                 PREDICATE_DEPTH_MAX);
        return refuse(parser, problem);
    }
    advance(parser);
    struct term *inner = negated ? parse_one(parser) : parse_list(parser, TERM_OR);
    if (!inner)
        return NULL;
    parser->depth--;
    if (negated) {
        struct term *term = begin(parser, TERM_NOT, source);
        term->operands = inner;
        return finish(parser, term);
    }
    if (parser->token.type != TOKEN_CLOSE)
        return expected(parser, "'and', 'or' or ')'");
    advance(parser);
    return inner;
}

static struct term *parse_operand(struct parser *parser, enum term_type list)
{
    return list == TERM_OR ? parse_list(parser, TERM_AND) : parse_one(parser);
}

static struct term *parse_list(struct parser *parser, enum term_type type)
{
    const char *source = parser->token.start;
    struct term *last = parse_operand(parser, type);

    if (!last || !at_operator(parser, type))
        return last;
    struct term *list = begin(parser, type, source);
    list->operands = last;
    while (at_operator(parser, type)) {
        advance(parser);
        struct term *operand = parse_operand(parser, type);
        if (!operand)
            return NULL;
        last->next = operand;
        last = operand;
    }
    return finish(parser, list);
}

int predicate_parse(struct predicate *predicate, const char *text, struct error *error)
{
    struct parser parser = {predicate, .words = predicate->words, .error = error};

    predicate->conjuncts = NULL;
    predicate->count = 0;
    if (!TEXT_COPY(predicate->text, text))
        return FAIL(error, -EINVAL, "column %d: a requirement is limited to %d bytes",
                    REQUIREMENTS_SIZE, REQUIREMENTS_SIZE - 1);
    parser.token = token_read(predicate->text);
    if (parser.token.type == TOKEN_END)
        return 0;
    const struct term *root = parse_list(&parser, TERM_OR);
    if (root && parser.token.type != TOKEN_END)
        root = expected(&parser, "'and', 'or' or a comparison");
    if (!root)
        return -EINVAL;
    predicate->conjuncts = root->type == TERM_AND ? root->operands : root;
    return 0;
}

int predicate_check(const char *text, struct error *error)
{
    struct predicate predicate;

    return predicate_parse(&predicate, text, error);
}

static bool equal(const struct term *term, const char *text, const struct quantity *quantity)
{
    int order;

    return quantity_compare(quantity, &term->quantity, &order) ? order == 0
                                                               : strcmp(text, term->value) == 0;
}

bool term_passes(const struct term *term, const char *text, const struct quantity *quantity)
{
    int order;

    if (!text)
        return term->type == TERM_UNEQUAL;
    switch (term->type) {
    case TERM_EXISTS:
        return strcmp(text, "false") != 0;
    case TERM_EQUAL:
        return equal(term, text, quantity);
    case TERM_UNEQUAL:
        return !equal(term, text, quantity);
    case TERM_PREFIX:
        return strncmp(text, term->value, strlen(term->value)) == 0;
    case TERM_SUBSTRING:
        return strstr(text, term->value) != NULL;
    default:
        break;
    }
    if (!quantity_compare(quantity, &term->quantity, &order))
        return false;
    if (order == 0)
        return term->type == TERM_AT_MOST || term->type == TERM_AT_LEAST;
    return (order < 0) == (term->type == TERM_LESS || term->type == TERM_AT_MOST);
}

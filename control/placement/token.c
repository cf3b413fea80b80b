#include "control/placement/token.h"

#include <strings.h>

static const struct {
    const char *spelling;
    enum term_type operation;
} operators[] = {
    {"and", TERM_AND},
    {"or", TERM_OR},
    {"not", TERM_NOT},
    {"==", TERM_EQUAL},
    {"=", TERM_EQUAL},
    {"!=", TERM_UNEQUAL},
    {"<", TERM_LESS},
    {"<=", TERM_AT_MOST},
    {">", TERM_MORE},
    {">=", TERM_AT_LEAST},
    {"starts_with", TERM_PREFIX},
    {"contains", TERM_SUBSTRING},
};

static struct token operator_or(enum token_type otherwise, const char *at, size_t length)
{
    for (size_t i = 0; i < ARRAY_LENGTH(operators); i++)
        if (strlen(operators[i].spelling) == length &&
            strncasecmp(operators[i].spelling, at, length) == 0)
            return (struct token){TOKEN_OPERATOR, operators[i].operation, at, length};
    return (struct token){otherwise, .start = at, .length = length};
}

struct token token_read(const char *at)
{
    at += strspn(at, " \t\r\n");
    size_t word = strspn(at, KEY_CHARACTERS "+");
    size_t signs = strspn(at, "=!<>&|~^");

    if (*at == '\0')
        return (struct token){TOKEN_END, .start = at};
    if (word)
        return operator_or(TOKEN_WORD, at, word);
    if (signs)
        return operator_or(TOKEN_STRAY, at, signs);
    if (*at == '(' || *at == ')')
        return (struct token){*at == '(' ? TOKEN_OPEN : TOKEN_CLOSE, .start = at, .length = 1};
    if (*at == '"' || *at == '\'') {
        const char *end = strchr(at + 1, *at);
        return (struct token){end ? TOKEN_QUOTED : TOKEN_UNCLOSED, .start = at,
                              .length = end ? (size_t)(end + 1 - at) : strlen(at)};
    }
    size_t length = 1;
    while ((at[length] & 0xc0) == 0x80) /* the rest of a UTF-8 character */
        length++;
    return (struct token){TOKEN_STRAY, .start = at, .length = length};
}

int capability_check_key(const char *what, const char *key, struct error *error)
{
    size_t length = strlen(key);

    if (length >= NAME_SIZE || strspn(key, KEY_START) == 0 || strspn(key, KEY_CHARACTERS) != length)
        return FAIL(error, -EINVAL,
                    "'%.80s' is not a valid %s: use 1 to %d letters, digits, '.', '_', '-', ':' or "
                    "'/', and start with a letter or digit",
                    key, what, NAME_SIZE - 1);
    if (token_read(key).type != TOKEN_WORD)
        return FAIL(error, -EINVAL, "'%s' is not a valid %s, since it is an operator in predicates",
                    key, what);
    return 0;
}

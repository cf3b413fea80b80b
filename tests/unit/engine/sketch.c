#include "tests/unit/engine/sketch.h"

#include "dataplane/engine/ops/builtins.h"

#define WORDS_MAX 32

static void put_varint(struct buffer *to, uint64_t number)
{
    for (; number > 0x7f; number >>= 7)
        buffer_append(to, &(uint8_t){(uint8_t)(number | 0x80)}, 1);
    buffer_append(to, &(uint8_t){(uint8_t)number}, 1);
}

static void put_number(struct buffer *to, unsigned field, uint64_t number)
{
    put_varint(to, field << 3);
    put_varint(to, number);
}

static void put_bytes(struct buffer *to, unsigned field, const void *data, size_t length)
{
    put_varint(to, field << 3 | 2);
    put_varint(to, length);
    buffer_append(to, data, length);
}

static void put_text(struct buffer *to, unsigned field, const char *text)
{
    put_bytes(to, field, text, strlen(text));
}

static void put_message(struct buffer *to, unsigned field, struct buffer *message)
{
    put_bytes(to, field, message->data, message->length);
    buffer_free(message);
}

static void put_attribute(struct buffer *node, char *word)
{
    struct buffer attribute = {0};

    put_text(&attribute, 1, strsep(&word, "="));
    if (word[0] == '@')
        put_text(&attribute, 21, word + 1);
    else if (word[0] == ':')
        put_text(&attribute, 4, word + 1);
    else
        put_number(&attribute, 3, (uint64_t)strtoll(word, NULL, 10));
    put_number(&attribute, 20, word[0] == ':' ? 3 : 2);
    put_message(node, 5, &attribute);
}

static void put_qualified(struct buffer *to, unsigned domain_field, unsigned name_field, char *word)
{
    char *name = strstr(word, "::");

    if (name)
        *name = '\0';
    put_text(to, domain_field,
             name                                 ? word
             : builtin_find(SYSCALL_DOMAIN, word) ? SYSCALL_DOMAIN
             : builtin_find(WIRE_DOMAIN, word)    ? WIRE_DOMAIN
                                                  : "");
    put_text(to, name_field, name ? name + 2 : word);
}

static void put_node(struct buffer *body, unsigned field, char **words, size_t count)
{
    size_t at = strcmp(words[0], "=") == 0 ? 1 : 2;
    struct buffer node = {0};

    INVARIANT(at < count);
    for (char *rest = at == 2 ? words[0] : NULL; rest;)
        put_text(&node, 2, strsep(&rest, ","));
    put_text(&node, 3, words[0]);
    put_qualified(&node, 7, 4, words[at]);
    while (++at < count) {
        if (strchr(words[at], '='))
            put_attribute(&node, words[at]);
        else
            put_text(&node, 1, strcmp(words[at], "_") == 0 ? "" : words[at]);
    }
    put_message(body, field, &node);
}

static void put_names(struct buffer *body, bool of_function, char **words, size_t count)
{
    unsigned is_output = strcmp(words[0], "out") == 0;

    for (size_t i = 1; i < count; i++) {
        struct buffer info = {0};
        put_text(of_function ? body : &info, of_function ? 4 + is_output : 1, words[i]);
        if (!of_function)
            put_message(body, 11 + is_output, &info);
    }
}

struct buffer sketch(const char *text)
{
    char *copy = heap_copy_text(text);
    struct buffer model = {0};
    struct buffer body = {0};
    bool in_function = false;

    put_number(&body, 2, 17);
    put_message(&model, 8, &body);
    for (char *rest = copy; rest;) {
        char *statement = strsep(&rest, ";");
        char *words[WORDS_MAX];
        size_t count = 0;

        while (statement && count < WORDS_MAX)
            count += (words[count] = strsep(&statement, " "))[0] != '\0';
        if (count == 2 && strcmp(words[0], "fn") == 0) {
            put_message(&model, in_function ? 25 : 7, &body);
            put_qualified(&body, 10, 1, words[1]);
            in_function = true;
        } else if (count && (strcmp(words[0], "in") == 0 || strcmp(words[0], "out") == 0)) {
            put_names(&body, in_function, words, count);
        } else if (count) {
            put_node(&body, in_function ? 7 : 1, words, count);
        }
    }
    put_message(&model, in_function ? 25 : 7, &body);
    free(copy);
    return model;
}

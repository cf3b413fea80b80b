/* Files, tables and arrays. The types of single values are in config_types.c. */
#include "common/config.h"

#include <stdarg.h>
#include <stdio.h>

#include "common/config_secret.h"
#include "common/config_spelling.h"
#include "common/file.h"

int config_fail(const struct config_item *item, const char *format, ...)
{
    char text[sizeof(item->error->text)];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    return FAIL(item->error, -EINVAL, "%s:%u: %s", file_shown(item->path).text,
                MAX(item->value->line, 1), text);
}

int config_expect(const struct config_item *item, enum toml_type type, const char *wanted)
{
    static const char *const found[] = {
        [TOML_TABLE] = "a table",         [TOML_ARRAY] = "an array",    [TOML_STRING] = "a string",
        [TOML_INTEGER] = "a number",      [TOML_BOOLEAN] = "a boolean", [TOML_FLOAT] = "a fraction",
        [TOML_TIME] = "a date or a time",
    };

    if (item->value->type == type)
        return 0;
    return config_fail(item, "'%s' (%s) takes %s, not %s", item->key->name, item->key->help, wanted,
                       found[item->value->type]);
}

static const struct config_key *find_key(const struct config_key *keys, const char *name)
{
    for (; keys && keys->name; keys++)
        if (strcmp(keys->name, name) == 0)
            return keys;
    return NULL;
}

struct config_item config_member(const struct config_item *table, const char *name)
{
    struct config_item member = *table;

    member.parent = table;
    member.key = find_key(table->key->keys, name);
    member.value = toml_find(table->value, name);
    return member.value ? member : *table;
}

struct section_text {
    char text[64];
};

/* A section's heading, as it is typed. */
static struct section_text heading(const struct config_key *key)
{
    struct section_text result;

    snprintf(result.text, sizeof(result.text), key->capacity ? "[[%s]]" : "[%s]", key->name);
    return result;
}

static int refuse_unknown(const struct config_item *table, const struct toml_value *value)
{
    const struct config_item *file = table;
    struct config_item item = *table;
    struct spelling spelling = {.typed = value->key};
    const char *what = value->type == TOML_TABLE ? "section" : "key";
    char valid[200] = "";

    item.value = value;
    while (file->parent)
        file = file->parent;
    if (file->key->secret)
        return config_fail(&item, "this is not %s: it has an unknown %s", file->key->help, what);
    /* A key belongs to the last heading above it, which is easy to overlook. */
    if (find_key(file->key->keys, value->key))
        return config_fail(&item, "'%s' does not belong in %s: move it above the first section",
                           value->key, heading(table->key).text);
    for (const struct config_key *key = table->key->keys; key->name; key++) {
        spelling_offer(&spelling, key->name);
        spelling_list(valid, sizeof(valid), key->name);
    }
    for (const struct config_key *key = file->key->keys; key->name; key++)
        if (find_key(key->keys, value->key))
            return config_fail(&item, "'%s' belongs in %s", value->key, heading(key).text);
    if (spelling.nearest)
        return config_fail(&item, "unknown %s '%.60s': did you mean '%s'?", what, value->key,
                           spelling.nearest);
    return config_fail(&item, "unknown %s '%.60s': use one of %s", what, value->key, valid);
}

static int read_one(const struct config_item *item, void *field)
{
    int result = item->key->type(item, field);

    return result == 0 && item->key->check ? item->key->check(item, field) : result;
}

static int read_array(const struct config_item *item, char *target)
{
    const struct config_key *key = item->key;
    unsigned count = (unsigned)item->value->count;

    if (key->keys && item->value->type != TOML_ARRAY)
        return config_fail(item, "write each '%s' as a %s section, with double brackets", key->name,
                           heading(key).text);
    int result = config_expect(item, TOML_ARRAY, "an array, like [\"...\"]");
    if (result < 0)
        return result;
    if (count > key->capacity)
        return config_fail(item, "'%s' has %u entries, and the limit is %zu", key->name, count,
                           key->capacity);
    if (count == 0 && key->required)
        return config_fail(item, "'%s' (%s) is empty", key->name, key->help);
    for (unsigned i = 0; i < count && result == 0; i++) {
        struct config_item element = *item;
        element.value = &item->value->items[i];
        result = read_one(&element, target + key->offset + i * key->size);
    }
    memcpy(target + key->count_offset, &count, sizeof(count));
    return result;
}

static int read_absent(const struct config_item *table, const struct config_key *key, char *target)
{
    if (key->required && key->keys)
        return config_fail(table, "there is no %s section (%s)", heading(key).text, key->help);
    if (key->required)
        return config_fail(table, "'%s' (%s) is missing", key->name, key->help);
    if (key->fallback)
        config_store(key, target + key->offset, key->fallback);
    if (key->capacity)
        return 0;
    int result = 0;
    for (const struct config_key *inner = key->keys; inner && inner->name && result == 0; inner++)
        result = read_absent(table, inner, target + key->offset);
    return result;
}

int config_table(const struct config_item *item, void *field)
{
    int result = config_expect(item, TOML_TABLE, "a section");

    /* Unknown keys come first, since a misspelt key is also a missing one. */
    for (size_t i = 0; result == 0 && i < item->value->count; i++)
        if (!find_key(item->key->keys, item->value->items[i].key))
            result = refuse_unknown(item, &item->value->items[i]);
    for (const struct config_key *key = item->key->keys; result == 0 && key->name; key++) {
        struct config_item member = config_member(item, key->name);
        if (member.key != key)
            result = read_absent(item, key, field);
        else if (key->capacity)
            result = read_array(&member, field);
        else
            result = read_one(&member, (char *)field + key->offset);
    }
    return result;
}

/* Names the encoding of a text that is not UTF-8, as far as its first bytes tell. */
static const char *wide_encoding(const struct buffer *content)
{
    struct reader reader = reader_of(content->data, content->length);
    uint16_t first = read_u16(&reader);
    uint16_t second = read_u16(&reader);
    bool marked = first == 0xfeff || first == 0xfffe;
    bool half_zero = first != 0 && ((first & 0xff) == 0 || first >> 8 == 0);

    if (content->length >= 4 && ((marked || half_zero) ? second == 0 : first == 0 && second != 0))
        return "UTF-32";
    return marked || half_zero ? "UTF-16" : NULL;
}

static int parse(const char *path, const struct config_key *file, const struct buffer *content,
                 struct toml_value *root, struct error *error)
{
    const char *encoding = wide_encoding(content);
    struct toml_fault fault;

    if (encoding)
        return FAIL(error, -EINVAL, "%s:1: the file is in %s: save it as UTF-8",
                    file_shown(path).text, encoding);
    if (toml_parse((const char *)content->data, content->length, root, &fault))
        return 0;
    if (strstr(fault.text, "utf-8"))
        return FAIL(error, -EINVAL, "%s:%u: this line is not in UTF-8: save the file as UTF-8",
                    file_shown(path).text, fault.line);
    if (file->secret)
        return FAIL(error, -EINVAL, "%s:%u: this is not %s, or it is damaged",
                    file_shown(path).text, fault.line, file->help);
    return FAIL(error, -EINVAL, "%s:%u: not valid TOML: %s", file_shown(path).text, fault.line,
                fault.text);
}

int config_load(const char *path, const struct config_key *file, void *target, struct error *error)
{
    struct buffer content = {0};
    struct buffer masked = {0};
    struct toml_value root = {0};
    struct config_item item = {.path = path, .key = file, .value = &root, .error = error};
    int result = file_read(path, CONFIG_SIZE_MAX, &content, error);

    if (result < 0)
        return result;
    if (file->secret)
        secret_mask(&content, &masked);
    result = parse(path, file, masked.length ? &masked : &content, &root, error);
    if (file->secret)
        secret_unmask(&content, &root);
    buffer_free(&masked);
    if (result == 0)
        result = config_table(&item, target);
    if (result == 0 && file->check)
        result = file->check(&item, target);
    toml_free(&root);
    explicit_bzero(content.data, content.length);
    buffer_free(&content);
    return result;
}

#include "common/toml.h"

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <toml++/toml.h>

namespace
{

constexpr unsigned DEPTH_MAX = 16;
constexpr unsigned DOTS_MAX = 2000;

[[noreturn]] void refuse(const char *why, toml::source_index line)
{
    throw toml::parse_error(why, toml::source_position{line, 1});
}

/* toml++ recurses once for each part of a dotted key, with no limit of its own. */
void check_dots(std::string_view text)
{
    unsigned line = 1;
    unsigned dots = 0;

    for (char character : text) {
        if (character == '.' && ++dots > DOTS_MAX)
            refuse("the line is too long: break it up", line);
        if (character == '\n') {
            line++;
            dots = 0;
        }
    }
}

char *copy_string(std::string_view text, unsigned line)
{
    if (text.find('\0') != std::string_view::npos)
        refuse("a string may not hold a zero byte", line);
    char *copy = new char[text.size() + 1]();
    text.copy(copy, text.size());
    return copy;
}

void convert(toml::node &from, toml_value &to, unsigned depth);

void convert_table(toml::table &from, toml_value &to, unsigned depth)
{
    to.items = new toml_value[from.size()]();
    for (auto &&[key, value] : from) {
        toml_value &item = to.items[to.count++];
        item.key = copy_string(key.str(), key.source().begin.line);
        convert(value, item, depth + 1);
    }
    std::stable_sort(to.items, to.items + to.count,
                     [](const toml_value &a, const toml_value &b) { return a.line < b.line; });
}

void convert(toml::node &from, toml_value &to, unsigned depth)
{
    to.line = from.source().begin.line;
    if (depth > DEPTH_MAX)
        refuse("tables and arrays are nested too deeply", to.line);
    if (auto *table = from.as_table()) {
        to.type = TOML_TABLE;
        convert_table(*table, to, depth);
    } else if (auto *array = from.as_array()) {
        to.type = TOML_ARRAY;
        to.items = new toml_value[array->size()]();
        for (toml::node &item : *array)
            convert(item, to.items[to.count++], depth + 1);
    } else if (auto *string = from.as_string()) {
        to.type = TOML_STRING;
        to.string = copy_string(string->get(), to.line);
        explicit_bzero(string->get().data(), string->get().size());
    } else if (auto *integer = from.as_integer()) {
        to.type = TOML_INTEGER;
        to.integer = integer->get();
    } else if (auto *boolean = from.as_boolean()) {
        to.type = TOML_BOOLEAN;
        to.integer = boolean->get();
    } else {
        to.type = from.is_floating_point() ? TOML_FLOAT : TOML_TIME;
    }
}

} // namespace

bool toml_parse(const char *text, size_t length, toml_value *root, toml_fault *fault)
{
    *root = {};
    *fault = {};
    try {
        check_dots({text, length});
        toml::table table = toml::parse(std::string_view(text, length));
        convert(table, *root, 0);
        return true;
    } catch (const toml::parse_error &failure) {
        fault->line = failure.source().begin.line;
        snprintf(fault->text, sizeof(fault->text), "%s", failure.what());
    } catch (const std::exception &failure) {
        snprintf(fault->text, sizeof(fault->text), "%s", failure.what());
    }
    toml_free(root);
    return false;
}

void toml_free(toml_value *value)
{
    for (size_t i = 0; i < value->count; i++)
        toml_free(&value->items[i]);
    if (value->string)
        explicit_bzero(value->string, strlen(value->string));
    delete[] value->items;
    delete[] value->string;
    delete[] value->key;
    *value = {};
}

const toml_value *toml_find(const toml_value *table, const char *key)
{
    for (size_t i = 0; table->type == TOML_TABLE && i < table->count; i++)
        if (strcmp(table->items[i].key, key) == 0)
            return &table->items[i];
    return nullptr;
}

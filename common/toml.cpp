#include "common/toml.h"

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <toml++/toml.h>
#include <vector>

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

using Lines = std::vector<std::string_view>;

Lines split_lines(std::string_view text)
{
    Lines lines;

    if (text.substr(0, 3) == "\xef\xbb\xbf")
        text.remove_prefix(3);
    for (size_t end; (end = text.find('\n')) != text.npos; text.remove_prefix(end + 1))
        lines.push_back(text.substr(0, end));
    lines.push_back(text);
    return lines;
}

/* A number as it was written, but for its underscores. Columns count characters, not bytes. */
std::string spelling_of(const Lines &lines, toml::source_position position)
{
    std::string number;
    unsigned column = 0;

    for (char character : lines.at(position.line - 1)) {
        column += (character & 0xc0) != 0x80;
        if (column < position.column || character == '_')
            continue;
        if (!isalnum((unsigned char)character) && !strchr("+-.", character))
            break;
        number += character;
    }
    return number;
}

void convert(toml::node &from, toml_value &to, const Lines &lines, unsigned depth);

void convert_table(toml::table &from, toml_value &to, const Lines &lines, unsigned depth)
{
    to.items = new toml_value[from.size()]();
    for (auto &&[key, value] : from) {
        toml_value &item = to.items[to.count++];
        item.key = copy_string(key.str(), key.source().begin.line);
        convert(value, item, lines, depth + 1);
    }
    std::stable_sort(to.items, to.items + to.count,
                     [](const toml_value &a, const toml_value &b) { return a.line < b.line; });
}

void convert(toml::node &from, toml_value &to, const Lines &lines, unsigned depth)
{
    to.line = from.source().begin.line;
    if (depth > DEPTH_MAX)
        refuse("tables and arrays are nested too deeply", to.line);
    if (auto *table = from.as_table()) {
        to.type = TOML_TABLE;
        convert_table(*table, to, lines, depth);
    } else if (auto *array = from.as_array()) {
        to.type = TOML_ARRAY;
        to.items = new toml_value[array->size()]();
        for (toml::node &item : *array)
            convert(item, to.items[to.count++], lines, depth + 1);
    } else if (auto *string = from.as_string()) {
        to.type = TOML_STRING;
        to.string = copy_string(string->get(), to.line);
    } else if (auto *integer = from.as_integer()) {
        to.type = TOML_INTEGER;
        to.integer = integer->get();
    } else if (auto *boolean = from.as_boolean()) {
        to.type = TOML_BOOLEAN;
        to.integer = boolean->get();
    } else if (from.is_floating_point()) {
        to.type = TOML_FLOAT;
        to.string = copy_string(spelling_of(lines, from.source().begin), to.line);
    } else {
        to.type = TOML_TIME;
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
        convert(table, *root, split_lines({text, length}), 0);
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

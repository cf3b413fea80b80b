#include "apps/meshctl/print.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "common/buffer.h"
#include "common/heap.h"
#include "common/text.h"

#define COLUMNS_MAX 16

size_t print_json_flags(void)
{
    /* Fifteen digits, so that 0.1 is not 0.10000000000000001. */
    return JSON_ENCODE_ANY | JSON_REAL_PRECISION(15) |
           (isatty(STDOUT_FILENO) ? JSON_ENSURE_ASCII : 0);
}

void print_json(json_t *value)
{
    json_dumpf(value, stdout, print_json_flags());
    putchar('\n');
    json_decref(value);
}

static PRINTF_LIKE(3, 0) void print_to(FILE *to, const char *prefix, const char *format,
                                       va_list arguments)
{
    char *text;

    INVARIANT(vasprintf(&text, format, arguments) >= 0);
    text_make_printable(text);
    fprintf(to, "%s%s\n", prefix, text);
    free(text);
}

void print_line(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    print_to(stdout, "", format, arguments);
    va_end(arguments);
}

void print_warning(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    print_to(stderr, "meshctl: ", format, arguments);
    va_end(arguments);
}

static void append(struct buffer *to, const char *text)
{
    buffer_append(to, text, strlen(text));
}

static void append_value(struct buffer *to, const json_t *value)
{
    if (json_is_string(value) && json_string_length(value) > 0) {
        append(to, json_string_value(value));
    } else if (json_array_size(value) > 0) {
        for (size_t i = 0; i < json_array_size(value); i++) {
            append(to, i ? "," : "");
            append_value(to, json_array_get(value, i));
        }
    } else if (json_is_number(value) || json_is_boolean(value) || json_object_size(value) > 0) {
        char *text = json_dumps(value, JSON_ENCODE_ANY | JSON_COMPACT | JSON_REAL_PRECISION(15));
        INVARIANT(text);
        append(to, text);
        free(text);
    } else {
        append(to, "-");
    }
}

/* The caller frees it. */
static char *text_of(const json_t *value)
{
    struct buffer text = {0};

    append_value(&text, value);
    buffer_append(&text, "", 1);
    return (char *)text.data;
}

struct field_text print_field(const json_t *object, const char *key)
{
    struct field_text field;
    char *text = text_of(json_object_get(object, key));

    TEXT_COPY(field.text, text);
    free(text);
    return field;
}

/* A NULL row is the heading. */
static void print_row(const json_t *row, const char *const *keys, const size_t *widths)
{
    struct buffer line = {0};

    for (size_t column = 0; keys[column]; column++) {
        size_t end = line.length + widths[column] + 2;
        if (row)
            append_value(&line, json_object_get(row, keys[column]));
        for (const char *at = keys[column]; !row && *at; at++)
            buffer_append(&line, &(char){(char)toupper(*at)}, 1);
        while (keys[column + 1] && line.length < end)
            append(&line, " ");
    }
    print_line("%.*s", (int)line.length, (const char *)line.data);
    buffer_free(&line);
}

void print_table(const json_t *rows, const char *const *keys)
{
    size_t widths[COLUMNS_MAX] = {0};

    for (size_t column = 0; keys[column]; column++) {
        INVARIANT(column < COLUMNS_MAX);
        widths[column] = strlen(keys[column]);
        for (size_t i = 0; i < json_array_size(rows); i++) {
            char *text = text_of(json_object_get(json_array_get(rows, i), keys[column]));
            widths[column] = MAX(widths[column], strlen(text));
            free(text);
        }
    }
    print_row(NULL, keys, widths);
    for (size_t i = 0; i < json_array_size(rows); i++)
        print_row(json_array_get(rows, i), keys, widths);
}

void print_rows(json_t *rows, const char *const *keys, bool as_json)
{
    if (as_json)
        print_json(json_incref(rows));
    else
        print_table(rows, keys);
}

static void print_indented(json_t *object, int indent)
{
    const char *key;
    json_t *value;
    int width = 0;

    json_object_foreach(object, key, value)
        width = MAX(width, (int)strlen(key));
    json_object_foreach(object, key, value) {
        if (json_object_size(value) > 0) {
            print_line("%*s%s", indent, "", key);
            print_indented(value, indent + 2);
            continue;
        }
        char *text = text_of(value);
        print_line("%*s%-*s  %s", indent, "", width, key, text);
        free(text);
    }
}

void print_fields(json_t *object)
{
    print_indented(object, 0);
}

void print_as_date(json_t *object, const char *key)
{
    time_t at = (time_t)json_integer_value(json_object_get(object, key));
    struct tm utc;
    char text[40];

    if (at && gmtime_r(&at, &utc) && strftime(text, sizeof(text), "%FT%TZ", &utc))
        json_object_set_new(object, key, json_string(text));
}

json_t *printable_to_json(const char *text)
{
    char *copy = heap_copy_text(text);

    text_make_printable(copy);
    json_t *string = json_string(copy);
    free(copy);
    return string;
}

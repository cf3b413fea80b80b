#include "dataplane/engine/kind/event_format.h"

#include <float.h>
#include <math.h>
#include <stdio.h>

#define NUMBER_SIZE 64
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

void event_inputs_init(struct event_inputs *parsed, const struct body *module)
{
    parsed->inputs = heap_zeroed(module->input_count * sizeof(*parsed->inputs));
    parsed->tensors = heap_zeroed(module->input_count * sizeof(*parsed->tensors));
    parsed->elements = heap_zeroed(module->input_count * sizeof(*parsed->elements));
}

void event_inputs_free(struct event_inputs *parsed, const struct body *module)
{
    for (uint32_t i = 0; i < module->input_count; i++)
        buffer_free(&parsed->elements[i]);
    free(parsed->inputs);
    free(parsed->tensors);
    free(parsed->elements);
}

/* The last free dimension takes what the fixed ones leave, and any other is 1. */
static int shape_for(const struct mesh_tensor *form, size_t count, struct mesh_tensor *tensor,
                     struct error *error)
{
    int64_t *open = NULL;

    *tensor = *form;
    if (form->rank == RANK_UNKNOWN) {
        tensor->rank = 1;
        tensor->shape[0] = DIMENSION_FREE;
    }
    for (uint32_t i = 0; i < tensor->rank; i++) {
        if (tensor->shape[i] == DIMENSION_FREE) {
            open = &tensor->shape[i];
            *open = 1;
        }
    }
    if (open && form->count ? count % form->count != 0 : count != form->count)
        return FAIL(error, -EINVAL, "%zu numbers do not fill %s", count,
                    tensor_describe(form).text);
    if (open && form->count)
        *open = (int64_t)(count / form->count);
    return 0;
}

static bool parse_number(const char *word, struct mesh_tensor *element)
{
    bool is_true = strcmp(word, "true") == 0;
    char *end;

    errno = 0;
    if (element->type == MESH_BOOL && (is_true || strcmp(word, "false") == 0)) {
        tensor_set_integer(element, 0, is_true);
        return true;
    }
    if (type_is_real(element->type)) {
        double real = element->type == MESH_FLOAT ? strtof(word, &end) : strtod(word, &end);
        tensor_set_real(element, 0, real);
        return !*end && !(errno && isinf(real));
    }
    int64_t integer = strtoll(word, &end, 10);
    tensor_set_integer(element, 0, integer);
    return !*end && !errno && tensor_integer(element, 0) == integer;
}

static bool is_blank(uint8_t byte)
{
    return byte == ' ' || byte == '\t' || byte == '\n';
}

static void skip_blanks(struct reader *text)
{
    while (text->left && is_blank(*text->at))
        read_u8(text);
}

/* Blanks or one comma separate them. Two commas would hide a value that is missing. */
static int parse_numbers(struct reader text, uint32_t type, struct buffer *elements,
                         struct error *error)
{
    char word[NUMBER_SIZE];
    size_t count = 0;

    elements->length = 0;
    text.left -= text.left && text.at[text.left - 1] == '\r';
    skip_blanks(&text);
    if (!text.left)
        return FAIL(error, -EINVAL, "it has no numbers");
    for (bool expects = true; expects;) {
        size_t length = 0;
        count++;
        while (length < text.left && text.at[length] != ',' && !is_blank(text.at[length]))
            length++;
        size_t kept = MIN(length, sizeof(word) - 1);
        memcpy(word, read_span(&text, length), kept);
        word[kept] = '\0';
        struct mesh_tensor element = {.type = type,
                                      .data = buffer_extend(elements, type_width(type)).start};
        if (!length || strlen(word) != length || !parse_number(word, &element))
            return FAIL(error, -EINVAL, "value %zu, '%.24s', is no %s", count, word,
                        type_name(type));
        skip_blanks(&text);
        expects = text.left;
        if (text.left && *text.at == ',') {
            read_u8(&text);
            skip_blanks(&text);
        }
    }
    return 0;
}

/* The last input takes the rest. Before it, text ends at a semicolon, and raw data at its size. */
static struct reader next_field(struct reader *event, const struct mesh_tensor *form,
                                enum event_format format, bool is_last)
{
    size_t length = event->left;

    if (!is_last && format == FORMAT_RAW && form) {
        length = MIN(length, tensor_bytes(form));
    } else if (!is_last && format == FORMAT_TEXT) {
        const uint8_t *semicolon = memchr(event->at, ';', event->left);
        length = semicolon ? (size_t)(semicolon - event->at) : length;
    }
    struct reader field = reader_of(read_span(event, length), length);
    if (format == FORMAT_TEXT && event->left)
        read_u8(event);
    return field;
}

static int parse_field(struct reader field, const struct mesh_tensor *form,
                       enum event_format format, struct buffer *elements,
                       struct mesh_tensor *tensor, struct error *error)
{
    if (!form || form->type == MESH_BYTES) {
        *tensor = tensor_of_bytes(field.at, field.left);
        return 0;
    }
    size_t width = MAX(type_width(form->type), 1);
    if (format == FORMAT_TEXT) {
        if (parse_numbers(field, form->type, elements, error) < 0)
            return error->code;
        field = reader_of(elements->data, elements->length);
    }
    if (field.left % width)
        return FAIL(error, -EINVAL, "%zu bytes do not fill %s", field.left,
                    tensor_describe(form).text);
    if (shape_for(form, field.left / width, tensor, error) < 0)
        return error->code;
    tensor->data = (void *)field.at;
    return 0;
}

int event_parse(struct event_inputs *parsed, const struct body *module, enum event_format format,
                struct reader event, struct error *error)
{
    size_t mark = strlen(BYTE_ORDER_MARK);

    if (format == FORMAT_TEXT && event.left >= mark && memcmp(event.at, BYTE_ORDER_MARK, mark) == 0)
        read_span(&event, mark);
    parsed->count = 0;
    for (uint32_t i = 0; i < module->input_count; i++) {
        const struct site *site = &module->sites[module->inputs[i]];
        struct reader field = next_field(&event, site->form, format, i + 1 == module->input_count);
        if (format == FORMAT_TEXT && module->input_count > 1 && !field.left)
            continue;
        if (parse_field(field, site->form, format, &parsed->elements[i], &parsed->tensors[i],
                        error) < 0)
            return FAIL(error, error->code, "the input '%.40s': %s", site->name, error->text);
        parsed->inputs[parsed->count++] =
            (struct mesh_input){sizeof(struct mesh_input), site->name, &parsed->tensors[i]};
    }
    return 0;
}

/* With few digits, but enough to read it back exactly. */
static void format_real(char *word, double real, bool is_float)
{
    int digits = is_float ? FLT_DIG + 1 : DBL_DIG;

    if (isnan(real)) {
        snprintf(word, NUMBER_SIZE, "nan");
        return;
    }
    do
        snprintf(word, NUMBER_SIZE, "%.*g", digits++, real);
    while ((is_float ? strtof(word, NULL) : strtod(word, NULL)) != real &&
           digits <= DBL_DECIMAL_DIG);
}

void output_format(struct buffer *text, const char *name, const struct mesh_tensor *value,
                   size_t most)
{
    char word[NUMBER_SIZE];

    if (name)
        buffer_append(text, name, strlen(name));
    if (value->type == MESH_BYTES) {
        buffer_append(text, " ", name != NULL);
        buffer_append(text, value->data, MIN(value->count, most + 1));
        return;
    }
    for (int64_t i = 0; i < (int64_t)value->count && text->length <= most; i++) {
        if (type_is_real(value->type))
            format_real(word, tensor_real(value, i), value->type == MESH_FLOAT);
        else
            snprintf(word, sizeof(word), "%" PRId64, tensor_integer(value, i));
        buffer_append(text, " ", name || i);
        buffer_append(text, word, strlen(word));
    }
}

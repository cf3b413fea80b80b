#include "apps/meshctl/tail_format.h"

#include <stdio.h>
#include <unistd.h>

#include "apps/meshctl/print.h"
#include "common/heap.h"
#include "common/text.h"

static size_t json_flags;

static void format_exact(struct buffer *to, const struct mesh_output *output)
{
    struct writer line = buffer_extend(to, output->length + 1);

    write_bytes(&line, output->data, output->length);
    write_u8(&line, '\n');
}

static void format_escaped(struct buffer *to, const struct mesh_output *output)
{
    const char *bytes = output->data;
    char *printable = heap_zeroed(output->length + 1);

    /* The bytes to escape are those that making the text printable changes. */
    for (size_t i = 0; i < output->length; i++)
        printable[i] = (char)(bytes[i] ? bytes[i] : '?');
    text_make_printable(printable);
    for (size_t i = 0; i < output->length; i++) {
        char escape[sizeof("\\xff")];
        if (printable[i] == bytes[i])
            buffer_append(to, &bytes[i], 1);
        else
            buffer_append(to, escape,
                          (size_t)snprintf(escape, sizeof(escape), "\\x%02x", (uint8_t)bytes[i]));
    }
    buffer_append(to, "\n", 1);
    free(printable);
}

static int append_piece(const char *piece, size_t length, void *to)
{
    buffer_append(to, piece, length);
    return 0;
}

static void append_json(struct buffer *to, json_t *value)
{
    INVARIANT(json_dump_callback(value, append_piece, to, json_flags) == 0);
    buffer_append(to, "\n", 1);
    json_decref(value);
}

static void format_json(struct buffer *to, const struct mesh_output *output)
{
    const struct mesh_link *link = &output->link;
    json_t *payload = json_stringn(output->length ? output->data : "", output->length);
    const char *key = payload ? "payload" : "payload_hex";

    if (!payload) {
        char *hex = heap_zeroed(2 * output->length + 1);
        text_from_bytes(hex, output->data, output->length);
        payload = json_string(hex);
        free(hex);
    }
    append_json(to, json_pack("{s:I,s:s,s:s,s:s,s:o}", "seq", (json_int_t)link->sequence, "origin",
                              text_from_id(link->origin).text, "horizon",
                              text_from_id(link->horizon).text, "parent_hash",
                              text_from_id(link->parent_hash).text, key, payload));
}

tail_format *tail_format_choose(bool json)
{
    json_flags = print_json_flags();
    if (json)
        return format_json;
    return isatty(STDOUT_FILENO) ? format_escaped : format_exact;
}

void tail_format_gap(struct buffer *to, uint64_t first, uint64_t last)
{
    append_json(
        to, json_pack("{s:{s:I,s:I}}", "gap", "from", (json_int_t)first, "to", (json_int_t)last));
}

void tail_format_discontinuity(struct buffer *to, const char *message)
{
    append_json(to, json_pack("{s:{s:s}}", "discontinuity", "message", message));
}

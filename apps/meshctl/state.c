/* meshctl state: a daemon's managed state. */
#include <stdio.h>

#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "common/heap.h"
#include "common/text.h"
#include "dataplane/transport/calls.h"
#include "dataplane/transport/json_fields.h"

/* As text if it is plain text without spaces, and else as "0x" and hexadecimal. */
static void print_bytes(const char *hex, uint64_t whole_length)
{
    size_t length = strlen(hex) / 2;
    char *text = heap_zeroed(length + 1);
    bool plain =
        length > 0 && text_to_bytes(hex, (uint8_t *)text, length) && strncmp(text, "0x", 2) != 0;

    for (size_t i = 0; plain && i < length; i++)
        plain = text[i] > ' ' && text[i] <= '~';
    printf("%s%s%s", plain ? "" : "0x", plain ? text : hex, whole_length > length ? "..." : "");
    free(text);
}

static void print_part(const json_t *entry, const char *hex_key, const char *length_key, char end)
{
    const char *hex = json_string_value(json_object_get(entry, hex_key));

    print_bytes(hex && !hex[strspn(hex, "0123456789abcdef")] ? hex : "",
                (uint64_t)json_integer_value(json_object_get(entry, length_key)));
    putchar(end);
}

static int list_entries(struct cli *cli, json_t *arguments)
{
    json_t *page;
    json_t *entry;
    size_t i;

    for (bool more = true; more && !ferror(stdout); json_decref(page)) {
        if (cluster_call(cli, "state", json_copy(arguments), &page) < 0)
            return cli->error.code;
        json_array_foreach(json_object_get(page, "entries"), i, entry) {
            if (cli->json) {
                print_json(json_incref(entry));
                continue;
            }
            print_part(entry, "key_hex", "key_bytes", ' ');
            print_part(entry, "value_hex", "value_bytes", '\n');
        }
        more = json_is_true(json_object_get(page, "more"));
        json_object_set(arguments, "cursor", json_object_get(page, "cursor"));
    }
    return 0;
}

static int show_value(struct cli *cli, json_t *arguments, const char *key)
{
    size_t length = strlen(key) / 2 - (strlen(key) > 1);
    uint8_t *bytes = heap_zeroed(length);
    bool is_hex = strncmp(key, "0x", 2) == 0 && text_to_bytes(key + 2, bytes, length);
    json_t *answer;

    json_object_set_new(arguments, CALL_PAYLOAD,
                        is_hex ? payload_to_json(bytes, length)
                               : payload_to_json(key, strlen(key)));
    free(bytes);
    if (cluster_call(cli, "state", json_incref(arguments), &answer) < 0)
        return cli->error.code;
    json_t *value = json_object_get(answer, CALL_PAYLOAD);
    json_t *entry = json_pack(
        "{s:o,s:I}", "value_hex",
        bytes_to_json((const uint8_t *)(json_string_value(value) ?: ""), json_string_length(value)),
        "value_bytes", (json_int_t)json_string_length(value));
    if (cli->json)
        print_json(json_incref(entry));
    else
        print_part(entry, "value_hex", "value_bytes", '\n');
    json_decref(entry);
    json_decref(answer);
    return 0;
}

static int run_state(struct cli *cli)
{
    json_t *arguments = json_pack("{s:s}", "name", argument_text(cli, "NAME"));
    const char *key = argument_text(cli, "KEY");
    int status = key ? show_value(cli, arguments, key) : list_entries(cli, arguments);

    json_decref(arguments);
    return status;
}

const struct command state_command = {
    "state",
    "Show a daemon's managed state, or one key's value",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The daemon", .required = true},
        {"KEY", PARAMETER_TEXT, .help = "Text, or 0x and the bytes in hexadecimal"},
        {0},
    },
    run_state,
};

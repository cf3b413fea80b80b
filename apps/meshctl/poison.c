/* meshctl poison: the events that were set aside. */
#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "common/text.h"

#define SHOWN_BYTES 40

/* The first bytes of the event, as text that is safe to print. */
static json_t *excerpt(const json_t *event)
{
    char hex[2 * SHOWN_BYTES + 1];
    char text[SHOWN_BYTES + 1] = "";

    TEXT_COPY(hex, json_string_value(json_object_get(event, "payload_hex")) ?: "");
    size_t length = strlen(hex) / 2;
    text_to_bytes(hex, (uint8_t *)text, length);
    for (size_t i = 0; i < length; i++)
        text[i] = (char)(text[i] ?: '?');
    text_make_printable(text);
    return json_string(text);
}

static void add_rows(const struct cli *cli, json_t *rows, const json_t *daemons)
{
    const json_t *daemon;
    json_t *event;
    size_t i, j;

    json_array_foreach(daemons, i, daemon) {
        json_array_foreach(json_object_get(daemon, "events"), j, event) {
            json_object_set(event, "name", json_object_get(daemon, "name"));
            if (!cli->json)
                json_object_set_new(event, "payload", excerpt(event));
            json_array_append(rows, event);
        }
    }
}

static int list(struct cli *cli, json_t *rows)
{
    json_t *arguments = json_pack("{s:s*}", "name", argument_text(cli, "NAME"));
    json_t *page;
    int result = 0;

    for (bool more = true;
         more && (result = cluster_call(cli, "poison", json_copy(arguments), &page)) == 0;
         json_decref(page)) {
        const json_t *daemons = json_object_get(page, "daemons");
        add_rows(cli, rows, daemons);
        more =
            json_is_true(json_object_get(page, "more")) &&
            json_object_set(arguments, "after",
                            json_object_get(json_array_get(daemons, json_array_size(daemons) - 1),
                                            "name")) == 0;
        if (!more && json_is_true(json_object_get(page, "stale")))
            cluster_warn_stale();
    }
    json_decref(arguments);
    return result;
}

static void print_cleared(const struct cli *cli, json_t *result)
{
    print_line("cleared the list of %s", print_field(result, "name").text);
}

static int run_poison(struct cli *cli)
{
    static const char *const keys[] = {"name",  "input",   "producer", "seq", "tries",
                                       "bytes", "payload", "reason",   NULL};

    if (argument_given(cli, "--clear") && !argument_given(cli, "NAME"))
        return MISUSE(cli, "--clear needs a NAME");
    if (argument_given(cli, "--clear"))
        return cluster_show(cli, "poison.clear",
                            json_pack("{s:s}", "name", argument_text(cli, "NAME")), print_cleared);
    json_t *rows = json_array();
    int result = list(cli, rows);
    if (result == 0)
        print_rows(rows, keys, cli->json);
    json_decref(rows);
    return result;
}

const struct command poison_command = {
    "poison",
    "List the events that were set aside because they kept failing",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, .help = "Only those of this daemon or group"},
        {"--clear", PARAMETER_SWITCH, .help = "Empty the daemon's list"},
        {0},
    },
    run_poison,
};

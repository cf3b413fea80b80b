#include "apps/meshctl/help.h"

#define LINE_WIDTH 100
#define LABEL_WIDTH 28

struct label {
    char text[128];
};

static struct label label_of(const struct parameter *parameter)
{
    struct label label;

    snprintf(label.text, sizeof(label.text), "%s%s%s", parameter->name, parameter->value ? " " : "",
             parameter->value ? parameter->value : "");
    return label;
}

static void print_parameters(FILE *to, const struct parameter *parameters)
{
    for (const struct parameter *at = parameters; at && at->name; at++) {
        fprintf(to, "  %-*s %s", LABEL_WIDTH, label_of(at).text, at->help);
        if (at->fallback)
            fprintf(to, " (default: %s)", at->fallback);
        fputc('\n', to);
    }
}

void help_list(FILE *to, const char *prefix)
{
    fputs("usage: meshctl COMMAND [ARGUMENTS]\n\nCommands:\n", to);
    for (const struct command *const *at = commands; *at; at++)
        if (strncmp((*at)->name, prefix, strlen(prefix)) == 0)
            fprintf(to, "  %-12s %s\n", (*at)->name, (*at)->summary);
    fputs("\nEvery command takes:\n", to);
    print_parameters(to, common_parameters);
    fputs(
        "\n`meshctl help COMMAND` describes a command, and `meshctl --version` gives the release.\n"
        "Exit codes: 0 done, 1 failed, 2 wrong usage.\n",
        to);
}

void help_usage(FILE *to, const struct command *command)
{
    int indent = fprintf(to, "usage: meshctl %s", command->name);
    int column = indent;

    for (const struct parameter *at = command->parameters; at && at->name; at++) {
        struct label label = label_of(at);
        if (column + (int)(strlen(label.text) + strlen(" []...")) > LINE_WIDTH)
            column = fprintf(to, "\n%*s", indent, "") - 1;
        column +=
            fprintf(to, at->required ? " %s%s" : " [%s]%s", label.text, at->repeats ? "..." : "");
    }
    fputc('\n', to);
}

void help_command(FILE *to, const struct command *command)
{
    help_usage(to, command);
    fprintf(to, "\n%s.\n\n", command->summary);
    print_parameters(to, command->parameters);
    print_parameters(to, common_parameters);
}

static json_t *describe_parameters(const struct parameter *parameters)
{
    json_t *list = json_array();

    for (const struct parameter *at = parameters; at && at->name; at++)
        json_array_append_new(list, json_pack("{ss ss? ss? ss? sb sb}", "name", at->name, "value",
                                              at->value, "help", at->help, "default", at->fallback,
                                              "required", at->required, "repeats", at->repeats));
    return list;
}

json_t *help_describe(void)
{
    json_t *list = json_array();

    for (const struct command *const *at = commands; *at; at++)
        json_array_append_new(list, json_pack("{ss ss so}", "name", (*at)->name, "summary",
                                              (*at)->summary, "parameters",
                                              describe_parameters((*at)->parameters)));
    return json_pack("{so so}", "commands", list, "common", describe_parameters(common_parameters));
}

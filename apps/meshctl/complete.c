#include "apps/meshctl/complete.h"

#include <stdio.h>

#include "apps/meshctl/command.h"
#include "common/util.h"

/* What the words before the last have settled. */
struct position {
    char family[80]; /* with a space after it, or empty */
    const struct command *command;
    const struct parameter *awaited; /* the flag whose value comes next */
    size_t operands;
    bool asks_help;
    bool flags_ended;
};

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static void offer(const char *typed, const char *word, size_t length, const char *meaning)
{
    if (strlen(typed) <= length && starts_with(word, typed))
        printf("%.*s%s%s\n", (int)length, word, meaning ? "\t" : "", meaning ? meaning : "");
}

/* `word` may go on with '=' and a value. */
static const struct parameter *find_flag(const struct command *command, const char *word)
{
    const struct parameter *tables[] = {command ? command->parameters : NULL, common_parameters};
    size_t length = strcspn(word, "=");

    for (size_t i = 0; i < ARRAY_LENGTH(tables); i++)
        for (const struct parameter *at = tables[i]; at && at->name; at++)
            if (strlen(at->name) == length && strncmp(at->name, word, length) == 0)
                return at;
    return NULL;
}

static void take_name(struct position *position, const char *word)
{
    char name[sizeof(position->family) - 1];

    if (snprintf(name, sizeof(name), "%s%s", position->family, word) >= (int)sizeof(name))
        name[0] = '\0';
    for (const struct command *const *at = commands; *at; at++)
        if (strcmp((*at)->name, name) == 0)
            position->command = *at;
    /* No command starts with an unknown word, so nothing is offered after one. */
    snprintf(position->family, sizeof(position->family), "%s ", name);
}

static void take(struct position *position, const char *word)
{
    if (position->awaited) {
        position->awaited = NULL;
    } else if (!position->flags_ended && strcmp(word, "--") == 0) {
        position->flags_ended = true;
    } else if (!position->flags_ended && word[0] == '-' && word[1]) {
        const struct parameter *flag = find_flag(position->command, word);
        if (flag && flag->type != PARAMETER_SWITCH && !strchr(word, '='))
            position->awaited = flag;
    } else if (position->command) {
        position->operands++;
    } else if (!position->family[0] && strcmp(word, "help") == 0) {
        position->asks_help = true;
    } else {
        take_name(position, word);
    }
}

/* Whether the command is the first whose name starts with these bytes of its own. */
static bool is_first_with(const struct command *const *command, size_t length)
{
    for (const struct command *const *at = commands; at < command; at++)
        if (strncmp((*at)->name, (*command)->name, length) == 0)
            return false;
    return true;
}

static void offer_commands(const struct position *position, const char *typed)
{
    size_t skipped = strlen(position->family);

    for (const struct command *const *at = commands; *at; at++) {
        if (!starts_with((*at)->name, position->family))
            continue;
        const char *word = (*at)->name + skipped;
        size_t length = strcspn(word, " ");
        if (!word[length])
            offer(typed, word, length, (*at)->summary);
        else if (is_first_with(at, skipped + length + 1))
            offer(typed, word, length, NULL);
    }
    if (!skipped && !position->asks_help)
        offer(typed, "help", strlen("help"), "Describe a command");
}

static void offer_flags(const struct parameter *parameters, const char *typed)
{
    for (const struct parameter *at = parameters; at && at->name; at++)
        if (parameter_is_flag(at))
            offer(typed, at->name, strlen(at->name), at->help);
}

/* The table has no type for a path, so what the help calls the value decides. */
static void offer_values(const struct parameter *parameter, const char *typed)
{
    const char *label = parameter->value ? parameter->value : parameter->name;

    if (parameter->type == PARAMETER_CHOICE) {
        while (*label) {
            size_t length = strcspn(label, "|");
            offer(typed, label, length, NULL);
            label += length + (label[length] == '|');
        }
    } else if (strstr(label, "DIR") || strstr(label, "FOLDER")) {
        puts(":folders");
    } else if (strstr(label, "FILE") || strstr(label, "MODEL") || strstr(label, "INPUT")) {
        puts(":files");
    }
}

static const struct parameter *next_operand(const struct position *position)
{
    size_t skipped = position->operands;

    for (const struct parameter *at = position->command->parameters; at && at->name; at++)
        if (!parameter_is_flag(at) && (at->repeats || skipped-- == 0))
            return at;
    return NULL;
}

void complete_line(char **words, size_t count)
{
    const char *typed = count ? words[count - 1] : "";
    struct position position = {0};

    for (size_t i = 0; i + 1 < count; i++)
        take(&position, words[i]);
    const struct command *command = position.command;
    const struct parameter *parameter = NULL;
    bool is_flag = typed[0] == '-' && !position.flags_ended;
    const char *equals = strchr(typed, '=');

    if (position.awaited) {
        parameter = position.awaited;
    } else if (is_flag && equals) {
        parameter = find_flag(command, typed);
        typed = equals + 1;
    } else if (is_flag) {
        offer_flags(command ? command->parameters : NULL, typed);
        offer_flags(common_parameters, typed);
    } else if (!command) {
        offer_commands(&position, typed);
    } else if (!position.asks_help) {
        parameter = next_operand(&position);
    }
    if (parameter)
        offer_values(parameter, typed);
}

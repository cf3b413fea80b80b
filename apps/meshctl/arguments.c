/* Checks a command line against the command's parameters. See command.h. */
#include "apps/meshctl/command.h"
#include "common/config_spelling.h"
#include "common/heap.h"
#include "common/text.h"

/* Offers each flag to `spelling` on the way, if there is one. */
static const struct parameter *find(const struct cli *cli, const char *name,
                                    struct spelling *spelling)
{
    const struct parameter *tables[] = {cli->command->parameters, common_parameters};

    for (size_t i = 0; i < ARRAY_LENGTH(tables); i++) {
        for (const struct parameter *at = tables[i]; at && at->name; at++) {
            if (strcmp(at->name, name) == 0)
                return at;
            if (spelling && parameter_is_flag(at))
                spelling_offer(spelling, at->name);
        }
    }
    return NULL;
}

const char *argument_at(const struct cli *cli, const char *name, size_t index)
{
    const struct parameter *parameter = find(cli, name, NULL);

    INVARIANT(parameter);
    for (size_t i = 0; i < cli->argument_count; i++)
        if (cli->arguments[i].parameter == parameter && index-- == 0)
            return cli->arguments[i].text;
    return NULL;
}

bool argument_given(const struct cli *cli, const char *name)
{
    return argument_at(cli, name, 0) != NULL;
}

const char *argument_text(const struct cli *cli, const char *name)
{
    const char *text = argument_at(cli, name, 0);

    return text ? text : find(cli, name, NULL)->fallback;
}

uint64_t argument_number(const struct cli *cli, const char *name)
{
    const char *text = argument_text(cli, name);
    uint64_t number = 0;

    return text && text_to_u64(text, &number) ? number : 0;
}

int pass_text(json_t *to, const char *key, struct cli *cli, const char *name)
{
    if (argument_given(cli, name) &&
        json_object_set_new(to, key, json_string(argument_text(cli, name))) < 0)
        return MISUSE(cli, "%s is not UTF-8", name);
    return 0;
}

void pass_number(json_t *to, const char *key, const struct cli *cli, const char *name)
{
    if (argument_given(cli, name))
        json_object_set_new(to, key, json_integer((json_int_t)argument_number(cli, name)));
}

static bool is_choice(const char *choices, const char *text)
{
    for (;;) {
        size_t length = strcspn(choices, "|");
        if (length == strlen(text) && strncmp(choices, text, length) == 0)
            return true;
        if (choices[length] == '\0')
            return false;
        choices += length + 1;
    }
}

static int check_value(struct cli *cli, const struct parameter *parameter, const char *text)
{
    uint64_t number;

    switch (parameter->type) {
    case PARAMETER_NAME:
        if (text_check_name("Meshplane", text, &cli->error) < 0)
            return MISUSE(cli, "%s: %s", parameter->name, cli->error.text);
        break;
    case PARAMETER_NUMBER:
        if (!text_to_u64(text, &number) || number < parameter->min || number > parameter->max)
            return MISUSE(cli,
                          "%s takes a whole number from %" PRIu64 " to %" PRIu64 ", not '%.60s'",
                          parameter->name, parameter->min, parameter->max, text);
        break;
    case PARAMETER_CHOICE:
        if (!is_choice(parameter->value, text))
            return MISUSE(cli, "%s takes %s, not '%.60s'", parameter->name, parameter->value, text);
        break;
    case PARAMETER_TEXT:
        if (text[0] == '\0')
            return MISUSE(cli, "%s is empty", parameter->name);
        break;
    case PARAMETER_SWITCH:
        break;
    }
    return 0;
}

static int add(struct cli *cli, const struct parameter *parameter, const char *text)
{
    bool repeats = parameter->repeats || parameter->type == PARAMETER_SWITCH;

    if (!repeats && argument_given(cli, parameter->name))
        return MISUSE(cli, "%s is given twice", parameter->name);
    cli->arguments[cli->argument_count++] = (struct argument){parameter, text};
    return check_value(cli, parameter, text);
}

/* Gives the number of words that it took. `next` is NULL at the end of the line. */
static int take_flag(struct cli *cli, const char *word, const char *next)
{
    const char *equals = strchr(word, '=');
    char name[64];
    struct spelling spelling = {.typed = name};

    text_copy(name, MIN(sizeof(name), strcspn(word, "=") + 1), word);
    const struct parameter *flag = find(cli, name, &spelling);
    if (!flag && spelling.nearest)
        return MISUSE(cli, "unknown flag %s: did you mean %s?", name, spelling.nearest);
    if (!flag)
        return MISUSE(cli, "unknown flag %s", name);
    if (flag->type == PARAMETER_SWITCH && equals)
        return MISUSE(cli, "%s takes no value", name);
    if (flag->type == PARAMETER_SWITCH || equals)
        return add(cli, flag, equals ? equals + 1 : "") < 0 ? cli->error.code : 1;
    if (!next || strncmp(next, "--", 2) == 0)
        return MISUSE(cli, "%s needs a value: %s %s", name, name, flag->value);
    return add(cli, flag, next) < 0 ? cli->error.code : 2;
}

static int take_operand(struct cli *cli, const char *word)
{
    for (const struct parameter *at = cli->command->parameters; at && at->name; at++)
        if (!parameter_is_flag(at) && (at->repeats || !argument_given(cli, at->name)))
            return add(cli, at, word) < 0 ? cli->error.code : 1;
    return MISUSE(cli, "unexpected argument '%.60s'", word);
}

int arguments_parse(struct cli *cli, char **words, size_t count)
{
    bool flags_ended = false;

    cli->arguments = heap_zeroed((count + 1) * sizeof(*cli->arguments));
    for (size_t i = 0; i < count;) {
        int taken = 1;
        if (flags_ended || words[i][0] != '-' || words[i][1] == '\0')
            taken = take_operand(cli, words[i]);
        else if (strcmp(words[i], "--") == 0)
            flags_ended = true;
        else
            taken = take_flag(cli, words[i], i + 1 < count ? words[i + 1] : NULL);
        if (taken < 0)
            return taken;
        i += (size_t)taken;
    }
    for (const struct parameter *at = cli->command->parameters; at && at->name; at++)
        if (at->required && !argument_given(cli, at->name))
            return MISUSE(cli, "%s is missing", at->name);
    return 0;
}

#include "apps/meshctl/spawn_arguments.h"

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

int spawn_arguments_pass(struct cli *cli, json_t *arguments)
{
    static const char *const texts[][2] = {
        {"name", "NAME"},         {"kind", "--kind"},     {"node", "--node"},
        {"require", "--require"}, {"prefer", "--prefer"}, {"group", "--spread"},
        {"filter", "--filter"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(texts); i++)
        if (pass_text(arguments, texts[i][0], cli, texts[i][1]) < 0)
            return cli->error.code;
    pass_number(arguments, "worker", cli, "--worker");
    return 0;
}

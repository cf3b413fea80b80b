#include "apps/meshctl/spawn_arguments.h"

#include "common/text.h"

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

static int add_setting(struct cli *cli, json_t *settings, const char *text)
{
    size_t key_length = strcspn(text, "=");

    if (key_length == 0 || text[key_length] != '=')
        return MISUSE(cli, "--set takes KEY=VALUE, not '%.60s'", text);
    if (json_object_getn(settings, text, key_length))
        return MISUSE(cli, "--set gives '%.*s' twice", (int)MIN(key_length, 60), text);
    if (json_object_setn_new(settings, text, key_length, json_string(text + key_length + 1)) < 0)
        return MISUSE(cli, "--set '%.60s' is not UTF-8", text);
    return 0;
}

int pass_settings(json_t *to, struct cli *cli)
{
    if (argument_given(cli, "--set"))
        json_object_set_new(to, "settings", json_object());
    for (size_t i = 0; argument_at(cli, "--set", i); i++)
        if (add_setting(cli, json_object_get(to, "settings"), argument_at(cli, "--set", i)) < 0)
            return cli->error.code;
    return 0;
}

int pass_count(json_t *to, const char *key, struct cli *cli, const char *name)
{
    const char *text = argument_text(cli, name);
    uint64_t count;

    if (!text || strcmp(text, "workers") == 0)
        return pass_text(to, key, cli, name);
    if (!text_to_u64(text, &count) || count > GROUP_MEMBERS_MAX)
        return MISUSE(cli, "%s takes a number up to %d, or 'workers', not '%.60s'", name,
                      GROUP_MEMBERS_MAX, text);
    json_object_set_new(to, key, json_integer((json_int_t)count));
    return 0;
}

int pass_routing(json_t *to, struct cli *cli)
{
    const char *text = argument_text(cli, "--weights");

    if (text)
        json_object_set_new(to, "weights", json_array());
    for (const char *at = text; at; at = strchr(at, ',') ? strchr(at, ',') + 1 : NULL) {
        char word[8];
        uint64_t weight;
        text_copy(word, MIN(strcspn(at, ",") + 1, sizeof(word)), at);
        if (strcspn(at, ",") >= sizeof(word) || !text_to_u64(word, &weight) || weight < 1 ||
            weight > WEIGHT_MOST)
            return MISUSE(cli, "--weights takes numbers from 1 to %d, such as 3,1, not '%.60s'",
                          WEIGHT_MOST, text);
        json_array_append_new(json_object_get(to, "weights"), json_integer((json_int_t)weight));
    }
    return pass_text(to, "routing", cli, "--routing");
}

/* meshctl: finds the command, runs it, and turns its failure into a message and an exit code. */
#include <fcntl.h>
#include <meshplane/client.h>
#include <stdlib.h>
#include <unistd.h>

#include "apps/meshctl/complete.h"
#include "apps/meshctl/help.h"
#include "apps/meshctl/print.h"
#include "common/config_spelling.h"
#include "common/identity.h"

#define EXIT_USAGE 2

/* The words of the command line that are not used yet. */
struct line {
    char **words;
    size_t count;
};

static bool has_flag(const struct line *line, const char *flag)
{
    for (size_t i = 0; i < line->count && strcmp(line->words[i], "--") != 0; i++)
        if (strcmp(line->words[i], flag) == 0)
            return true;
    return false;
}

/* Removes and gives the first word that is neither a flag nor a common flag's value, or NULL. */
static const char *take_word(struct line *line)
{
    for (size_t i = 0; i < line->count; i++) {
        char *word = line->words[i];
        if (word[0] != '-') {
            memmove(&line->words[i], &line->words[i + 1], (--line->count - i) * sizeof(word));
            return word;
        }
        for (const struct parameter *at = common_parameters; at->name; at++)
            i += at->value && strcmp(word, at->name) == 0;
    }
    return NULL;
}

static bool is_family(const char *word)
{
    size_t length = strlen(word);

    for (const struct command *const *at = commands; *at; at++)
        if (strncmp((*at)->name, word, length) == 0 && (*at)->name[length] == ' ')
            return true;
    return false;
}

static int find_command(struct cli *cli, const char *first, const char *second)
{
    char name[80];
    struct spelling spelling = {.typed = name};

    snprintf(name, sizeof(name), "%s%s%s", first, second ? " " : "", second ? second : "");
    for (const struct command *const *at = commands; *at; at++) {
        if (strcmp((*at)->name, name) == 0) {
            cli->command = *at;
            return 0;
        }
        spelling_offer(&spelling, (*at)->name);
    }
    if (spelling.nearest)
        return MISUSE(cli, "unknown command '%s': did you mean '%s'?", name, spelling.nearest);
    return MISUSE(cli, "unknown command '%s': `meshctl help` lists them", name);
}

static int print_version(const struct cli *cli)
{
    if (cli->json)
        print_json(json_pack("{s:s}", "version", MESHPLANE_VERSION));
    else
        puts("meshctl " MESHPLANE_VERSION);
    return 0;
}

/* These two are for programs. They come first, since any word may follow --complete. */
static bool answer_tool(const struct line *line)
{
    if (line->count >= 1 && strcmp(line->words[0], "--complete") == 0)
        complete_line(line->words + 1, line->count - 1);
    else if (line->count == 1 && strcmp(line->words[0], "--describe") == 0)
        print_json(help_describe());
    else
        return false;
    return true;
}

static int dispatch(struct cli *cli, struct line *line)
{
    bool help = has_flag(line, "--help") || has_flag(line, "-h");
    const char *first = take_word(line);

    if (!first && has_flag(line, "--version"))
        return print_version(cli);
    if (first && strcmp(first, "help") == 0) {
        help = true;
        first = take_word(line);
    }
    bool family = first && is_family(first);
    const char *second = family ? take_word(line) : NULL;
    if (!first || (family && !second)) {
        help_list(help ? stdout : stderr, first ? first : "");
        return help ? 0 : MISUSE(cli, "choose one of these commands");
    }
    if (find_command(cli, first, second) < 0)
        return cli->error.code;
    if (help) {
        help_command(stdout, cli->command);
        return 0;
    }
    int result = arguments_parse(cli, line->words, line->count);
    return result < 0 ? result : cli->command->run(cli);
}

static void report(const struct cli *cli)
{
    const struct error *error = &cli->error;

    fprintf(stderr, "meshctl: %s\n", error->text);
    if (cli->misused && cli->command)
        help_usage(stderr, cli->command);
    if (cli->json)
        print_json(json_pack("{s:{s:s,s:s}}", "error", "code", error_name(error->code), "message",
                             error->text));
}

/* A socket or a key file must never be given the number of a standard stream that was closed. */
static void fill_standard_streams(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0)
            INVARIANT(open("/dev/null", O_RDWR) == fd);
}

int main(int argc, char **argv)
{
    struct line line = {.words = argv + 1, .count = (size_t)MAX(argc - 1, 0)};
    struct cli cli = {.json = has_flag(&line, "--json")};

    fill_standard_streams();
    identity_setup();
    int result = answer_tool(&line) ? 0 : dispatch(&cli, &line);
    if (cli.client)
        mesh_client_close(cli.client);
    if (result == 0 && (fflush(stdout) != 0 || ferror(stdout)))
        result = FAIL(&cli.error, -EIO, "cannot write the result: %s", strerror(errno));
    if (result < 0)
        report(&cli);
    free(cli.arguments);
    if (result < 0)
        return cli.misused ? EXIT_USAGE : EXIT_FAILURE;
    return EXIT_SUCCESS;
}

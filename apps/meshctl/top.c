/* meshctl top: draws the view again and again. */
#include <stdio.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "apps/meshctl/signals.h"
#include "apps/meshctl/top_view.h"
#include "common/clock.h"

/* The other screen, with no cursor and no wrapping, and back. */
#define ENTER_SCREEN "\033[?1049h\033[?25l\033[?7l"
#define LEAVE_SCREEN "\033[?7h\033[?25h\033[?1049l"
#define CLEAR_SCREEN "\033[H\033[J"

#define SECTION_LINES 2 /* its heading, and the line after it */

static const struct section {
    const char *key;
    const char *const *columns;
} sections[] = {
    {"nodes", (const char *[]){"node", "state", "health", "maintenance", "daemons", "busy_percent",
                               "events_per_s", "drops_per_s", NULL}},
    {"workers", (const char *[]){"node", "worker", "responsive", "busy_percent", "events_per_s",
                                 "rx_per_s", "tx_per_s", NULL}},
    {"daemons", (const char *[]){"daemon", "kind", "node", "worker", "events_per_s",
                                 "outputs_per_s", "errors", "state_bytes", "held_back", NULL}},
    {"moves", (const char *[]){"name", "from", "to", "reason", "phase", "sent_bytes", "state_bytes",
                               "pause_us", NULL}},
};

struct screen {
    bool is_taken;
    bool reads_keys;
    struct termios before;
    int signals;
};

static void take_screen(struct screen *screen)
{
    screen->is_taken = true;
    screen->reads_keys =
        tcgetpgrp(STDIN_FILENO) == getpgrp() && tcgetattr(STDIN_FILENO, &screen->before) == 0;
    if (screen->reads_keys) {
        struct termios raw = screen->before;
        raw.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
        raw.c_cc[VSUSP] = _POSIX_VDISABLE; /* it would leave the shell on this screen */
        tcsetattr(STDIN_FILENO, TCSANOW, &raw);
    }
    setvbuf(stdout, NULL, _IOFBF, 0);
    fputs(ENTER_SCREEN, stdout);
}

static void leave_screen(const struct screen *screen)
{
    if (screen->reads_keys)
        tcsetattr(STDIN_FILENO, TCSAFLUSH, &screen->before);
    if (screen->is_taken)
        fputs(LEAVE_SCREEN, stdout);
    fflush(stdout);
}

/* Takes rows from the longest section until all fit the terminal. */
static void fit(json_t *view)
{
    struct winsize size;
    size_t room = ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_row ? size.ws_row : 24;

    for (;;) {
        json_t *longest = NULL;
        size_t lines = 0;
        for (size_t i = 0; i < ARRAY_LENGTH(sections); i++) {
            json_t *rows = json_object_get(view, sections[i].key);
            lines += json_array_size(rows) ? json_array_size(rows) + SECTION_LINES : 0;
            longest = json_array_size(rows) > json_array_size(longest) ? rows : longest;
        }
        if (lines < room || !longest)
            return;
        json_array_remove(longest, json_array_size(longest) - 1);
    }
}

static void draw(const struct screen *screen, json_t *view)
{
    if (screen->is_taken) {
        fit(view);
        fputs(CLEAR_SCREEN, stdout);
    }
    for (size_t i = 0; i < ARRAY_LENGTH(sections); i++) {
        const json_t *rows = json_object_get(view, sections[i].key);
        if (json_array_size(rows) == 0)
            continue;
        print_table(rows, sections[i].columns);
        putchar('\n');
    }
    if (screen->reads_keys)
        fputs("q quits", stdout);
}

/* Says whether to go on. */
static bool pause_until(struct cli *cli, const struct screen *screen, uint64_t deadline)
{
    struct pollfd watched[] = {{screen->signals, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
    char key;

    do {
        cluster_wait(cli, watched, 1 + screen->reads_keys, deadline);
        if (watched[0].revents ||
            (watched[1].revents && (read(STDIN_FILENO, &key, 1) != 1 || key == 'q')))
            return false;
    } while (clock_now() < deadline);
    return true;
}

static int watch(struct cli *cli, const struct screen *screen, json_t **before)
{
    uint64_t interval = argument_number(cli, "--interval") * MILLISECOND;
    uint64_t count = argument_number(cli, "--count");
    json_t *now;

    for (uint64_t shown = 0; (!count || shown < count) && fflush(stdout) == 0 &&
                             pause_until(cli, screen, clock_now() + interval);) {
        int status = top_look(cli, &now);
        /* The node that was being asked has gone. If no other answers, the next look says so. */
        if (status == -ENOTCONN)
            continue;
        if (status < 0)
            return status;
        json_t *view = top_compare(*before, now);
        if (cli->json)
            print_json(json_incref(view));
        else
            draw(screen, view);
        json_decref(view);
        json_decref(*before);
        *before = now;
        shown++;
    }
    return 0;
}

static int run_top(struct cli *cli)
{
    struct screen screen = {0};
    json_t *before;

    if (top_look(cli, &before) < 0)
        return cli->error.code;
    int status = screen.signals = signals_catch(&cli->error);
    if (status >= 0) {
        if (isatty(STDOUT_FILENO) && !cli->json && !argument_given(cli, "--count")) {
            json_t *view = top_compare(NULL, before);
            take_screen(&screen);
            draw(&screen, view);
            json_decref(view);
        }
        status = watch(cli, &screen, &before);
        leave_screen(&screen);
        close(screen.signals);
    }
    json_decref(before);
    return status;
}

const struct command top_command = {
    "top",
    "Watch the nodes, their workers, the busiest daemons and the moves",
    (const struct parameter[]){
        {"--interval", PARAMETER_NUMBER, "The time between two views", "MS", "1000", .min = 50,
         .max = 3600000},
        {"--count", PARAMETER_NUMBER, "Print that many views, and end", "N", .min = 1,
         .max = UINT32_MAX},
        {0},
    },
    run_top,
};

/*
 * launch [--cover FOLDER WITH] COMMAND...: how the harness starts a process. The command is killed
 * when its parent ends. With --cover it sees WITH in place of FOLDER, if it may have mounts of its
 * own. setpriv, unshare and mount do as much, but take longer to load than most commands to run.
 */
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <unistd.h>

#define EXIT_NOT_RUN 127

static int fail(const char *what)
{
    perror(what);
    return EXIT_NOT_RUN;
}

int main(int argc, char **argv)
{
    char **command = argv + 1;

    if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0)
        return fail("prctl");
    if (argc > 4 && strcmp(argv[1], "--cover") == 0) {
        command += 3;
        /* As a slave, the namespace passes no mount back to the machine's. */
        if (unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) == 0 &&
            mount(argv[3], argv[2], NULL, MS_BIND, NULL) != 0)
            return fail(argv[2]);
    }
    if (!*command) {
        fputs("usage: launch [--cover FOLDER WITH] COMMAND...\n", stderr);
        return EXIT_NOT_RUN;
    }
    execvp(*command, command);
    return fail(*command);
}

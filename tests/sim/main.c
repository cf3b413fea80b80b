/* The simulator's command line, and the processes that share a range of seeds. */
#include <getopt.h>
#include <malloc.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/text.h"
#include "tests/sim/scenarios.h"
#include "tests/sim/sim.h"

#define JOBS_MAX 64
#define EXIT_USAGE 2

static const char usage[] =
    "usage: ./run sim --seed N                 Replay one run, and print its trace\n"
    "       ./run sim --seeds N [--first N]    Try that many, from seed 1 or the one given\n"
    "                 [--keep-going]           Go on after a seed has failed\n"
    "                 [--kills]                With either: kill one node in one phase of one "
    "move\n"
    "       ./run sim --traffic NODES          Measure an idle cluster's control traffic\n";

static struct run_totals (*scenario)(uint64_t seed, bool tracing) = scenario_storm;

/* Shared with the jobs, so that a job that dies leaves its seed behind. */
struct board {
    atomic_uint_fast64_t next;
    uint64_t end;
    struct job {
        pid_t pid;
        uint64_t seed;
        uint64_t passed;
        struct run_totals totals;
    } jobs[JOBS_MAX];
};

static void add_totals(struct run_totals *sum, struct run_totals run)
{
    sum->events += run.events;
    sum->outputs += run.outputs;
    sum->moves += run.moves;
    sum->promotions += run.promotions;
    sum->discontinuities += run.discontinuities;
    sum->digest += run.digest;
}

static void print_totals(const struct run_totals *totals)
{
    printf("%" PRIu64 " events, %" PRIu64 " outputs read, %" PRIu64 " promotions, %" PRIu64
           " moves, %" PRIu64 " discontinuities, digest %016" PRIx64 "\n",
           totals->events, totals->outputs, totals->promotions, totals->moves,
           totals->discontinuities, totals->digest);
}

static void start_job(struct board *board, struct job *job)
{
    fflush(stdout);
    pid_t pid = fork();

    INVARIANT(pid >= 0);
    if (pid > 0) {
        job->pid = pid;
        return;
    }
    for (uint64_t seed; (seed = atomic_fetch_add(&board->next, 1)) < board->end; job->passed++) {
        job->seed = seed;
        add_totals(&job->totals, scenario(seed, false));
    }
    exit(EXIT_SUCCESS);
}

static int run_seeds(uint64_t first, uint64_t count, bool keep_going)
{
    struct board *board =
        mmap(NULL, sizeof(*board), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    struct run_totals totals = {0};
    uint64_t passed = 0;
    uint64_t failed = 0;
    cpu_set_t cpus;
    int status;

    INVARIANT(board != MAP_FAILED && sched_getaffinity(0, sizeof(cpus), &cpus) == 0);
    int job_count = MIN(CPU_COUNT(&cpus), JOBS_MAX);
    board->next = first;
    board->end = first + count;
    for (int i = 0; i < job_count; i++)
        start_job(board, &board->jobs[i]);
    for (pid_t pid; (pid = wait(&status)) > 0;) {
        for (struct job *job = board->jobs; status != 0 && job < board->jobs + job_count; job++) {
            if (job->pid != pid)
                continue;
            failed++;
            printf("seed %" PRIu64 " failed: replay it with `./run sim --seed %" PRIu64 "%s`\n",
                   job->seed, job->seed, scenario == scenario_kill ? " --kills" : "");
            if (!keep_going)
                board->next = board->end;
            else if (board->next < board->end)
                start_job(board, job);
        }
    }
    for (int i = 0; i < job_count; i++) {
        add_totals(&totals, board->jobs[i].totals);
        passed += board->jobs[i].passed;
    }
    print_totals(&totals);
    printf("seeds: %" PRIu64 " passed, %" PRIu64 " failed\n", passed, failed);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
    enum {
        SEED,
        SEEDS,
        FIRST,
        TRAFFIC,
        KEEP_GOING,
        KILLS,
        OPTION_COUNT
    };
    static const struct option options[] = {
        {"seed", required_argument, NULL, SEED},
        {"seeds", required_argument, NULL, SEEDS},
        {"first", required_argument, NULL, FIRST},
        {"traffic", required_argument, NULL, TRAFFIC},
        {"keep-going", no_argument, NULL, KEEP_GOING},
        {"kills", no_argument, NULL, KILLS},
        {0},
    };
    uint64_t values[OPTION_COUNT] = {[FIRST] = 1};
    bool given[OPTION_COUNT] = {0};
    bool valid = true;

    for (int option; valid && (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        valid = option < OPTION_COUNT && (!optarg || text_to_u64(optarg, &values[option]));
        if (valid)
            given[option] = true;
    }
    if (!valid || optind < argc || given[SEED] + given[SEEDS] + given[TRAFFIC] != 1 ||
        (given[TRAFFIC] && (values[TRAFFIC] < 2 || values[TRAFFIC] > MACHINES_MAX))) {
        fputs(usage, stderr);
        return EXIT_USAGE;
    }
    /* Fresh pages are slow, so each run reuses the last one's. */
    mallopt(M_TRIM_THRESHOLD, 1 << 30);
    mallopt(M_MMAP_THRESHOLD, 1 << 24);
    world_setup();
    if (given[KILLS])
        scenario = scenario_kill;
    if (given[SEEDS])
        return run_seeds(values[FIRST], values[SEEDS], given[KEEP_GOING]);
    if (given[TRAFFIC]) {
        scenario_traffic((unsigned)values[TRAFFIC]);
        return EXIT_SUCCESS;
    }
    setvbuf(stdout, NULL, _IOLBF, 0); /* so that a crash leaves the whole trace */
    struct run_totals totals = scenario(values[SEED], true);
    print_totals(&totals);
    return EXIT_SUCCESS;
}

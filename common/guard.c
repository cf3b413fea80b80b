#include "common/guard.h"

#include <pthread.h>
#include <setjmp.h>
#include <signal.h>

#include "common/heap.h"

#define SPARE_STACK_SIZE (128 * KIB)

static struct {
    int number;
    const char *name;
    struct sigaction before;
} faults[] = {
    {.number = SIGSEGV, "SIGSEGV"}, {.number = SIGBUS, "SIGBUS"},   {.number = SIGFPE, "SIGFPE"},
    {.number = SIGILL, "SIGILL"},   {.number = SIGABRT, "SIGABRT"}, {.number = SIGTRAP, "SIGTRAP"},
};

static _Thread_local struct {
    sigjmp_buf *volatile landing;
    volatile sig_atomic_t caught;
    void *stack;
    stack_t stack_before;
} guard __attribute__((tls_model("initial-exec")));

const char *guard_signal_name(int number)
{
    for (size_t i = 0; i < ARRAY_LENGTH(faults); i++)
        if (faults[i].number == number)
            return faults[i].name;
    return "a signal";
}

static void on_fault(int number, siginfo_t *information, void *context)
{
    /* One that kill() sent is meant for the process, whatever this thread happens to be running. */
    if (guard.landing && guard.stack && information->si_code != SI_USER) {
        guard.caught = number;
        siglongjmp(*guard.landing, 1);
    }
    for (size_t i = 0; i < ARRAY_LENGTH(faults); i++)
        sigaction(faults[i].number, &faults[i].before, NULL);
    /* A true fault comes again by itself, with its address for the core dump. */
    if (information->si_code <= 0 || number == SIGTRAP)
        raise(number);
}

/* With SA_NODEFER the signal stays unblocked, so a landing need not restore the mask. */
static void install(void)
{
    struct sigaction action = {.sa_sigaction = on_fault,
                               .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER};

    for (size_t i = 0; i < ARRAY_LENGTH(faults); i++)
        sigaction(faults[i].number, &action, &faults[i].before);
}

void guard_enable(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, install);
    guard.stack = heap_resize(NULL, SPARE_STACK_SIZE);
    sigaltstack(&(stack_t){.ss_sp = guard.stack, .ss_size = SPARE_STACK_SIZE}, &guard.stack_before);
}

void guard_disable(void)
{
    if (!guard.stack)
        return;
    sigaltstack(&guard.stack_before, NULL);
    free(guard.stack);
    guard.stack = NULL;
}

int guard_call(void (*function)(void *), void *argument)
{
    sigjmp_buf *outer = guard.landing;
    sigjmp_buf landing;

    if (sigsetjmp(landing, 0)) {
        guard.landing = outer;
        return guard.caught;
    }
    guard.landing = &landing;
    function(argument);
    guard.landing = outer;
    return 0;
}

void guard_abort(void)
{
    guard.landing = NULL;
    abort();
}

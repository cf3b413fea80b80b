#include "drivers/memif_guard.h"

#include <dlfcn.h>
#include <linux/membarrier.h>
#include <rte_alarm.h>
#include <rte_ethdev.h>
#include <rte_interrupts.h>
#include <semaphore.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The dynamic linker gives the driver the program's definition of a name before a library's. */
#define INTERPOSED __attribute__((visibility("default")))

#define CONTROL_MESSAGE_SIZE 128
#define GRACE_POLL_US 50

typedef int callback_function(const struct rte_intr_handle *handle, rte_intr_callback_fn callback,
                              void *argument);

static struct memif_guard guards[RTE_MAX_ETHPORTS];
static _Thread_local struct memif_guard *starting;

static callback_function *original(const char *name)
{
    callback_function *function = (callback_function *)dlsym(RTLD_NEXT, name);

    INVARIANT(function);
    return function;
}

/* The grace period. It sleeps, since the worker may need this very CPU to finish its burst. */
static void wait_for_worker(struct memif_guard *guard)
{
    atomic_fetch_add(&guard->changes, 1);
    if (guard->is_fenced_remotely)
        INVARIANT(syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0) == 0);
    unsigned passes = atomic_load(&guard->passes);

    while (passes % 2 && atomic_load(&guard->passes) == passes)
        usleep(GRACE_POLL_US);
}

/* The arguments do not say which device is going, so this waits for them all. */
INTERPOSED int rte_intr_callback_unregister(const struct rte_intr_handle *handle,
                                            rte_intr_callback_fn callback, void *argument)
{
    for (size_t i = 0; i < ARRAY_LENGTH(guards); i++) {
        if (!atomic_load(&guards[i].started))
            continue;
        wait_for_worker(&guards[i]);
        if (guards[i].channel == argument)
            guards[i].channel = NULL;
    }
    return original(__func__)(handle, callback, argument);
}

/* Notes a client's channel, since nothing else tells a slow handshake from one that was refused. */
INTERPOSED int rte_intr_callback_register(const struct rte_intr_handle *handle,
                                          rte_intr_callback_fn callback, void *argument)
{
    if (starting)
        starting->channel = argument;
    return original(__func__)(handle, callback, argument);
}

static bool is_control_message(int file, const struct msghdr *message)
{
    int type = 0;
    socklen_t size = sizeof(type);

    return message->msg_iovlen == 1 && message->msg_iov[0].iov_len == CONTROL_MESSAGE_SIZE &&
           getsockopt(file, SOL_SOCKET, SO_TYPE, &type, &size) == 0 && type == SOCK_SEQPACKET;
}

/*
 * If a client dies before the server's greeting, the driver closes the socket but leaves it
 * registered, and the EAL aborts. Told that the greeting went out, the driver reads the end of the
 * stream next, which it handles well. Every other caller gets the plain system call.
 */
INTERPOSED ssize_t sendmsg(int file, const struct msghdr *message, int flags)
{
    ssize_t sent = syscall(SYS_sendmsg, file, message, flags);
    int code = errno;

    if (sent < 0 && (code == EPIPE || code == ECONNRESET) && is_control_message(file, message))
        return CONTROL_MESSAGE_SIZE;
    errno = code;
    return sent;
}

bool memif_guard_works(void)
{
    return dlsym(RTLD_DEFAULT, "rte_intr_callback_unregister") == rte_intr_callback_unregister &&
           dlsym(RTLD_DEFAULT, "rte_intr_callback_register") == rte_intr_callback_register &&
           dlsym(RTLD_DEFAULT, "sendmsg") == sendmsg;
}

struct memif_guard *memif_guard_of(uint16_t device)
{
    guards[device].device = device;
    guards[device].is_fenced_remotely =
        syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0) == 0;
    atomic_fetch_add(&guards[device].changes, 1); /* so that the first to enter checks the link */
    return &guards[device];
}

bool memif_guard_check_link(struct memif_guard *guard, unsigned changes)
{
    struct rte_eth_link link;

    /* For a memif this only reads a field. */
    if (!atomic_load(&guard->started) || rte_eth_link_get_nowait(guard->device, &link) != 0 ||
        !link.link_status)
        return false;
    atomic_thread_fence(memory_order_acquire);
    guard->checked = changes;
    return true;
}

int memif_guard_start(struct memif_guard *guard)
{
    starting = guard;
    int result = rte_eth_dev_start(guard->device);
    starting = NULL;
    if (result != 0)
        guard->channel = NULL;
    atomic_store(&guard->started, result == 0);
    return result;
}

void memif_guard_stop(struct memif_guard *guard)
{
    if (!atomic_exchange(&guard->started, false))
        return;
    wait_for_worker(guard);
    rte_eth_dev_stop(guard->device);
    guard->channel = NULL;
}

struct call {
    void (*function)(void *);
    void *argument;
    sem_t done;
};

static void run_call(void *argument)
{
    struct call *call = argument;

    call->function(call->argument);
    sem_post(&call->done);
}

void memif_guard_call(void (*function)(void *), void *argument)
{
    struct call call = {.function = function, .argument = argument};

    sem_init(&call.done, 0, 0);
    INVARIANT(rte_eal_alarm_set(1, run_call, &call) == 0);
    while (sem_wait(&call.done) != 0)
        INVARIANT(errno == EINTR);
    sem_destroy(&call.done);
}

/*
 * Survives a crash in a plugin's code: a bad address, an illegal instruction, a division by zero, a
 * stack overflow or abort(). Whatever the code was changing is then not to be trusted. Any thread.
 */
#pragma once

/* For each thread that is to survive. Without it, a guarded call crashes like any other. */
void guard_enable(void);
void guard_disable(void);

/* Gives 0, or the signal that cut the call short. It makes no system call, and may be nested. */
int guard_call(void (*function)(void *), void *argument);
/* Ends the process, even from inside a guarded call: the fault is not the plugin's. */
__attribute__((noreturn)) void guard_abort(void);

/* Such as "SIGSEGV". */
const char *guard_signal_name(int number);

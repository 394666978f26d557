// Ends, or diverges, in the way that its argument names.
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef VARIANT
static volatile int is_variant = 1;
#else
static volatile int is_variant = 0;
#endif

static long counters[2];

__attribute__((always_inline)) static inline int show(uintptr_t word) {
	return write(STDOUT_FILENO, &word, sizeof word) != sizeof word;
}

// It hides its return address, so that the frames beyond it can only be guessed.
__attribute__((noipa, optimize("no-omit-frame-pointer"))) static int leak(void) {
	volatile uintptr_t *slot = (uintptr_t *)__builtin_frame_address(0) + 1, back = *slot;
	*slot = 1;
	int failed = show((uintptr_t)slot);
	*slot = back;
	return failed;
}

static void *count(void *unused) {
	__sync_fetch_and_add(&counters[0], 1);
	return unused;
}

static int run_thread(void) {
	pthread_t thread;
	return pthread_create(&thread, NULL, count, NULL) || pthread_join(thread, NULL);
}

__attribute__((noipa)) static void count_up(void) { __sync_fetch_and_add(&counters[0], 1); }
__attribute__((noipa)) static void count_down(void) { __sync_fetch_and_sub(&counters[1], 1); }
static void ask_parent(void) { syscall(SYS_getppid); }
static void ask_user(void) { syscall(SYS_getuid); }

// Replicas part at the first bit in which their stack addresses differ.
static void spell_address(void (*one)(void), void (*zero)(void)) {
	for (uintptr_t bits = (uintptr_t)&bits; bits; bits >>= 1)
		(bits & 1 ? one : zero)();
}

static void *spell_in_sync_ops(void *unused) {
	spell_address(count_up, count_down);
	return unused;
}

static int outlive_leak(void) {
	if (fork() == 0)
		_exit(leak());
	return wait(NULL) < 0 || puts("went on") < 0;
}

int main(int argc, char **argv) {
	const char *how = argc > 1 ? argv[1] : "";
	pthread_t thread;
	if (!strcmp(how, "data"))
		return leak() + 10;
	if (!strcmp(how, "code"))
		return show((uint32_t)(uintptr_t)main);
	if (!strcmp(how, "whole-code"))
		return show((uintptr_t)main);
	if (!strcmp(how, "child"))
		return outlive_leak();
	if (!strcmp(how, "argument"))
		lseek(-1, (off_t)&argc, SEEK_SET);
	if (!strcmp(how, "call"))
		spell_address(ask_parent, ask_user);
	if (!strcmp(how, "sync") && !pthread_create(&thread, NULL, spell_in_sync_ops, NULL))
		pthread_join(thread, NULL);
	if (!strcmp(how, "crash") && is_variant)
		__builtin_trap();
	if (!strcmp(how, "signal"))
		raise(SIGTERM);
	if (!strcmp(how, "ptrace"))
		ptrace(PTRACE_TRACEME, 0, NULL, NULL);
	if (!strcmp(how, "thread") && run_thread())
		return 1;
	return puts("ok") < 0;
}

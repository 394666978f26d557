// Names its own functions, variables and frames in system calls. Each lies elsewhere in another build.
#include "../../testdata/check.h"
#include <semaphore.h>
#include <sys/wait.h>
#include <x86intrin.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER, robust;
static unsigned long order;

#ifndef __OPTIMIZE__
// An optimiser might drop such a table. It needs relocating, so more pages are made read-only at the start.
const void *const table[2048] = {&lock};
#endif

HANDLER(on_signal) { say("handled\n"); }

HANDLER(on_fault) {
	say("faulted\n");
	_exit(0);
}

THREAD(work) {
	for (int i = 0; i < 50; i++) {
		OK(pthread_mutex_lock(&lock));
		order = order * 31 + (unsigned long)gettid();
		sched_yield();
		OK(pthread_mutex_unlock(&lock));
	}
	OK(sem_post(argument));
	return NULL;
}

THREAD(abandon) {
	OK(pthread_mutex_lock(&robust));
	return NULL;
}

// Has the replicas compare a value that varies from run to run.
static void agree(unsigned long value) { CHECK(write(-1, &value, sizeof value) < 0); }

static void use_threads(void) {
	sem_t done;
	OK(sem_init(&done, 0, 0));
	pthread_t first = spawn(work, (intptr_t)&done), second = spawn(work, (intptr_t)&done);
	OK(sem_wait(&done));
	OK(sem_wait(&done));
	join(first);
	join(second);
	agree(order);

	pthread_mutexattr_t kind;
	OK(pthread_mutexattr_init(&kind));
	OK(pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST));
	OK(pthread_mutex_init(&robust, &kind));
	join(spawn(abandon, 0));
	CHECK(pthread_mutex_lock(&robust) == EOWNERDEAD);
	say("joined\n");
}

static void run_child(const char *path, const char *word) {
	int status;
	if (fork() == 0)
		CHECK(execl(path, path, word, NULL) == 0);
	CHECK(wait(&status) > 0 && status == 0);
}

int main(int count, char **words) {
	handle(SIGUSR1, on_signal, 0);
	OK(raise(SIGUSR1));
	agree(__rdtsc());
	if (count == 1) {
		use_threads();
		run_child("/proc/self/exe", "again");
		run_child("/bin/echo", "another program");
	} else if (equal(words[1], "jump")) {
		void (*target)(void);
		CHECK(scanf("%p", (void **)&target) == 1);
		target();
	}
	handle(SIGSEGV, on_fault, 0);
	*(volatile char *)(uintptr_t)count = 0;
}

void hijacked(void) {
	say("hijacked\n");
	_exit(0);
}

// What the programs that fork and take signals share. They print only what is the same in every run.
#pragma once

#include "../../testdata/check.h"

#include <stdarg.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>

// Writes values that change from run to run to /dev/null. The replicas must still agree on them.
__attribute__((format(printf, 1, 2))) static inline void agree(const char *format, ...) {
	char text[256];
	va_list values;
	va_start(values, format);
	vsnprintf(text, sizeof text, format, values);
	va_end(values);
	int null = open("/dev/null", O_WRONLY);
	CHECK(write(null, text, strlen(text)) >= 0);
	OK(close(null));
}

// Runs body in a child process, which exits with its result.
static inline pid_t fork_child(int (*body)(int), int argument) {
	pid_t child = fork();
	CHECK(child >= 0);
	if (child == 0)
		_exit(body(argument));
	return child;
}

// Waits for a child, and returns its exit code, or minus the signal that killed it.
static inline int reap(pid_t child) {
	int status;
	CHECK(TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child);
	return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}

static inline int exit_with(int code) { return code; }

static inline int pause_forever(__attribute__((unused)) int unused) {
	for (;;)
		pause();
	return 1;
}

// Sends SIGALRM at the given interval, or no more if that is 0.
static inline void alarm_every(long microseconds) {
	struct itimerval timer = {{0, microseconds}, {0, microseconds}};
	OK(setitimer(ITIMER_REAL, &timer, NULL));
}

// Takes locks, its own and malloc's, and makes a call now and then, until the process ends.
static inline void *stay_busy(void *unused) {
	static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
	for (unsigned i = 0;; i++) {
		void *volatile memory = malloc(2000 + i % 1000);
		OK(pthread_mutex_lock(&lock));
		free(memory);
		OK(pthread_mutex_unlock(&lock));
		if (i % 64 == 0)
			usleep(100);
	}
	return unused;
}

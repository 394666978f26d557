// What every test program shares: checks that end it with a message, and small wrappers.
#pragma once

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : check_failed(__FILE__, __LINE__, #condition))
#define OK(call) CHECK((call) == 0)
#define FAILS(call, error) CHECK((long)(call) == -1 && errno == (error))
#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

__attribute__((noreturn)) static inline void check_failed(const char *file, int line, const char *condition) {
	dprintf(STDERR_FILENO, "%s:%d: failed: %s (errno %d)\n", file, line, condition, errno);
	_exit(1);
}

static inline int equal(const char *a, const char *b) { return strcmp(a, b) == 0; }

// Writes a line at once, for a test that is waiting for it. Safe in a signal handler.
static inline void say(const char *line) { CHECK(write(STDOUT_FILENO, line, strlen(line)) == (ssize_t)strlen(line)); }

static inline pthread_t spawn(void *(*body)(void *), intptr_t argument) {
	pthread_t thread;
	OK(pthread_create(&thread, NULL, body, (void *)argument));
	return thread;
}

static inline void *join(pthread_t thread) {
	void *result;
	OK(pthread_join(thread, &result));
	return result;
}

static inline struct timespec after_microseconds(clockid_t clock, long microseconds) {
	struct timespec time;
	OK(clock_gettime(clock, &time));
	time.tv_nsec += microseconds * 1000;
	time.tv_sec += time.tv_nsec / 1000000000;
	time.tv_nsec %= 1000000000;
	return time;
}

// Blocks a signal in this thread, and returns the set that holds just that signal.
static inline sigset_t block(int signal) {
	sigset_t set;
	sigemptyset(&set);
	sigaddset(&set, signal);
	OK(pthread_sigmask(SIG_BLOCK, &set, NULL));
	return set;
}

static inline void handle(int signal, void (*handler)(int, siginfo_t *, void *), int flags) {
	struct sigaction action;
	memset(&action, 0, sizeof action);
	action.sa_sigaction = handler;
	action.sa_flags = SA_SIGINFO | flags;
	OK(sigaction(signal, &action, NULL));
}

// Defines a handler for handle(), which need not use all its parameters.
#define HANDLER(name) \
	static void name(__attribute__((unused)) int signal, __attribute__((unused)) siginfo_t *info, \
	                 __attribute__((unused)) void *context)

// Defines a thread's function for spawn(), which need not use its parameter.
#define THREAD(name) static void *name(__attribute__((unused)) void *argument)

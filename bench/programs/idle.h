// Threads that only exist.
#pragma once
#include "check.h"
#include <pthread.h>
#include <unistd.h>

static inline void *idle(void *unused) {
	pause();
	return unused;
}

static inline void add_idle_thread(void) {
	pthread_t thread;
	CHECK(pthread_create(&thread, NULL, idle, NULL) == 0);
}

// Stand-ins for the GNU extensions that the threaded programs use and musl lacks.
#pragma once

#include "check.h"

// A mutex starts with its type.
#define PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP {{{PTHREAD_MUTEX_RECURSIVE}}}
#define PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP {{{PTHREAD_MUTEX_ERRORCHECK}}}
#define PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP PTHREAD_RWLOCK_INITIALIZER

static inline int pthread_cond_clockwait(pthread_cond_t *cond, pthread_mutex_t *mutex, clockid_t clock, const struct timespec *limit) {
	struct timespec now = after_microseconds(clock, 0);
	long left = (limit->tv_sec - now.tv_sec) * 1000000 + (limit->tv_nsec - now.tv_nsec) / 1000;
	struct timespec real = after_microseconds(CLOCK_REALTIME, left > 0 ? left : 0);
	return pthread_cond_timedwait(cond, mutex, &real);
}

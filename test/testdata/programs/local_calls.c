// Makes many calls that touch nothing outside, failing ones too. With an argument, it then makes
// a futex call whose value, or timeout, differs between replicas.
#include "../check.h"

#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>
#include <sys/time.h>

THREAD(return_at_once) { return NULL; }

int main(int argc, char **argv) {
	int word = 0;
	// A second thread turns the agent on at once.
	join(spawn(return_at_once, 0));
	FILE *sink = fopen("/dev/null", "w");
	for (int i = 0; i < 1000; i++) {
		struct timespec now = after_microseconds(CLOCK_MONOTONIC, 0), instant = {0, 1};
		struct timeval day;
		OK(gettimeofday(&day, NULL));
		OK(sched_yield());
		CHECK(syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 1, NULL) == -1 && errno == EAGAIN);
		CHECK(syscall(SYS_futex, &word, FUTEX_WAKE_PRIVATE, 1) == 0);
		if (i % 100 == 0) {
			CHECK(syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, &instant) == -1 && errno == ETIMEDOUT);
			CHECK(syscall(SYS_clock_gettime, CLOCK_MONOTONIC, 8) == -1 && errno == EFAULT);
			CHECK(syscall(SYS_clock_gettime, 999, &instant) == -1 && errno == EINVAL);
		}
		// The monitor compares what is written, so every replica must have the leader's results.
		fprintf(sink, "%ld %ld %ld %d %d %d\n", now.tv_nsec, day.tv_usec, time(NULL), getpid(), gettid(), sched_getcpu());
	}
	OK(fclose(sink));
	if (argc > 1) {
		int own = (int)((uintptr_t)&word >> 32);
		struct timespec timeout = {equal(argv[1], "timeout") ? own : 1, 0};
		syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, equal(argv[1], "value") ? own : 1, &timeout);
	}
	puts("ok");
}

// Prints values that differ between any two processes, from the main thread and from another.
#include "../check.h"

#include <sys/random.h>
#include <sys/time.h>
#include <sys/times.h>
#include <x86intrin.h>

static void print_times(void) {
	const clockid_t clocks[] = {CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_MONOTONIC_COARSE, CLOCK_BOOTTIME,
	                            CLOCK_PROCESS_CPUTIME_ID, CLOCK_THREAD_CPUTIME_ID};
	for (int i = 0; i < COUNT(clocks); i++) {
		struct timespec now = after_microseconds(clocks[i], 0);
		printf("clock %d %ld.%09ld\n", clocks[i], now.tv_sec, now.tv_nsec);
	}
	struct timeval day;
	struct tms used;
	OK(gettimeofday(&day, NULL));
	printf("day %ld.%06ld ticks %ld\n", day.tv_sec, day.tv_usec, times(&used));

	unsigned long long before = __rdtsc();
	usleep(1000);
	unsigned long long after = __rdtsc();
	CHECK(after > before);
	printf("rdtsc %llu %llu\n", before, after);
}

static void print_randomness(void) {
	uint64_t from_call, from_device;
	int device = open("/dev/urandom", O_RDONLY);
	CHECK(getrandom(&from_call, sizeof from_call, 0) == sizeof from_call);
	CHECK(read(device, &from_device, sizeof from_device) == sizeof from_device);
	CHECK(from_call != from_device);
	printf("random %lx %lx %x\n", from_call, from_device, arc4random());
}

THREAD(print_all) {
	print_times();
	print_randomness();
	printf("pid %d tid %d parent %d group %d session %d\n", getpid(), gettid(), getppid(), getpgrp(), getsid(0));
	return NULL;
}

int main(void) {
	printf("%ld\n", time(NULL));
	CHECK(gettid() == getpid());
	print_all(NULL);
	join(spawn(print_all, 0));
}

// For programs that time their own inner loop, which leaves out start-up. Their first argument is
// the least number of microseconds to run for, and they print the seconds that one operation took.
#pragma once
#include "check.h"
#include <time.h>
#include <unistd.h>

static inline double now(void) {
	struct timespec time;
	CHECK(clock_gettime(CLOCK_MONOTONIC, &time) == 0);
	return time.tv_sec + time.tv_nsec / 1e9;
}

// seconds_since counts the followers' time too. The clock is the leader's, which may be ahead of them
// until it asks for an effect.
static inline double seconds_since(double start) {
	CHECK(chdir(".") == 0);
	return now() - start;
}

// repeat returns the seconds that a step takes. The batches grow, so that the clock is seldom read.
static inline double repeat(double seconds, void (*step)(void)) {
	double start = now();
	long done = 0;
	do {
		for (long goal = done + done / 2 + 1; done < goal; done++)
			step();
	} while (now() - start < seconds);
	return seconds_since(start) / done;
}

static inline double time_step(const char *microseconds, void (*step)(void)) {
	double seconds = atol(microseconds) / 1e6;
	repeat(seconds / 4, step); // the warm-up
	return repeat(seconds, step);
}

static inline void print_seconds(double seconds) { printf("%e\n", seconds); }

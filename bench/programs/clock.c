// Times clock_gettime, in a program with one thread.
#include "timing.h"

static void read_clock(void) {
	static double last;
	double time = now();
	CHECK(time >= last);
	last = time;
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	print_seconds(time_step(argv[1], read_clock));
}

// A write that raises SIGIO returns only after the handler has run.
#include "../everyday.h"

static volatile int taken;

HANDLER(count) { taken++; }

int main(void) {
	int ends[2];
	handle(SIGIO, count, 0);
	OK(pipe(ends));
	OK(fcntl(ends[0], F_SETOWN, getpid()));
	OK(fcntl(ends[0], F_SETFL, O_ASYNC));
	for (int i = 1; i <= 20; i++)
		CHECK(write(ends[1], "x", 1) == 1 && taken == i);
}

// Loops for ever in the one replica whose stack is at the address that it is given.
#include "../check.h"

int main(void) {
	volatile char here = 0;
	unsigned long start, end;
	say("ready\n");
	CHECK(scanf("%lx %lx", &start, &end) == 2);
	while (start <= (uintptr_t)&here && (uintptr_t)&here < end)
		here++;
	say("left the loop\n");
}

// Two threads take turns through a plain variable, with no call and no atomic instruction.
#include "../../../testdata/check.h"

static volatile int step;

THREAD(take_turns) {
	for (int i = (int)(intptr_t)argument; i < 20; i += 2) {
		while (step != i) {}
		step = i + 1;
	}
	return NULL;
}

int main(void) {
	pthread_t other = spawn(take_turns, 1);
	take_turns(0);
	join(other);
	CHECK(step == 20);
	puts("ok");
}

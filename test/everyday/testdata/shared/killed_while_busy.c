// Processes are killed amid sync ops on a shared word, which the survivor goes on using.
#include "ledger.h"

static unsigned long *counter;

static int count_forever(int step) {
	for (;;)
		__atomic_fetch_add(counter, step, __ATOMIC_SEQ_CST);
	return 1;
}

int main(void) {
	counter = shared_memory(sizeof *counter);
	for (int i = 0; i < 10; i++) {
		unsigned long before = __atomic_add_fetch(counter, 1, __ATOMIC_SEQ_CST);
		pid_t child = fork_child(count_forever, 2);
		while (__atomic_add_fetch(counter, 1, __ATOMIC_SEQ_CST) == ++before)
			usleep(200);
		OK(kill(child, SIGKILL));
		CHECK(reap(child) == -SIGKILL);
		agree("%lu", __atomic_add_fetch(counter, 1, __ATOMIC_SEQ_CST));
	}
}

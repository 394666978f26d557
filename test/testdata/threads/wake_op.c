// A lock whose holder has the kernel both free it and wake a waiter, as Qt's semaphores do.
#include "schedule.h"

#include <stdatomic.h>
#include <sys/syscall.h>

// musl has no header for these. The last adds -1 to a word, and tests whether that was above 0.
enum { WAIT = 128, WAKE_OP = 128 + 5, RELEASE = 0x14fff000 };

static atomic_int taken, unused;
static struct history history;

static void step(int id, int round) {
	while (atomic_exchange(&taken, 1))
		syscall(SYS_futex, &taken, WAIT, 1, NULL);
	record(&history, id);
	mingle(round);
	CHECK(syscall(SYS_futex, &unused, WAKE_OP, 1, 1, &taken, RELEASE) >= 0);
}

int main(void) {
	race(ROUNDS / 3, step);
	return finish(&history, THREADS * (ROUNDS / 3));
}

// A lock whose holder has the kernel both free it and wake a waiter, as Qt's semaphores do.
#include "schedule.h"

#include <linux/futex.h>
#include <stdatomic.h>
#include <sys/syscall.h>

static atomic_int taken, unused;
static struct history history;

static void step(int id, int round) {
	while (atomic_exchange(&taken, 1))
		syscall(SYS_futex, &taken, FUTEX_WAIT_PRIVATE, 1, NULL);
	record(&history, id);
	mingle(round);
	CHECK(syscall(SYS_futex, &unused, FUTEX_WAKE_OP_PRIVATE, 1, 1, &taken, FUTEX_OP(FUTEX_OP_ADD, -1, FUTEX_OP_CMP_GT, 0)) >= 0);
}

int main(void) {
	race(ROUNDS / 3, step);
	return finish(&history, THREADS * (ROUNDS / 3));
}

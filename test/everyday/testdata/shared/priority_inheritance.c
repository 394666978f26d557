// A priority-inheritance mutex, whose word the kernel writes, among processes and among threads.
#include "ledger.h"

THREAD(work) { return (void *)(intptr_t)write_entries((intptr_t)argument); }

int main(void) {
	open_ledger(shared_memory(sizeof *ledger), PTHREAD_MUTEX_STALLED, PTHREAD_PRIO_INHERIT);
	contend_in_processes();

	pthread_t threads[WORKERS];
	for (int id = 0; id < WORKERS; id++)
		threads[id] = spawn(work, id);
	for (int id = 0; id < WORKERS; id++)
		join(threads[id]);
	audit();
}

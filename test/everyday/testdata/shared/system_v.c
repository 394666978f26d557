// A process-shared mutex in a private System V segment.
#include "ledger.h"

#include <sys/shm.h>

int main(void) {
	int segment = shmget(IPC_PRIVATE, sizeof *ledger, 0600);
	void *memory = shmat(segment, NULL, 0);
	OK(shmctl(segment, IPC_RMID, NULL));
	open_ledger(memory, PTHREAD_MUTEX_STALLED, PTHREAD_PRIO_NONE);
	contend_in_processes();
	OK(shmdt(memory));
}

// A process-shared mutex in a POSIX shared memory object.
#include "ledger.h"

int main(void) {
	char name[32];
	snprintf(name, sizeof name, "/tandem-test-%d", getpid());
	int fd = shm_open(name, O_RDWR | O_CREAT | O_EXCL, 0600);
	OK(shm_unlink(name));
	OK(ftruncate(fd, sizeof *ledger));
	open_ledger(mmap(NULL, sizeof *ledger, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0), PTHREAD_MUTEX_STALLED, PTHREAD_PRIO_NONE);
	contend_in_processes();
}

// A process-shared mutex in anonymous memory that children inherit.
#include "ledger.h"

int main(void) {
	open_ledger(shared_memory(sizeof *ledger), PTHREAD_MUTEX_STALLED, PTHREAD_PRIO_NONE);
	contend_in_processes();
}

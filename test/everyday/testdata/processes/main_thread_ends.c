// The first thread ends, and the process lives on in another.
#include "../everyday.h"

THREAD(outlive) {
	join((pthread_t)argument);
	OK(reap(fork_child(exit_with, 0)));
	puts("flushed by the last thread");
	return NULL;
}

int main(void) {
	spawn(outlive, pthread_self());
	pthread_exit(NULL);
}

// Threads make temporary files, so the seed is met in a process whose code has been patched.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void *make_files(void *unused) {
	for (int i = 0; i < 20; i++) {
		char name[] = "fileXXXXXX";
		if (close(mkstemp(name)))
			exit(1);
		puts(name);
	}
	return unused;
}

int main(void) {
	pthread_t other;
	if (pthread_create(&other, NULL, make_files, NULL))
		return 1;
	make_files(NULL);
	return pthread_join(other, NULL);
}

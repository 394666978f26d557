// The only other thread exits, again and again, while the main thread allocates. musl stops
// taking its locks at that moment.
#include "../check.h"

THREAD(leave) { return NULL; }

int main(void) {
	for (int round = 0; round < 30; round++) {
		pthread_t thread = spawn(leave, 0);
		for (int i = 0; i < 5000; i++) {
			void *volatile block = malloc(32);
			free(block);
		}
		join(thread);
	}
	puts("last\nok");
}

// Shows how far another thread has counted, with nothing to order the two, until replicas disagree.
#include "../../testdata/check.h"

static unsigned long *counter;

__attribute__((noipa)) static void bump(unsigned long *word) { ++*word; }
__attribute__((noipa)) static unsigned long peek(unsigned long *word) { return *word; }

THREAD(count) {
	for (;;)
		bump(counter);
	return NULL;
}

int main(void) {
	counter = calloc(1, sizeof *counter);
	spawn(count, 0);
	for (;;) {
		unsigned long seen = peek(counter);
		CHECK(write(-1, &seen, sizeof seen) < 0);
	}
}

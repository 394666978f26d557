// Shows where jemalloc puts large blocks in their pages, which it leaves to each thread's generator.
// The churn makes it read the clock, at moments that the same generator picks.
#include "../../testdata/check.h"

static void *show(void *name) {
	enum { PAGE = 4096, LARGE = 100000 };
	printf("%s ", (char *)name);
	for (int i = 0; i < 3000; i++) {
		char *block = malloc(LARGE + i % 7 * PAGE);
		CHECK(block != NULL);
		if (i < 12)
			printf("%03x", (unsigned)((uintptr_t)block % PAGE));
		free(block);
	}
	puts("");
	return NULL;
}

int main(void) {
	show("first");
	join(spawn(show, (intptr_t) "thread"));
	puts("ok");
}

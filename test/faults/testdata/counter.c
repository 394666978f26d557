// Has a sync op in the executable itself.
#include "../../testdata/check.h"

static long total;

THREAD(count) {
	for (int i = 0; i < 1000; i++)
		__atomic_fetch_add(&total, 1, __ATOMIC_SEQ_CST);
	return NULL;
}

int main(void) {
	pthread_t other = spawn(count, 0);
	count(NULL);
	join(other);
	printf("%ld\n", total);
}

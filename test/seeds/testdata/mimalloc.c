// mimalloc knows its own memory only if it got that at a low address, as it hinted. Here threads
// also free each other's blocks.
#include "../../testdata/threads/schedule.h"

#include <stdbool.h>

void *mi_malloc(size_t size);
void mi_free(void *block);
bool mi_is_in_heap_region(const void *block);

static void *parked[8];

static void step(int id, int round) {
	void *block = mi_malloc((size_t)16 << (id + round) % 18);
	CHECK(mi_is_in_heap_region(block));
	mi_free(__atomic_exchange_n(&parked[round % COUNT(parked)], block, __ATOMIC_SEQ_CST));
}

int main(void) {
	race(ROUNDS, step);
	puts("ok");
}

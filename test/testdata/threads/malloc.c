// Blocks of every size class, allocated by one thread, and resized and freed by another.
#include "schedule.h"

static const size_t sizes[] = {16, 24, 72, 120, 500, 1000, 3000, 20000, 70000, 300000};

static struct slot {
	pthread_mutex_t lock;
	unsigned char *block;
	size_t size;
	struct history history;
} slots[7];

static void step(int id, int round) {
	size_t size = sizes[(round * 7 + id) % COUNT(sizes)];
	unsigned char *block = round % 3 ? malloc(size) : calloc(size, 1);
	CHECK(block);
	memset(block, id, size);

	struct slot *slot = &slots[round % COUNT(slots)];
	OK(pthread_mutex_lock(&slot->lock));
	unsigned char *old = slot->block;
	size_t old_size = slot->size;
	slot->block = block;
	slot->size = size;
	record(&slot->history, id);
	OK(pthread_mutex_unlock(&slot->lock));

	if (old && round % 4 == 0)
		CHECK(old = realloc(old, 2 * old_size));
	CHECK(!old || (old[0] < THREADS && memcmp(old, old + 1, old_size - 1) == 0));
	free(old);

	// More than a thread's cache holds, so that the rest reach the shared fast bins.
	void *volatile small[12];
	for (int i = 0; i < COUNT(small); i++)
		CHECK(small[i] = malloc(40));
	for (int i = 0; i < COUNT(small); i++)
		free(small[i]);
}

int main(void) {
	race(ROUNDS, step);
	struct history total = {0};
	for (int i = 0; i < COUNT(slots); i++) {
		total.digest ^= slots[i].history.digest;
		total.events += slots[i].history.events;
	}
	return finish(&total, THREADS * ROUNDS);
}

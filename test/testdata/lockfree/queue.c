// Two producers feed one consumer through lock-free rings that use only acquire and release.
// On x86-64 those are ordinary MOVs, and no locked instruction is near to give them away.
// The program checks every item, and prints a digest of the order in which they arrived.
#include "../check.h"

#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>

enum { PRODUCERS = 2, SLOTS = 16, ITEMS = 2000 };

struct queue {
	atomic_uint head, tail;
	unsigned slots[SLOTS];
};

static inline bool push(struct queue *q, unsigned item) {
	unsigned tail = atomic_load_explicit(&q->tail, memory_order_relaxed);
	if (tail - atomic_load_explicit(&q->head, memory_order_acquire) == SLOTS)
		return false;
	q->slots[tail % SLOTS] = item;
	atomic_store_explicit(&q->tail, tail + 1, memory_order_release);
	return true;
}

static inline bool pop(struct queue *q, unsigned *item) {
	unsigned head = atomic_load_explicit(&q->head, memory_order_relaxed);
	if (head == atomic_load_explicit(&q->tail, memory_order_acquire))
		return false;
	*item = q->slots[head % SLOTS];
	atomic_store_explicit(&q->head, head + 1, memory_order_release);
	return true;
}

static void work(int steps) {
	for (int i = 0; i < steps; i++)
		__asm__ volatile("" ::: "memory");
}

static void work_or_yield(unsigned misses) {
	work(500);
	if (misses % 32 == 0)
		sched_yield();
}

// What to do after a miss. A direct call would show that the loops around it wait for something.
static void (*volatile idle)(unsigned misses) = work_or_yield;

static void *produce(void *queue) {
	unsigned misses = 0;
	for (unsigned item = 0; item < ITEMS;) {
		if (!push(queue, item))
			idle(++misses);
		else if (++item % 500 == 0)
			work(2000000); // Lock-step alone nearly fixes the order of threads that do little between calls.
	}
	return (void *)(uintptr_t)misses;
}

static uint64_t mix(uint64_t digest, uint64_t event) { return (digest ^ (event + 1)) * 0x100000001b3; }

static uint64_t consume(struct queue *queues) {
	unsigned next[PRODUCERS] = {0}, misses = 0, item;
	uint64_t digest = 0;
	for (unsigned left = PRODUCERS * ITEMS, from = 0; left > 0; from = (from + 1) % PRODUCERS) {
		if (pop(&queues[from], &item)) {
			CHECK(item == next[from]++);
			digest = mix(digest, from);
			left--;
		} else {
			idle(++misses);
		}
	}
	return mix(digest, misses);
}

int main(void) {
	struct queue *queues = calloc(PRODUCERS, sizeof *queues);
	CHECK(queues);
	pthread_t producers[PRODUCERS];
	for (int id = 0; id < PRODUCERS; id++)
		producers[id] = spawn(produce, (intptr_t)&queues[id]);
	uint64_t digest = consume(queues);
	for (int id = 0; id < PRODUCERS; id++)
		digest = mix(digest, (uintptr_t)join(producers[id]));
	printf("order %016llx\nok\n", (unsigned long long)digest);
	return 0;
}

// A table keyed by a 64-bit hash of pointers, printed in its own order. The arguments are the
// number of threads and the number of keys in each one's table.
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/time.h>

#define SEPARATE __attribute__((noipa))

enum { BUCKETS = 1021, MAX_THREADS = 8 };

struct node {
	struct node *next;
	long id;
};

static long keys;

SEPARATE uint64_t mix(uint64_t x) {
	x *= 0x9e3779b97f4a7c15;
	return x ^ x >> 31;
}

// It returns only by way of mix.
SEPARATE uint64_t hash_pointer(const void *p) { return mix((uintptr_t)p); }

// It is recursive, calls another hash function, and adds an address of its own.
SEPARATE uint64_t hash_deeply(const void *p, int depth) {
	if (depth == 0)
		return hash_pointer(p) + (uintptr_t)p;
	uint64_t inner = hash_deeply(p, depth - 1);
	return (inner << 7 | inner >> 57) ^ (uintptr_t)&depth;
}

static void *fill(void *unused) {
	struct node *buckets[BUCKETS] = {0};
	for (long id = 0; id < keys; id++) {
		struct node *node = malloc(sizeof *node);
		struct node **bucket = &buckets[(hash_pointer(node) ^ hash_deeply(node, id % 4)) % BUCKETS];
		*node = (struct node){*bucket, id};
		*bucket = node;
	}
	uint64_t order = 0;
	long found = 0;
	for (int i = 0; i < BUCKETS; i++)
		for (struct node *node = buckets[i]; node; node = node->next, found++)
			order = order * 31 + node->id;
	printf("%ld keys in order %lx\n", found, order);
	return unused;
}

static void tick(int signal) { (void)signal; }

int main(int argc, char **argv) {
	if (argc != 3 || atoi(argv[1]) > MAX_THREADS)
		return 2;
	int threads = atoi(argv[1]);
	keys = atol(argv[2]);
	// Signals land on the functions' returns.
	signal(SIGALRM, tick);
	setitimer(ITIMER_REAL, &(struct itimerval){{0, 20000}, {0, 20000}}, NULL);
	pthread_t others[MAX_THREADS];
	for (int i = 1; i < threads; i++)
		if (pthread_create(&others[i], NULL, fill, NULL))
			return 1;
	fill(NULL);
	for (int i = 1; i < threads; i++)
		pthread_join(others[i], NULL);
}

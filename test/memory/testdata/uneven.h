// Ways to make replicas allocate differently, as programs do that hash whole pointers.
#pragma once

#include "../../security/testdata/cases.h"

enum { RW = PROT_READ | PROT_WRITE };

// Returns a number that differs between replicas, and with each salt.
static inline uint64_t own_hash(uint64_t salt) {
	uint64_t x = (uintptr_t)&own_hash + salt * 0x9e3779b97f4a7c15;
	for (int round = 0; round < 3; round++)
		x = (x ^ x >> 32) * 0xd6e8feb86659fd93;
	return x ^ x >> 32;
}

static inline char *map_pages(size_t pages, int protection) {
	char *start = mmap(NULL, pages * PAGE, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	CHECK(start != MAP_FAILED);
	return start;
}

// After this, each replica's next mapping lies at another offset.
static inline void shift_mappings(void) {
	for (int i = 0; i < 8; i++)
		map_pages(1 + own_hash(i) % 4096, PROT_NONE);
}

// Likewise for its next small allocation.
static inline void shift_heap(void) {
	for (int i = 0; i < 8; i++) {
		char *volatile kept = malloc(1 + own_hash(i) % 60000);
		CHECK(kept);
	}
}

// A second thread makes the agent take over the calls that it can, for good.
static inline void warm_up(void) {
	pthread_t other = spawn(idle, 0);
	OK(pthread_cancel(other));
	join(other);
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	run_case(argv[1]);
	say("ok\n");
}

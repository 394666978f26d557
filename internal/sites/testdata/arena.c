// An allocator shaped like glibc 2.41's, where free tests have_fastchunks in a function of its own.
#include <stdio.h>

struct arena {
	int lock, flags, have_fastchunks;
	void *fast_bins[10];
};

// Stands for glibc's use of the thread block.
void *self(void) {
	void *block;
	__asm__ volatile("mov %%fs:0x300, %0" : "=r"(block));
	return block;
}

__attribute__((noipa)) static void consolidate(struct arena *arena) {
	__atomic_store_n(&arena->have_fastchunks, 0, __ATOMIC_RELAXED);
	if (__atomic_exchange_n(&arena->fast_bins[0], NULL, __ATOMIC_ACQUIRE) == arena)
		puts("malloc_consolidate(): invalid chunk size");
}

void maybe_consolidate(struct arena *arena) {
	if (__atomic_load_n(&arena->have_fastchunks, __ATOMIC_RELAXED))
		consolidate(arena);
	puts("free(): invalid pointer");
}

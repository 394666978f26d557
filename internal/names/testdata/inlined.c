// Nested inlined calls, a cold path and a function for the linker to discard.
#include <stdlib.h>

volatile int sink;

__attribute__((always_inline)) static inline void inner(int n) {
	if (__builtin_expect(n == 99, 0))
		abort();
	sink = n;
}

__attribute__((always_inline)) static inline void middle(int n) {
	for (int i = 0; i < n; i++)
		inner(i + sink);
}

void discarded(int n) { middle(n * 3); }

__attribute__((noinline)) void outer(int n) {
	middle(n);
	inner(-n);
}

int main(int argc, char **argv) {
	outer(argc);
	return !argv;
}
